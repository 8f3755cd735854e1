"""Silence is an alarm. These checks need only PostgreSQL, so they work when every other part is dead."""

import math
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Select, exists, func, literal, select

from vitalward.monitoring.limits import Limits
from vitalward.vocabulary import AlarmKind
from vitalward_services.settings import Settings
from vitalward_services.store import watching
from vitalward_services.store.conditions import CLOCK_SKEW_S, Finder, end_conditions
from vitalward_services.store.database import Db, among, insert_many, try_lock
from vitalward_services.store.equipment import IN_USE, end_conditions_of_lost_equipment
from vitalward_services.store.heartbeats import Part
from vitalward_services.store.tables import (
    channel_status,
    conditions,
    devices,
    gateway_status,
    live_spans,
    monitors,
    patients,
)
from vitalward_services.store.watching import Fault, Verdict

LOCK = "watchdog"
# A client's resends after a reconnect can carry an old `sent_us`. A wrong clock goes on for longer.
SKEW_PERSISTS = timedelta(seconds=3)
CAUGHT_UP_SHARE = 0.2  # of the wait that counts as stalled
BREAK_S = 5.0  # in ingest's work, or in the watchdog's own
GATEWAYS_BACK_WITHIN_S = 20.0  # after a break: logins are restored, and gateways reconnect and resend
LONGEST_EXCUSE_S = 60.0  # or a server that keeps stumbling, but is never at fault, would report no sensor again
CROWD = 20  # patients whose analysis is late at once; more than this is the server's fault, and not theirs
NEGLECTED_SHARE = 4  # of the wait that counts as stalled
NEGLECTED_PER_CHECK = 10
_IDENTITY = ("kind", "patient_id", "device_id", "gateway_id")
_BLANK = dict.fromkeys(("device_id", "gateway_id", "source", "value", "limit"))

Identity = tuple[Any, ...]


class Hearing:
    """Whether silence can be laid at a sensor's door, which it cannot while the server is deaf, or just after."""

    def __init__(self, settings: Settings) -> None:
        self._back_within_s = min(GATEWAYS_BACK_WITHIN_S, 2 * settings.signal_lost_after_s)
        self._looked_at = self._awake_since = self._doubted_since = self._doubted_until = -math.inf
        self.fault: Fault | None = None
        self.is_sound = False

    def note(self, verdict: Verdict, now_s: float) -> None:
        away_s, self._looked_at = now_s - self._looked_at, now_s
        if away_s > BREAK_S:
            self._awake_since = now_s
        fault = next((one for one in verdict.faults if one in (Fault.DISK_FULL, Fault.NOT_STORING)), None)
        if fault or away_s > Part.API.overdue_after_s or now_s > self._doubted_until:
            self._doubted_since = now_s
        if fault or max(away_s, verdict.silences_s[Part.INGEST]) > BREAK_S:
            self._doubted_until = now_s + self._back_within_s
        self.is_sound = now_s > min(self._doubted_until, self._doubted_since + LONGEST_EXCUSE_S)
        # What has stopped the watchdog has stopped ingest too, which gets a moment to come back.
        self.fault = fault if now_s - self._awake_since > BREAK_S or self.fault else None


async def check(db: Db, settings: Settings, hearing: Hearing) -> None:
    """Open a condition for each fault that is new, and end those whose fault is gone."""
    verdict = await watching.judge(db)
    hearing.note(verdict, time.monotonic())
    if not await try_lock(db, LOCK):
        return
    now: datetime = (await db.execute(select(func.now()))).scalar_one()
    queries = list(_fault_queries(settings))
    if hearing.fault:
        queries.append((AlarmKind.ANALYSIS_STALLED, _everyone_monitored(hearing.fault)))
    faults: dict[Identity, dict[str, Any]] = {}
    for kind, query in queries:
        for row in await db.execute(query):
            fault: dict[str, Any] = _BLANK | row._asdict() | {"kind": kind, "finder": Finder.WATCHDOG, "late": False}
            faults[tuple(fault[name] for name in _IDENTITY)] = fault

    ours = select(conditions).where(conditions.c.finder == Finder.WATCHDOG, conditions.c.ended_at.is_(None))
    known = {tuple(row._mapping[name] for name in _IDENTITY): row.id for row in await db.execute(ours)}
    allowed_s = {
        AlarmKind.SIGNAL_LOST: settings.signal_lost_after_s,
        AlarmKind.GATEWAY_OFFLINE: settings.gateway_offline_after_s,
    }
    new, lasting = [], set(faults)
    for fault in (fault for identity, fault in faults.items() if identity not in known):
        listened_s = (now - fault["onset"]).total_seconds() - verdict.silences_s[Part.INGEST]
        if fault["kind"] not in allowed_s or (hearing.is_sound and listened_s > allowed_s[fault["kind"]]):
            new.append(fault)
        elif not hearing.is_sound:  # an outage's alert lasts until the patient is heard, or a sensor is blamed
            lasting.add((AlarmKind.ANALYSIS_STALLED, fault["patient_id"], None, None))
    if sum(map(_is_waiting, faults.values())) > CROWD:
        new = await _spare_a_busy_server(db, new, now, timedelta(seconds=settings.analysis_stalled_after_s))
    if new:
        whose = among(patients.c.id, [fault["patient_id"] for fault in new])
        limits = {
            id_: Limits.of(own) for id_, own in await db.execute(select(*patients.c["id", "limits"]).where(whose))
        }
        for fault in new:
            fault["priority"] = limits.get(fault["patient_id"], Limits()).rule(fault["kind"]).levels[0].priority
        await db.execute(insert_many(conditions, new))
    if gone := [condition_id for identity, condition_id in known.items() if identity not in lasting]:
        await end_conditions_of_lost_equipment(db, conditions.c.id.in_(gone))
        await end_conditions(db, func.now(), conditions.c.id.in_(gone))


def _is_waiting(fault: dict[str, Any]) -> bool:
    return fault["kind"] == AlarmKind.ANALYSIS_STALLED and fault["source"] is None


async def _spare_a_busy_server(
    db: Db, new: list[dict[str, Any]], now: datetime, stalled: timedelta
) -> list[dict[str, Any]]:
    """Analysis that is behind but moving is one finding, `analysis_late`. An alert for each patient would take the CPU
    that it needs to catch up, so only those whom it does not reach get one, a few at a time.
    """
    if not await db.scalar(select(exists().where(monitors.c.advanced_at > now - stalled))):
        return new
    neglected = [fault for fault in new if _is_waiting(fault) and now - fault["onset"] > NEGLECTED_SHARE * stalled]
    neglected.sort(key=lambda fault: fault["onset"])
    return [fault for fault in new if not _is_waiting(fault)] + neglected[:NEGLECTED_PER_CHECK]


def _everyone_monitored(fault: Fault) -> Select[*tuple[Any, ...]]:
    """While the server is deaf, this is how webhooks' receivers hear of it."""
    return (
        select(devices.c.patient_id, func.now().label("onset"), literal(fault.value).label("source"))
        .join_from(channel_status, devices)
        .where(IN_USE)
        .distinct()
    )


def _fault_queries(settings: Settings) -> Iterator[tuple[AlarmKind, Select[*tuple[Any, ...]]]]:
    def before(seconds: float) -> Any:
        return func.now() - timedelta(seconds=seconds)

    yield (
        AlarmKind.SIGNAL_LOST,
        select(
            devices.c.patient_id,
            channel_status.c.device_id,
            func.min(channel_status.c.next_due_at).label("onset"),
            func.string_agg(channel_status.c.channel, "+").label("source"),
        )
        .join_from(channel_status, devices)
        .where(IN_USE, channel_status.c.next_due_at < before(settings.signal_lost_after_s))
        .group_by(devices.c.patient_id, channel_status.c.device_id),
    )

    gateways = (
        select(devices.c.patient_id, devices.c.gateway_id)
        .join(gateway_status, gateway_status.c.gateway_id == devices.c.gateway_id)
        .where(IN_USE)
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
