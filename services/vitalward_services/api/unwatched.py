"""The part of coverage that follows from devices and limits alone, which is cheap enough for a whole ward."""

import json
from functools import lru_cache
from uuid import UUID

from sqlalchemy import Text, cast, func, select

from vitalward.monitoring.coverage import METRIC_OF, Unwatched, WornChannel, why_unwatched
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.results import AlarmKind
from vitalward.signals import SignalKind
from vitalward_services.store.database import Db, among
from vitalward_services.store.equipment import IN_USE
from vitalward_services.store.tables import devices, patients


async def unwatched_alarms(db: Db, patient_ids: list[UUID]) -> dict[UUID, list[AlarmKind]]:
    """For each patient, the alarms on a vital sign that cannot come, however well their sensors stream."""
    worn = cast(func.jsonb_agg(devices.c.channels).filter(devices.c.id.is_not(None)), Text)
    query = select(patients.c.id, cast(patients.c.limits, Text), func.coalesce(worn, "[]"))
    query = query.outerjoin_from(patients, devices, (devices.c.patient_id == patients.c.id) & IN_USE)
    rows = await db.execute(query.where(among(patients.c.id, patient_ids)).group_by(patients.c.id))
    return {patient_id: list(_unwatched(limits, channels)) for patient_id, limits, channels in rows}


@lru_cache(maxsize=4096)  # most patients share their limits and their kinds of device
def _unwatched(limits_json: str, devices_json: str) -> tuple[AlarmKind, ...]:
    limits = Limits.of(json.loads(limits_json))
    worn = [WornChannel(name, SignalKind(kind)) for device in json.loads(devices_json) for name, kind in device.items()]
    reasons = {kind: why_unwatched(kind, limits, worn) for kind in METRIC_OF}
    if reasons[AlarmKind.HIGH_SPO2] is Unwatched.SWITCHED_OFF:  # as it is for nearly everyone
        del reasons[AlarmKind.HIGH_SPO2]
    return tuple(kind for kind, reason in reasons.items() if reason)
