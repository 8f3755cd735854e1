"""What the API and the workers share about shirts."""

from datetime import UTC, datetime
from enum import StrEnum
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert

from vitalward.shirt.coils import is_shirt
from vitalward.vocabulary import Metric
from vitalward_services.store import vitals
from vitalward_services.store.database import Db
from vitalward_services.store.tables import assignments, devices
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
    last = until or datetime.max.replace(tzinfo=UTC)
    await vitals.take_back(db, patient_id, after, last, metrics=[Metric.CARDIAC_OUTPUT])
