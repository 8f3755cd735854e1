"""Which devices can watch a patient, and what becomes of the watchdog's conditions when one no longer can."""

from sqlalchemy import ColumnElement, exists, func, or_, select

from vitalward_services.store.conditions import ClearedReason, Finder, end_conditions
from vitalward_services.store.database import Db
from vitalward_services.store.tables import conditions, devices, gateways

_REVOKED = select(gateways.c.id).where(gateways.c.revoked_at.is_not(None)).correlate(None)

# For a row of `devices`. One on a revoked gateway stays with its patient, so that it can be given another.
IN_USE = devices.c.patient_id.is_not(None) & devices.c.gateway_id.not_in(_REVOKED)

_BLAMED = or_(devices.c.id == conditions.c.device_id, devices.c.gateway_id == conditions.c.gateway_id)
_THEIRS = exists().where(devices.c.patient_id == conditions.c.patient_id, _BLAMED)
_BLAMES_EQUIPMENT = conditions.c.device_id.is_not(None) | conditions.c.gateway_id.is_not(None)


async def end_conditions_of_lost_equipment(db: Db, *which: ColumnElement[bool]) -> None:
    """End those of the watchdog's whose patient no longer has the use of the device or gateway that they blame."""
    ours = (conditions.c.finder == Finder.WATCHDOG, _BLAMES_EQUIPMENT, *which)
    await end_conditions(db, func.now(), *ours, ~_THEIRS, reason=ClearedReason.SENSOR_REMOVED)
    await end_conditions(db, func.now(), *ours, ~_THEIRS.where(IN_USE), reason=ClearedReason.GATEWAY_REVOKED)
