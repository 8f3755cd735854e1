"""Analyses samples that came too late for the live queue. What it finds is marked late."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any
from uuid import UUID, uuid4

import structlog
from sqlalchemy import Row, delete, func, insert, or_, select, update

from vitalward.monitoring import monitor
from vitalward.monitoring.isolation import without_failing
from vitalward.monitoring.limits import limits_in_force
from vitalward.pieces import SETTLED_AFTER_S
from vitalward.signals import TIME_TOLERANCE_S, Signal
from vitalward.vocabulary import Alarm, AlarmKind
from vitalward.wire import US_PER_S
from vitalward_services.store import cycles, digests, samples, vitals
from vitalward_services.store.conditions import ClearedReason, Finder
from vitalward_services.store.database import Db, batch_lock, insert_many, try_lock, upsert
from vitalward_services.store.live_state import is_told_live
from vitalward_services.store.samples import load_signals
from vitalward_services.store.tables import (
    activity,
    backlog_spans,
    bed_presence,
    conditions,
    devices,
    monitors,
    patients,
)
from vitalward_services.worker import results
from vitalward_services.worker.shirts.late import revise_shirts

log = structlog.get_logger()

# An upload is left to finish, within reason, so that each second is analysed once and with its neighbours.
SETTLED = timedelta(seconds=2)
LONGEST_WAIT = timedelta(seconds=20)
RETRY = timedelta(minutes=5)
MOST_SPANS = 20_000
STRETCH_S = 12 * 3600  # of a longer upload, the latest hours come first
SLICE_S = 1800  # in one transaction
RUN_UP_S = 120  # alarms that need time to build up get it before the first new second
REACH_S = monitor.CONTEXT_S  # a new sample changes the results for this long after it

# In the past nobody can mend a sensor, and a gap may yet be filled.
_NOT_REPORTED = {AlarmKind.SIGNAL_LOST, AlarmKind.POOR_SIGNAL}
_IS_DUE = or_(backlog_spans.c.retry_at.is_(None), backlog_spans.c.retry_at <= func.now())


@dataclass(frozen=True)
class Stretch:
    from_s: int
    to_s: int
    state: dict[str, Any] | None  # the monitor's at from_s, where an earlier slice ended there

    @property
    def slice_end_s(self) -> int:
        return min(self.to_s, self.from_s + SLICE_S)


@dataclass(frozen=True)
class Found:
    origin_s: int  # the other times are seconds from it
    end_s: int
    alarms: list[Alarm]
    state: dict[str, Any] | None


async def analyse_next_slice(db: Db) -> bool:
    """Analyse the start of one patient's newest waiting stretch. False if there was none."""
    patient_id = await _claim(db)
    if patient_id is None:
        return False
    spans = backlog_spans
    waiting = select(spans).where(spans.c.patient_id == patient_id, _IS_DUE).order_by(spans.c.end_us.desc())
    if not (newest_first := (await db.execute(waiting.limit(MOST_SPANS))).all()):
        return True  # another worker has just finished them
    stretch, span_ids = _newest_stretch(newest_first)
    own = spans.c.id.in_(span_ids)
    try:
        async with db.begin_nested():
            state = await _raise_late(db, patient_id, stretch)
    except Exception:
        log.exception("backlog analysis failed", patient_id=patient_id)
        await db.execute(update(spans).where(own).values(retry_at=func.now() + RETRY))
        return True
    await db.execute(delete(spans).where(own))
    if stretch.slice_end_s < stretch.to_s:
        rest = {"start_us": stretch.slice_end_s * US_PER_S, "end_us": stretch.to_s * US_PER_S, "state": state}
        await db.execute(insert(spans).values(patient_id=patient_id, created_at=func.now() - SETTLED, **rest))
    return True


async def _claim(db: Db) -> UUID | None:
    added_at = backlog_spans.c.created_at
    ready = (
        select(backlog_spans.c.patient_id)
        .where(_IS_DUE)
        .group_by(backlog_spans.c.patient_id)
        .having(or_(func.max(added_at) < func.now() - SETTLED, func.min(added_at) < func.now() - LONGEST_WAIT))
        .order_by(func.max(backlog_spans.c.end_us).desc())  # the most recent first: it may still be acted on
        .limit(50)
    )
    waiting: list[UUID] = list(await db.scalars(ready))
    for patient_id in waiting:
        if await try_lock(db, batch_lock(patient_id)):
            return patient_id
    return None


def _newest_stretch(newest_first: Sequence[Row[Any]]) -> tuple[Stretch, list[int]]:
    """Spans that lie close together are analysed as one, in time order, so that its alarms are those found offline."""
    first, span_ids = newest_first[0], []
    for span in newest_first:
        if span.end_us < max(first.start_us - REACH_S * US_PER_S, newest_first[0].end_us - STRETCH_S * US_PER_S):
            break
        first = min(first, span, key=lambda row: row.start_us)
        span_ids.append(span.id)
    return Stretch(first.start_us // US_PER_S, math.ceil(newest_first[0].end_us / US_PER_S), first.state), span_ids


async def _raise_late(db: Db, patient_id: UUID, stretch: Stretch) -> dict[str, Any] | None:
    """Give the monitor's state at the slice's end."""
    found = await analyse_slice(db, patient_id, stretch)
    rows, this_pass = [], {"pass_id": uuid4()}
    for alarm in found.alarms:
        row = results.condition_row(patient_id, found.origin_s, alarm, Finder.BACKLOG, late=True) | this_pass
        # One that outlasts the slice ends with it. If it goes on, the next slice or the live queue extends its alert.
        is_cut = alarm.cleared_s is None
        end = results.moment(found.origin_s, found.end_s if alarm.cleared_s is None else alarm.cleared_s)
        if not await is_told_live(db, patient_id, alarm.kind, end):
            reason = ClearedReason.DATA_ENDED if is_cut else results.why_ended(alarm, found.alarms)
            rows.append(row | {"ended_at": end, "ended_reason": reason})
    if rows:
        await db.execute(insert_many(conditions, rows))
    return found.state


async def analyse_slice(db: Db, patient_id: UUID, stretch: Stretch, *, alarms_of_upload: UUID | None = None) -> Found:
    """Write the vitals, beats and breaths of the stretch's first slice, from all that was recorded.

    The alarms are those of one upload, or else of the sensors that gateways sent.
    """
    query = select(patients.c.limits, patients.c.time_zone, monitors.c.cursor_s).join(monitors)
    stored, time_zone, cursor_s = (await db.execute(query.where(patients.c.id == patient_id))).one()
    until_s = stretch.slice_end_s
    to_s = until_s + (REACH_S if until_s == stretch.to_s else 0)
    if cursor_s is not None and until_s <= cursor_s:
        to_s = min(to_s, cursor_s)  # what follows is the live queue's
    from_s = stretch.from_s - (RUN_UP_S if stretch.state is None else 0)
    origin_s = results.origin_before(stretch.from_s)
    limits = limits_in_force(stored, time_zone, origin_s)
    period_us = ((from_s - REACH_S) * US_PER_S, to_s * US_PER_S)

    def advance(signals: list[Signal], *, with_vitals: bool) -> tuple[monitor.Progress, int]:
        start_s = max(from_s - origin_s, math.floor(min(signal.start_s for signal in signals)))
        end_s = min(to_s - origin_s, math.floor(max(signal.end_s for signal in signals) + TIME_TOLERANCE_S))
        run = partial(monitor.advance, with_vitals=with_vitals, is_last=with_vitals and end_s < to_s - origin_s)
        progress, errors = without_failing(
            lambda used, _: run(used, start_s, max(end_s, start_s), limits, stretch.state or {}), signals
        )
        for name, error in errors.items():
            log.error("a channel's backlog analysis failed", patient_id=patient_id, channel=name, exc_info=error)
        return progress, end_s

    if not (signals := await load_signals(db, patient_id, *period_us, origin_s * US_PER_S)):
        return Found(origin_s, until_s - origin_s, [], None)
    progress, end_s = advance(signals, with_vitals=True)
    new_from_s = stretch.from_s - origin_s

    def new_rows(windows: Sequence[Any]) -> list[dict[str, Any]]:
        return results.window_rows(patient_id, origin_s, (window for window in windows if window.time_s > new_from_s))

    new = [vital for vital in progress.vitals if vital.time_s > new_from_s]
    await vitals.write(db, [vitals.Measured(patient_id, origin_s, new)])
    pieces = [(patient_id, origin_s, piece) for piece in progress.pieces if piece.end_s + SETTLED_AFTER_S > new_from_s]
    await cycles.write(db, pieces, by_batch=True)
    await upsert(db, activity, doings := new_rows(progress.activity))
    await digests.request(db, patient_id, (row["time"] for row in doings))
    await upsert(db, bed_presence, new_rows(progress.bed))
    await revise_shirts(db, patient_id, stretch.from_s, origin_s + end_s)

    recorded = select(samples.stored.c.device_id).where(samples.overlapping(patient_id, *period_us))
    is_other = (devices.c.id.in_(recorded), devices.c.upload_id.is_distinct_from(alarms_of_upload))
    if others := list(await db.scalars(select(devices.c.id).where(*is_other))):
        if not (worn := await load_signals(db, patient_id, *period_us, origin_s * US_PER_S, without=others)):
            return Found(origin_s, end_s, [], None)
        progress, end_s = advance(worn, with_vitals=False)
    alarms = [
        alarm
        for alarm in progress.alarms
        if alarm.kind not in _NOT_REPORTED and (end_s if alarm.cleared_s is None else alarm.cleared_s) > new_from_s
    ]
    return Found(origin_s, end_s, alarms, progress.state)
