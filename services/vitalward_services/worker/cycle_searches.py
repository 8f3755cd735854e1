"""Finds the beats and breaths that no analysis has stored. It changes no vitals and raises no alarm."""

import math
from uuid import UUID

import structlog
from sqlalchemy import delete, select

from vitalward.monitoring import monitor
from vitalward.monitoring.isolation import without_failing
from vitalward.pieces import SETTLED_AFTER_S
from vitalward.signals import TIME_TOLERANCE_S
from vitalward.vocabulary import PIECE_S
from vitalward.wire import US_PER_S
from vitalward_services.store import cycles
from vitalward_services.store.cycle_searches import settled_until_s
from vitalward_services.store.database import Db, batch_lock, is_outage, try_lock, upsert
from vitalward_services.store.samples import load_signals, overlapping, stored
from vitalward_services.store.tables import cycle_requests, cycle_searches, monitors
from vitalward_services.worker import backlog, results

log = structlog.get_logger()

_SEARCH = cycle_searches.c


async def serve_next_request(db: Db) -> bool:
    """What live analysis had not given out when it broke off, or has not now that someone is looking."""
    for request in (await db.execute(select(cycle_requests).order_by(cycle_requests.c.id).limit(50))).all():
        if await try_lock(db, batch_lock(patient_id := request.patient_id)):
            now_s = await db.scalar(select(monitors.c.cursor_s).where(monitors.c.patient_id == patient_id))
            if cursor_s := now_s and (request.cursor_s or now_s):
                await _search(db, patient_id, settled_until_s(cursor_s), math.ceil(cursor_s / PIECE_S) * PIECE_S)
            if now_s and request.cursor_s is None:
                await upsert(db, cycle_searches, [{"patient_id": patient_id, "newest_searched_s": now_s}])
            await db.execute(delete(cycle_requests).where(cycle_requests.c.id == request.id))
            return True
    return False


async def search_earlier(db: Db) -> bool:
    """The latest slice of the samples that an earlier release has left."""
    mark = _SEARCH.unsearched_before_s
    waiting = select(_SEARCH.patient_id).where(mark.is_not(None)).order_by(mark.desc()).limit(50)
    for patient_id in list(await db.scalars(waiting)):
        if await try_lock(db, batch_lock(patient_id)):
            break
    else:
        return False
    before_s = await db.scalar(select(mark).where(_SEARCH.patient_id == patient_id))
    if before_s is None:
        return True  # another worker has just finished them
    until_s = math.ceil(before_s / PIECE_S) * PIECE_S
    from_s = until_s - backlog.SLICE_S
    await _search(db, patient_id, from_s, until_s)
    earlier = select(stored.c.end_us).where(overlapping(patient_id, 0, from_s * US_PER_S))
    end_us = await db.scalar(earlier.order_by(stored.c.end_us.desc()).limit(1))
    before_s = end_us and min(math.ceil(end_us / US_PER_S), from_s)
    await upsert(db, cycle_searches, [{"patient_id": patient_id, "unsearched_before_s": before_s}])
    return True


async def _search(db: Db, patient_id: UUID, from_s: int, until_s: int) -> None:
    try:
        async with db.begin_nested():
            await _find(db, patient_id, from_s, until_s)
    except Exception as error:
        if is_outage(error):
            raise
        log.exception("search for beats and breaths failed", patient_id=patient_id)


async def _find(db: Db, patient_id: UUID, from_s: int, until_s: int) -> None:
    """Store the pieces that end after `from_s` and up to `until_s`."""
    origin_s, to_s = results.origin_before(from_s), until_s + SETTLED_AFTER_S
    period_us = ((from_s - monitor.LONGEST_WINDOW_S) * US_PER_S, to_s * US_PER_S)
    if not (signals := await load_signals(db, patient_id, *period_us, origin_s * US_PER_S)):
        return
    first_s = max(from_s - origin_s, math.floor(min(signal.start_s for signal in signals)))
    last_s = math.floor(max(signal.end_s for signal in signals) + TIME_TOLERANCE_S)
    progress, errors = without_failing(
        lambda used, _: monitor.advance(used, first_s, max(first_s, last_s), None, {}, is_last=True), signals
    )
    for name, error in errors.items():
        log.error("a channel's search failed", patient_id=patient_id, channel=name, exc_info=error)
    own = [(patient_id, origin_s, piece) for piece in progress.pieces if from_s < origin_s + piece.end_s <= until_s]
    await cycles.write(db, own, by_batch=True)
