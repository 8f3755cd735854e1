"""What must follow when patients, devices and gateways change places."""

from uuid import UUID

from fastapi import Depends
from sqlalchemy import Uuid, case, delete, func, select, update

from vitalward_services.api.access.calls import Clinician, Record, change
from vitalward_services.store.conditions import ClearedReason
from vitalward_services.store.database import Db, among, lock
from vitalward_services.store.equipment import end_conditions_of_lost_equipment
from vitalward_services.store.live_state import forget_device
from vitalward_services.store.tables import channel_status, conditions, devices, gateways, patients


async def take_turn(db: Db) -> None:
    """Two changes at once would each miss the other, and could leave a gateway with the wrong team."""
    await lock(db, "rearranging")


async def _in_turn(call: Clinician) -> None:
    await take_turn(call.db)


IN_TURN = Depends(_in_turn)  # among a route's `dependencies`, so that it comes before anything is looked up


async def gateways_of(db: Db, patient_id: UUID) -> list[UUID]:
    return list(await db.scalars(select(devices.c.gateway_id).where(devices.c.patient_id == patient_id)))


async def follow_patients(db: Db, gateway_ids: list[UUID]) -> None:
    """Give each gateway its patients' team. With no patient, it keeps the one that it has.

    Whoever has a gateway can pair a phone into all of its patients' records. So if their teams differ, it is nobody's.
    """
    teams = func.array_agg(patients.c.team_id.distinct())
    served = (
        select(devices.c.gateway_id, case((func.cardinality(teams) == 1, teams[1])).cast(Uuid).label("team_id"))
        .join_from(devices, patients)
        .where(among(devices.c.gateway_id, gateway_ids))
        .group_by(devices.c.gateway_id)
        .subquery()
    )
    await db.execute(update(gateways).where(gateways.c.id == served.c.gateway_id).values(team_id=served.c.team_id))


async def stop_watching(db: Db, device: Record, reason: ClearedReason) -> None:
    """Once the patient in this row has lost the use of it: nothing more is expected of it, and its alarms end."""
    await db.execute(delete(channel_status).where(channel_status.c.device_id == device.id))
    if device.patient_id:
        await forget_device(db, device.patient_id, device.id, reason)
        await end_conditions_of_lost_equipment(db, conditions.c.patient_id == device.patient_id)


async def revoke_gateway(db: Db, gateway_id: UUID) -> None:
    await change(db, gateways, gateway_id, revoked_at=func.coalesce(gateways.c.revoked_at, func.now()))
    worn = select(devices).where(devices.c.gateway_id == gateway_id, devices.c.patient_id.is_not(None))
    for device in await db.execute(worn.order_by(devices.c.patient_id)):
        await stop_watching(db, device, ClearedReason.GATEWAY_REVOKED)
