"""What the API and the workers share about shirts."""

from datetime import datetime
from enum import StrEnum
from uuid import UUID

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert

from vitalward.shirt.coils import is_shirt
from vitalward.vocabulary import Metric
from vitalward_services.store.database import Db
from vitalward_services.store.rollups import minute_of, roll_up
from vitalward_services.store.tables import assignments, devices, vital_minutes, vitals
from vitalward_services.store.tables.shirts import shirt_classifiers


class CalibrationState(StrEnum):
    PENDING = "pending"
    REFUSED = "refused"
    ACTIVE = "active"
    LAPSED = "lapsed"


ACCEPTED = (CalibrationState.ACTIVE, CalibrationState.LAPSED)


async def shirts_ever_worn(db: Db, patient_id: UUID) -> list[UUID]:
    worn = select(assignments.c.device_id).where(assignments.c.patient_id == patient_id)
    found = await db.execute(select(devices.c.id, devices.c.channels).where(devices.c.id.in_(worn)))
    return sorted(device.id for device in found if is_shirt(device.channels))


async def request_fit(db: Db, patient_id: UUID) -> None:
    """Note that the patient's stretches have changed."""
    new = insert(shirt_classifiers).values(patient_id=patient_id, changes=1)
    counted = {"changes": shirt_classifiers.c.changes + 1}
    await db.execute(new.on_conflict_do_update(index_elements=["patient_id"], set_=counted))


async def delete_outputs(db: Db, patient_id: UUID, after: datetime, until: datetime | None = None) -> None:
    """Take back the cardiac output that a calibration gave, from the trends too."""
    theirs = (vitals.c.patient_id == patient_id, vitals.c.metric == Metric.CARDIAC_OUTPUT, vitals.c.time > after)
    deletion = delete(vitals).where(*theirs, *([vitals.c.time <= until] if until else []))
    minutes = {minute_of(time) for time in await db.scalars(deletion.returning(vitals.c.time))}
    if minutes:
        summed = vital_minutes.c
        await db.execute(
            delete(vital_minutes).where(
                summed.patient_id == patient_id,
                summed.metric == Metric.CARDIAC_OUTPUT,
                summed.time.between(min(minutes), max(minutes)),
            )
        )
        await roll_up(db, [(patient_id, min(minutes)), (patient_id, max(minutes))])  # these may keep some values
