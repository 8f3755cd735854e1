"""Analyses samples that came too late for the live queue. What it finds is marked late."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any
from uuid import UUID, uuid4

import structlog
from sqlalchemy import Row, delete, func, insert, or_, select, update

from vitalward.monitoring import monitor
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.results import AlarmKind
from vitalward.signals import TIME_TOLERANCE_S
from vitalward.wire import US_PER_S
from vitalward_services.store.conditions import Finder
from vitalward_services.store.database import Db, batch_lock, insert_many, try_lock
from vitalward_services.store.samples import load_signals
from vitalward_services.store.tables import backlog_spans, conditions, monitors, patients
from vitalward_services.worker import results

log = structlog.get_logger()

# An upload is left to finish, within reason, so that each second is analysed once and with its neighbours.
SETTLED = timedelta(seconds=2)
LONGEST_WAIT = timedelta(seconds=20)
RETRY = timedelta(minutes=5)
MOST_SPANS = 20_000
STRETCH_S = 12 * 3600  # of a longer upload, the latest hours come first
SLICE_S = 1800  # in one transaction
RUN_UP_S = 120  # alarms that need time to build up get it before the first new second
# A new sample changes the results for this long after it.
REACH_S = max(monitor.context_s(second, second + 1) for second in range(SLICE_S))

# In the past nobody can mend a sensor, and a gap may yet be filled.
_NOT_REPORTED = {AlarmKind.SIGNAL_LOST, AlarmKind.POOR_SIGNAL}
_IS_DUE = or_(backlog_spans.c.retry_at.is_(None), backlog_spans.c.retry_at <= func.now())


@dataclass(frozen=True)
class _Stretch:
    from_s: int
    to_s: int
    span_ids: list[int]
    state: dict[str, Any] | None  # the monitor's at from_s, where an earlier slice ended there


async def analyse_next_slice(db: Db) -> bool:
    """Analyse the start of one patient's newest waiting stretch. False if there was none."""
    patient_id = await _claim(db)
    if patient_id is None:
        return False
    spans = backlog_spans
    waiting = select(spans).where(spans.c.patient_id == patient_id, _IS_DUE).order_by(spans.c.end_us.desc())
    if not (newest_first := (await db.execute(waiting.limit(MOST_SPANS))).all()):
        return True  # another worker has just finished them
    stretch = _newest_stretch(newest_first)
    own = spans.c.id.in_(stretch.span_ids)
    until_s = min(stretch.to_s, stretch.from_s + SLICE_S)
    try:
        async with db.begin_nested():
            state = await _analyse(db, patient_id, stretch, until_s)
    except Exception:
        log.exception("backlog analysis failed", patient_id=patient_id)
        await db.execute(update(spans).where(own).values(retry_at=func.now() + RETRY))
        return True
    await db.execute(delete(spans).where(own))
    if until_s < stretch.to_s:
        rest = {"start_us": until_s * US_PER_S, "end_us": stretch.to_s * US_PER_S, "state": state}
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


def _newest_stretch(newest_first: Sequence[Row[Any]]) -> _Stretch:
    """Spans that lie close together are analysed as one, in time order, so that its alarms are those found offline."""
    first, span_ids = newest_first[0], []
    for span in newest_first:
        if span.end_us < max(first.start_us - REACH_S * US_PER_S, newest_first[0].end_us - STRETCH_S * US_PER_S):
            break
        first = min(first, span, key=lambda row: row.start_us)
        span_ids.append(span.id)
    return _Stretch(first.start_us // US_PER_S, math.ceil(newest_first[0].end_us / US_PER_S), span_ids, first.state)


async def _analyse(db: Db, patient_id: UUID, stretch: _Stretch, until_s: int) -> dict[str, Any] | None:
    """Write the results up to `until_s`, and give the monitor's state there."""
    query = select(patients.c.limits, monitors.c.cursor_s).join(monitors).where(patients.c.id == patient_id)
    limits, cursor_s = (await db.execute(query)).one()
    to_s = until_s + (REACH_S if until_s == stretch.to_s else 0)
    if cursor_s is not None and until_s <= cursor_s:
        to_s = min(to_s, cursor_s)  # what follows is the live queue's
    from_s = stretch.from_s - (RUN_UP_S if stretch.state is None else 0)
    origin_s = results.origin_before(stretch.from_s)
    signals = await load_signals(db, patient_id, (from_s - REACH_S) * US_PER_S, to_s * US_PER_S, origin_s * US_PER_S)
    if not signals:
        return None

    start_s = max(from_s - origin_s, math.floor(min(signal.start_s for signal in signals)))
    end_s = min(to_s - origin_s, math.floor(max(signal.end_s for signal in signals) + TIME_TOLERANCE_S))
    progress = monitor.advance(signals, start_s, max(end_s, start_s), Limits.of(limits), stretch.state or {})

    new_from_s = stretch.from_s - origin_s
    new_vitals = [vital for vital in progress.vitals if vital.time_s > new_from_s]
    await results.write_vitals(db, results.vital_rows(patient_id, origin_s, new_vitals))
    # One that outlasts the slice ends with it. If it goes on, the next slice or the live queue extends its alert.
    ended = [replace(alarm, cleared_s=end_s) if alarm.cleared_s is None else alarm for alarm in progress.alarms]
    this_pass = {"pass_id": uuid4()}
    rows = [
        results.condition_row(patient_id, origin_s, alarm, Finder.BACKLOG, late=True) | this_pass
        for alarm in ended
        if alarm.kind not in _NOT_REPORTED and (alarm.cleared_s or 0) > new_from_s
    ]
    if rows:
        await db.execute(insert_many(conditions, rows))
    return progress.state
