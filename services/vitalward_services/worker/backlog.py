"""Analyses samples that came too late for the live queue. What it finds is marked late."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any
from uuid import UUID, uuid4

import structlog
from sqlalchemy import Row, delete, func, or_, select, update

from vitalward.monitoring import monitor
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.results import AlarmKind
from vitalward.wire import US_PER_S
from vitalward_services.store.conditions import Finder
from vitalward_services.store.database import Db, insert_many, try_lock
from vitalward_services.store.samples import load_signals
from vitalward_services.store.tables import backlog_spans, conditions, monitors, patients
from vitalward_services.worker import results

log = structlog.get_logger()

# An upload is left to finish, within reason, so that each second is analysed once and with its neighbours.
SETTLED = timedelta(seconds=2)
LONGEST_WAIT = timedelta(seconds=20)
RETRY = timedelta(minutes=5)
SLICE_S = 1800
RUN_UP_S = 120  # alarms that need time to build up get it before the first new second
# A new sample changes the results for this long after it.
REACH_S = max(monitor.context_s(second, second + 1) for second in range(SLICE_S))

# In the past nobody can mend a sensor, and a gap may yet be filled.
_NOT_REPORTED = {AlarmKind.SIGNAL_LOST, AlarmKind.POOR_SIGNAL}
_IS_DUE = or_(backlog_spans.c.retry_at.is_(None), backlog_spans.c.retry_at <= func.now())


async def analyse_next_slice(db: Db) -> bool:
    """Analyse the newest waiting stretch of one patient. False if there was none."""
    patient_id = await _claim(db)
    if patient_id is None:
        return False
    spans = backlog_spans
    waiting = select(spans).where(spans.c.patient_id == patient_id, _IS_DUE).order_by(spans.c.end_us.desc())
    from_us, to_us, touched = _newest_slice((await db.execute(waiting.limit(5000))).all())
    if not touched:
        return True
    own = spans.c.id.in_(span.id for span in touched)
    try:
        async with db.begin_nested():
            await _analyse(db, patient_id, from_us // US_PER_S, math.ceil(to_us / US_PER_S))
    except Exception:
        log.exception("backlog analysis failed", patient_id=patient_id)
        await db.execute(update(spans).where(own).values(retry_at=func.now() + RETRY))
        return True
    await db.execute(delete(spans).where(own, spans.c.start_us >= from_us))
    await db.execute(update(spans).where(own).values(end_us=from_us))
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
        if await try_lock(db, f"batch {patient_id}"):
            return patient_id
    return None


def _newest_slice(newest_first: Sequence[Row[Any]]) -> tuple[int, int, list[Row[Any]]]:
    """Spans that lie close together are analysed as one, up to a slice's length."""
    to_us = from_us = newest_first[0].end_us if newest_first else 0
    floor_us, touched = to_us - SLICE_S * US_PER_S, []
    for span in newest_first:
        if span.end_us <= floor_us or span.end_us < from_us - REACH_S * US_PER_S:
            break
        from_us = max(min(from_us, span.start_us), floor_us)
        touched.append(span)
    return from_us, to_us, touched


async def _analyse(db: Db, patient_id: UUID, from_s: int, new_until_s: int) -> None:
    query = select(patients.c.limits, monitors.c.cursor_s).join(monitors).where(patients.c.id == patient_id)
    limits, cursor_s = (await db.execute(query)).one()
    to_s = new_until_s + REACH_S
    if cursor_s is not None and new_until_s <= cursor_s:
        to_s = min(to_s, cursor_s)  # what follows is the live queue's
    origin_s = results.origin_before(from_s)
    first_us = (from_s - RUN_UP_S - REACH_S) * US_PER_S
    signals = await load_signals(db, patient_id, first_us, to_s * US_PER_S, origin_s * US_PER_S)
    if not signals:
        return

    start_s = max(from_s - RUN_UP_S - origin_s, math.floor(min(signal.start_s for signal in signals)))
    end_s = min(to_s - origin_s, math.floor(max(signal.end_s for signal in signals) + 1e-3))
    progress = monitor.advance(signals, start_s, max(end_s, start_s), Limits.of(limits), {})

    new_from_s = from_s - origin_s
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
