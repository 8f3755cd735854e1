"""Keeps each patient's nights scored: finds them where data has changed, and has them scored again."""

from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import structlog
from sqlalchemy import BigInteger, Row, case, delete, exists, func, literal, select, true, update

from vitalward.vocabulary import Metric
from vitalward.wire import US_PER_S
from vitalward_services.settings import Settings
from vitalward_services.store import vitals
from vitalward_services.store.database import Db, batch_lock, be_prompt, from_us, to_us, try_lock
from vitalward_services.store.night_requests import LONGEST_WAIT, BoundsFrom, request_nights
from vitalward_services.store.nights import delete_nights
from vitalward_services.store.samples import LONGEST_US, stored
from vitalward_services.store.tables import backlog_spans, monitors, night_requests, nights, patients
from vitalward_services.store.tables.columns import Time
from vitalward_services.worker import night_bounds
from vitalward_services.worker.night_bounds import Candidate, Period
from vitalward_services.worker.night_scoring import Night, score
from vitalward_services.worker.upkeep.retention import kept_from

log = structlog.get_logger()

LOOK_AROUND_US = 30 * 3600 * US_PER_S  # enough to tell a night's recording from round-the-clock wear
STEP_US = 300 * US_PER_S
STILL_STREAMING = timedelta(seconds=3)
STREAM_ENDED = timedelta(minutes=2)
ANALYSIS_WAIT = timedelta(seconds=10)
FIRST_RETRY = timedelta(seconds=15)  # and each later wait is as long as all before it


async def serve_next_request(db: Db, settings: Settings) -> bool:
    """Bring the nights of one due request up to date. False if there was none."""
    request = await _claim(db)
    if request is None:
        return False
    asked = night_requests.c
    own = (asked.patient_id == request.patient_id, asked.day == request.day)
    now = datetime.now(UTC)
    retry_at = now + min(max(now - (request.tried_since or now), FIRST_RETRY), LONGEST_WAIT)
    async with db.engine.begin() as aside:  # committed now, so that a night that kills the worker lets the others by
        tried = {"waiting_since": func.now(), "tried_since": func.coalesce(asked.tried_since, func.now())}
        await aside.execute(update(night_requests).where(*own).values(due_at=retry_at, **tried))
    try:
        async with db.begin_nested():
            unfinished = await _revise_nights(db, request, kept_from(settings.keep_samples_days))
    except Exception:
        log.exception("night scoring failed", patient_id=request.patient_id)
        return True
    await be_prompt(db)
    due_at = case((asked.due_at == retry_at, literal(request.due_at, Time)), else_=asked.due_at)
    await db.execute(update(night_requests).where(*own).values(due_at=due_at, tried_since=None))
    # The row was not locked while scoring, as live workers renew it. If one has, the request stands as it is.
    unchanged = (*own, asked.version == request.version)
    if unfinished:
        rest = {"from_us": max(request.from_us, to_us(unfinished[0])), "due_at": unfinished[1]}
        await db.execute(update(night_requests).where(*unchanged).values(rest))
    else:
        await db.execute(delete(night_requests).where(*unchanged))
    return True


async def score_unannounced(db: Db, patient_id: UUID, from_us: int, to_us: int, samples_from: datetime) -> None:
    """Score the nights that an upload reaches into, and tell no webhook. The caller holds the patient's batch lock."""
    streaming = func.coalesce(monitors.c.advanced_at > func.now() - STILL_STREAMING, False).label("streaming")
    period = (literal(from_us, BigInteger).label("from_us"), literal(to_us, BigInteger).label("to_us"))
    query = select(*monitors.c["patient_id", "cursor_s"], patients.c.time_zone, streaming, *period)
    request = (await db.execute(query.join_from(monitors, patients).where(patients.c.id == patient_id))).one()
    unannounced = (nights.c.patient_id == patient_id, ~nights.c.announced)
    news: list[UUID] = list(await db.scalars(select(nights.c.id).where(*unannounced)))
    if await _revise_nights(db, request, samples_from):
        await request_nights(db, [(patient_id, from_us, to_us)])  # a gateway is still adding to that night
    await db.execute(update(nights).where(*unannounced, nights.c.id.not_in(news)).values(announced=True))


async def reconsider(db: Db, patient_id: UUID, emptied: Period, zone: ZoneInfo, samples_from: datetime) -> None:
    """Samples were deleted. A night there is scored again, or goes if what is left makes none and it is unsigned."""
    touched = (nights.c.patient_id == patient_id, nights.c.start < emptied[1], nights.c.end > emptied[0])
    for night in await db.execute(select(*nights.c["id", "date", "daytime", "start", "end"]).where(*touched)):
        first_us, last_us = to_us(night.start), to_us(night.end)
        left = night_bounds.find_nights(
            await _worn(db, patient_id, first_us - LOOK_AROUND_US, last_us + LOOK_AROUND_US), zone
        )
        if not any((found.date, found.daytime) == (night.date, night.daytime) for found in left):
            await delete_nights(db, nights.c.id == night.id, nights.c.signed_at.is_(None))
        await score_unannounced(db, patient_id, first_us, last_us, samples_from)


async def _claim(db: Db) -> Row[Any] | None:
    asked = night_requests.c
    # An upload's last chunks count as live, and its night must not wait as if the stream might go on.
    quiet = case((asked.due_at <= func.now(), STILL_STREAMING), else_=STREAM_ENDED)
    streaming = func.coalesce(monitors.c.advanced_at > func.now() - quiet, False)
    due = (
        select(night_requests, patients.c.time_zone, monitors.c.cursor_s, streaming.label("streaming"))
        .select_from(night_requests.join(patients).join(monitors))
        .where(
            func.coalesce(asked.due_at <= func.now(), ~streaming) | (asked.waiting_since < func.now() - LONGEST_WAIT)
        )
        .order_by(asked.waiting_since)
        .limit(50)
    )
    for request in await db.execute(due):
        if await try_lock(db, batch_lock(request.patient_id)):
            return request
    return None


async def _revise_nights(
    db: Db, request: Row[*tuple[Any, ...]], samples_from: datetime
) -> tuple[datetime, datetime | None] | None:
    """Score the nights that the change touches. If one must wait, give its start and when it is due."""
    patient_id, zone = request.patient_id, ZoneInfo(request.time_zone)
    changed = (from_us(request.from_us), from_us(request.to_us))
    worn = await _worn(db, patient_id, request.from_us - LOOK_AROUND_US, request.to_us + LOOK_AROUND_US)
    found = {(night.date, night.daytime): night for night in night_bounds.find_nights(worn, zone)}

    near = (nights.c.end > changed[0] - timedelta(days=1), nights.c.start < changed[1] + timedelta(days=1))
    bounds = nights.c["id", "date", "daytime", "start", "end", "corrected_start", "corrected_end"]
    revisions = select(*bounds).where(nights.c.patient_id == patient_id, *near).order_by(nights.c.revision)
    known = {(row.date, row.daytime): row for row in await db.execute(revisions)}.values()  # the newest of each
    # One whose samples may be gone stays as it is: what arrives for it now is only a part.
    sealed = {(row.date, row.daytime) for row in known if row.start < samples_from}
    corrected = {
        (row.date, row.daytime): (row.corrected_start, row.corrected_end) for row in known if row.corrected_end
    }
    for key, period in corrected.items():
        if _overlap(period, changed) and key not in sealed:
            await score(db, patient_id, Night(*key, *period, BoundsFrom.CLINICIAN))

    unfinished: tuple[datetime, datetime | None] | None = None
    scored = []
    for key, candidate in found.items():
        period = (candidate.start, candidate.end)
        is_settled = key in sealed or key in corrected or any(_overlap(period, c) for c in corrected.values())
        if is_settled or not _overlap(period, changed):
            continue
        if request.streaming and abs(to_us(candidate.end) / US_PER_S - request.cursor_s) < 30:
            unfinished = unfinished or (candidate.start, None)
            continue
        if candidate.worn_by_day and await _awaits_analysis(db, patient_id, candidate):
            unfinished = unfinished or (candidate.start, datetime.now(UTC) + ANALYSIS_WAIT)
            continue
        await score(db, patient_id, await _settle_bounds(db, patient_id, candidate, zone))
        scored.append(period)

    # Pieces that looked like nights of their own until the data between them came, or like sleep until the day went on.
    grown = [recording for recording in night_bounds.recordings_in(worn) if _overlap(recording, changed)]
    absorbed = [
        row.id
        for row in known
        if (row.date, row.daytime) not in {*found, *sealed}
        and any(_overlap((row.start, row.end), period) for period in scored + grown * row.daytime)
    ]
    if absorbed:
        untouched = (nights.c.corrected_end.is_(None), nights.c.signed_at.is_(None))
        await delete_nights(db, nights.c.id.in_(absorbed), *untouched)
    return unfinished


def _overlap(one: Period, other: Period) -> bool:
    return one[0] < other[1] and other[0] < one[1]


async def _awaits_analysis(db: Db, patient_id: UUID, candidate: Candidate) -> bool:
    """Whether the heart rates that its bounds are taken from are still to come."""
    waiting = exists().where(
        backlog_spans.c.patient_id == patient_id,
        backlog_spans.c.retry_at.is_(None),
        backlog_spans.c.end_us > to_us(candidate.start),
        backlog_spans.c.start_us < to_us(candidate.end),
    )
    return bool(await db.scalar(select(waiting)))


async def _worn(db: Db, patient_id: UUID, first_us: int, last_us: int) -> list[Period]:
    """When there is data, from two probes of the index for each five minutes in place of reading every chunk."""
    limits = (literal(value, BigInteger) for value in (first_us, last_us, STEP_US))
    step = func.generate_series(*limits).table_valued("us").render_derived()
    within = (
        stored.c.patient_id == patient_id,
        stored.c.end_us > step.c.us,
        stored.c.end_us <= step.c.us + STEP_US,
        stored.c.start_us.between(first_us - LONGEST_US, last_us + STEP_US),
    )
    first = select(stored.c.start_us).where(*within).order_by(stored.c.end_us).limit(1).lateral()
    last = select(stored.c.end_us).where(*within).order_by(stored.c.end_us.desc()).limit(1).lateral()
    query = select(first.c.start_us, last.c.end_us).select_from(step).join(first, true()).join(last, true())
    return [(from_us(start_us), from_us(end_us)) for start_us, end_us in await db.execute(query.order_by(step.c.us))]


async def _settle_bounds(db: Db, patient_id: UUID, candidate: Candidate, zone: ZoneInfo) -> Night:
    key = (candidate.date, candidate.daytime)
    if not candidate.worn_by_day:
        return Night(*key, candidate.start, candidate.end, BoundsFrom.RECORDING)
    windows = vitals.windows(patient_id, Metric.HEART_RATE, candidate.start, candidate.end).subquery()
    step = func.date_bin(night_bounds.RATE_STEP, windows.c.time, candidate.start).label("step")
    query = select(step, func.avg(windows.c.value))
    rates = [(at, rate) for at, rate in await db.execute(query.group_by("step").order_by("step"))]
    if rest := night_bounds.rest_period(rates):
        return Night(*key, rest[0], min(rest[1], candidate.end), BoundsFrom.HEART_RATE)
    return Night(*key, *night_bounds.usual_hours(candidate, zone), BoundsFrom.CLOCK)
