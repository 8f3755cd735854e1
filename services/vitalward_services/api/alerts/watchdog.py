"""Silence is an alarm. These checks need only PostgreSQL, so they work when every other part is dead."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from sqlalchemy import Select, exists, func, literal, select

from vitalward.monitoring.results import AlarmKind
from vitalward_services.settings import Settings
from vitalward_services.store.conditions import CLOCK_SKEW_S, Finder, end_conditions
from vitalward_services.store.database import Db, insert_many, try_lock
from vitalward_services.store.tables import channel_status, conditions, devices, gateway_status, live_spans, monitors

LOCK = "watchdog"
# A client's resends after a reconnect can carry an old `sent_us`. A wrong clock goes on for longer.
SKEW_PERSISTS = timedelta(seconds=3)
CAUGHT_UP_SHARE = 0.2  # of the wait that counts as stalled
_IDENTITY = ("kind", "patient_id", "device_id", "gateway_id")
_BLANK = dict.fromkeys(("device_id", "gateway_id", "source", "value", "limit"))


async def check(db: Db, settings: Settings) -> None:
    """Open a condition for each fault that is new, and end those whose fault is gone."""
    if not await try_lock(db, LOCK):
        return
    faults = {}
    for kind, query in _fault_queries(settings):
        for row in await db.execute(query):
            fault = _BLANK | row._asdict() | {"kind": kind, "finder": Finder.WATCHDOG, "late": False}
            faults[tuple(fault[name] for name in _IDENTITY)] = fault

    ours = select(conditions).where(conditions.c.finder == Finder.WATCHDOG, conditions.c.ended_at.is_(None))
    known = {tuple(row._mapping[name] for name in _IDENTITY): row.id for row in await db.execute(ours)}
    if new := [fault for identity, fault in faults.items() if identity not in known]:
        await db.execute(insert_many(conditions, new))
    if gone := [condition_id for identity, condition_id in known.items() if identity not in faults]:
        await end_conditions(db, func.now(), conditions.c.id.in_(gone))


def _fault_queries(settings: Settings) -> Iterator[tuple[AlarmKind, Select[*tuple[Any, ...]]]]:
    def before(seconds: float) -> Any:
        return func.now() - timedelta(seconds=seconds)

    worn = devices.c.patient_id.is_not(None)
    yield (
        AlarmKind.SIGNAL_LOST,
        select(
            devices.c.patient_id,
            channel_status.c.device_id,
            func.min(channel_status.c.next_due_at).label("onset"),
            func.string_agg(channel_status.c.channel, "+").label("source"),
        )
        .join_from(channel_status, devices)
        .where(worn, channel_status.c.next_due_at < before(settings.signal_lost_after_s))
        .group_by(devices.c.patient_id, channel_status.c.device_id),
    )

    gateways = (
        select(devices.c.patient_id, devices.c.gateway_id)
        .join(gateway_status, gateway_status.c.gateway_id == devices.c.gateway_id)
        .where(worn)
    )
    # A gateway that has only uploaded history is not expected back.
    overdue = exists().where(
        channel_status.c.device_id == devices.c.id,
        channel_status.c.next_due_at < before(settings.gateway_offline_after_s),
    )
    yield (
        AlarmKind.GATEWAY_OFFLINE,
        gateways.add_columns(gateway_status.c.seen_at.label("onset")).where(
            overdue, gateway_status.c.seen_at < before(settings.gateway_offline_after_s)
        ),
    )
    yield (
        AlarmKind.CLOCK_SKEW,
        gateways.add_columns(
            gateway_status.c.skewed_since.label("onset"),
            gateway_status.c.clock_skew_s.label("value"),
            literal(CLOCK_SKEW_S).label("limit"),
        ).where(gateway_status.c.skewed_since < func.now() - SKEW_PERSISTS),
    )
    stalled_s = settings.analysis_stalled_after_s
    yield (
        AlarmKind.ANALYSIS_STALLED,
        select(live_spans.c.patient_id, func.min(live_spans.c.created_at).label("onset"))
        .where(live_spans.c.created_at < before(stalled_s))
        .group_by(live_spans.c.patient_id),
    )
    # A worker that is far behind reaches each patient now and then. Their alert must not come and go with that.
    yield (
        AlarmKind.ANALYSIS_STALLED,
        select(conditions.c.patient_id, conditions.c.onset)
        .join(monitors, monitors.c.patient_id == conditions.c.patient_id)
        .where(
            conditions.c.kind == AlarmKind.ANALYSIS_STALLED,
            conditions.c.ended_at.is_(None),
            monitors.c.waited_s > stalled_s * CAUGHT_UP_SHARE,
            (monitors.c.advanced_at > before(stalled_s))
            | exists().where(live_spans.c.patient_id == monitors.c.patient_id),
        ),
    )
