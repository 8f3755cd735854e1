"""Which samples have no stored beats and breaths yet, and asking the batch queue for them."""

from uuid import UUID

from sqlalchemy import BigInteger, exists, func, insert, literal, select, union_all

from vitalward.pieces import GIVEN_AFTER_S, SETTLED_AFTER_S
from vitalward.vocabulary import PIECE_S
from vitalward.wire import US_PER_S
from vitalward_services.store.database import Db
from vitalward_services.store.tables import backlog_spans, cycle_requests, cycle_searches, live_spans, monitors, uploads
from vitalward_services.store.tables.uploads import UploadState


def settled_until_s(cursor_s: int) -> int:
    """The end of the last piece that live analysis has surely given out."""
    return (cursor_s - GIVEN_AFTER_S[-1]) // PIECE_S * PIECE_S


async def unsearched_before_s(db: Db, patient_id: UUID) -> int | None:
    """The samples before this are from a release that stored no beats, and their turn has not come."""
    own = cycle_searches.c
    before_s: int | None = await db.scalar(select(own.unsearched_before_s).where(own.patient_id == patient_id))
    return before_s


async def awaiting_analysis(db: Db, patient_id: UUID, from_us: int, to_us: int) -> list[tuple[int, int]]:
    """The spans, in microseconds, of samples in the period that wait for a worker."""
    spans = [
        select(*table.c["start_us", "end_us"]).where(table.c.patient_id == patient_id)
        for table in (live_spans, backlog_spans)
    ]
    unread = select(uploads.c.cursor_s * US_PER_S, (func.extract("epoch", uploads.c.end) * US_PER_S).cast(BigInteger))
    spans.append(unread.where(uploads.c.patient_id == patient_id, uploads.c.state == UploadState.ANALYSING))
    waiting = union_all(*spans).subquery()
    within = (
        func.greatest(waiting.c.start_us, literal(from_us, BigInteger)),
        func.least(waiting.c.end_us, literal(to_us, BigInteger)),
    )
    found = await db.execute(select(*within).where(waiting.c.start_us < to_us, waiting.c.end_us > from_us))
    return [(start_us, end_us) for start_us, end_us in found]


async def ask_for_the_rest(db: Db, patient_id: UUID, from_us: int, to_us: int) -> bool:
    """Whether more are to come for the period. Live analysis stores whole half minutes, so the newest are asked for."""
    own = cycle_searches.c
    query = select(monitors.c.cursor_s, own.newest_searched_s, own.unsearched_before_s)
    query = query.outerjoin(cycle_searches, own.patient_id == monitors.c.patient_id)
    found = (await db.execute(query.where(monitors.c.patient_id == patient_id))).first()
    cursor_s, searched_s, before_s = found or (0, 0, None)
    from_s, to_s = from_us / US_PER_S, to_us / US_PER_S
    reaches_newest = cursor_s and from_s < cursor_s and settled_until_s(cursor_s) < to_s
    if reaches_newest and not min(to_s + SETTLED_AFTER_S, cursor_s) <= (searched_s or 0) <= cursor_s:
        asked = exists().where(cycle_requests.c.patient_id == patient_id, cycle_requests.c.cursor_s.is_(None))
        await db.execute(insert(cycle_requests).from_select(["patient_id"], select(literal(patient_id)).where(~asked)))
        return True
    broken_off = exists().where(
        cycle_requests.c.patient_id == patient_id,
        cycle_requests.c.cursor_s.between(int(from_s), int(to_s) + PIECE_S + GIVEN_AFTER_S[-1]),
    )
    is_waiting = await db.scalar(select(broken_off)) or await awaiting_analysis(db, patient_id, from_us, to_us)
    return (before_s is not None and from_s < before_s) or bool(is_waiting)
