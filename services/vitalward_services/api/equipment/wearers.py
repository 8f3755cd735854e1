"""Whose a gateway's devices were at some time."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Select, exists, func, select

from vitalward.wire import MAX_TIME_US
from vitalward_services.store.database import Db, to_us
from vitalward_services.store.tables import assignments, departures, devices

_later = assignments.alias("later")
UNTIL_US = (  # for a row of `assignments`; null while it holds
    select(func.min(_later.c.from_us))
    .where(_later.c.device_id == assignments.c.device_id, _later.c.from_us > assignments.c.from_us)
    .scalar_subquery()
)


def _ever_on(gateway_id: UUID) -> ColumnElement[bool]:
    earlier = select(departures.c.device_id).where(departures.c.gateway_id == gateway_id)
    return devices.c.id.in_(
        select(devices.c.id).where(devices.c.gateway_id == gateway_id).correlate(None).union(earlier)
    )


def _at(gateway_id: UUID, time: datetime) -> Select[*tuple[Any, ...]]:
    time_us = to_us(time)
    was_away = exists().where(
        departures.c.device_id == devices.c.id,
        departures.c.gateway_id == gateway_id,
        departures.c.left_us <= time_us,
        func.coalesce(departures.c.returned_us, MAX_TIME_US) > time_us,
    )
    holds = (assignments.c.from_us <= time_us, func.coalesce(UNTIL_US, MAX_TIME_US) > time_us)
    query = select(assignments.c.patient_id).join_from(assignments, devices).distinct()
    return query.where(_ever_on(gateway_id), ~was_away, *holds, assignments.c.patient_id.is_not(None))


async def of_gateway(db: Db, gateway_id: UUID, time: datetime) -> list[UUID]:
    return list(await db.scalars(_at(gateway_id, time)))


async def of_device(db: Db, gateway_id: UUID, device_id: UUID, time: datetime) -> UUID | None:
    patient_id: UUID | None = await db.scalar(_at(gateway_id, time).where(devices.c.id == device_id))
    return patient_id


async def has_had(db: Db, gateway_id: UUID, device_id: UUID) -> bool:
    return bool(await db.scalar(select(devices.c.id).where(devices.c.id == device_id, _ever_on(gateway_id))))
