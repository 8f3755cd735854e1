"""Keeps each patient's episodes and counts in line with the stored beats. It reads no samples."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

import structlog
from sqlalchemy import Row, delete, select

from vitalward.arrhythmia.atrial import SHORTEST_S
from vitalward.arrhythmia.episodes import counts_of, join, rhythms_of, without
from vitalward.arrhythmia.totals import STEP_S
from vitalward.clock import day_edges, hour_edges
from vitalward.vocabulary import Cycle, Rhythm, RhythmKind
from vitalward_services.store import cycles, filed, rhythms
from vitalward_services.store.database import Db, among, is_outage, lock_longest_due, upsert
from vitalward_services.store.filed import Figure
from vitalward_services.store.tables import patients, rhythm_counts, rhythm_episodes, rhythm_requests

log = structlog.get_logger()

REACH_S = 300  # new beats change the verdict on those so near
LONGEST_S = 6 * 3600  # in one transaction
RETRY = timedelta(minutes=15)
SHORTEST_REST_S = {RhythmKind.ATRIAL_FIBRILLATION: SHORTEST_S}  # of an episode beside a reviewed one
BY_THE_HOUR = ("ventricular_beats", "supraventricular_beats", "ventricular_runs", "pauses")


async def serve_next_request(db: Db) -> bool:
    """The newest stretch of the patient who has been due longest. False if none is."""
    if (patient_id := await lock_longest_due(db, rhythm_requests)) is None:
        return False
    asked = rhythm_requests.c
    taken = delete(rhythm_requests).where(asked.patient_id == patient_id).returning(asked.from_s, asked.to_s)
    periods_s: list[tuple[int, int]] = []
    for from_s, to_s in sorted(tuple(row) for row in await db.execute(taken)):
        if periods_s and from_s <= periods_s[-1][1] + STEP_S:
            from_s, to_s = periods_s[-1][0], max(periods_s.pop()[1], to_s)
        periods_s.append((from_s, to_s))
    zone = await db.scalar(select(patients.c.time_zone).where(patients.c.id == patient_id))
    if not (periods_s and zone):
        return True
    (from_s, to_s), wait = periods_s.pop(), timedelta(0)
    if to_s - from_s > LONGEST_S:
        periods_s.append((from_s, from_s := to_s - LONGEST_S))
    try:
        async with db.begin_nested():
            first_s, last_s = (from_s - REACH_S) // STEP_S * STEP_S, -((to_s + REACH_S) // -STEP_S) * STEP_S
            await _file(db, patient_id, *await _revise(db, patient_id, first_s, last_s), ZoneInfo(zone))
    except Exception as error:
        if is_outage(error):
            raise
        log.exception("rhythms were not counted", patient_id=patient_id)
        periods_s, wait = [*periods_s, (from_s, to_s)], RETRY
    await rhythms.request(db, [(patient_id, *period_s, wait) for period_s in periods_s])
    return True


def _moment(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


async def _revise(db: Db, patient_id: UUID, from_s: int, to_s: int) -> tuple[datetime, datetime]:
    """Gives the period in which something may have changed."""
    rows = await db.execute(cycles.pieces(patient_id, Cycle.BEAT, _moment(from_s - REACH_S), _moment(to_s + REACH_S)))
    pieces, edges_s = [cycles.unpack(row, 0) for row in rows], range(from_s, to_s + 1, STEP_S)
    found, counted = rhythms_of(pieces), rhythm_counts.c
    await db.execute(
        delete(rhythm_counts).where(
            counted.patient_id == patient_id, counted.time >= _moment(from_s), counted.time < _moment(to_s)
        )
    )
    counts = [
        {"patient_id": patient_id, "time": _moment(start_s)} | count._asdict()
        for start_s, count in zip(edges_s, counts_of(pieces, found, edges_s), strict=False)
        if count.readable_s
    ]
    await upsert(db, rhythm_counts, counts)

    near = rhythms.episodes(patient_id, _moment(from_s - 1), _moment(to_s + 1))
    stored = (await db.execute(near.order_by(rhythm_episodes.c.start).with_for_update())).all()
    unreviewed = {row.id: rhythms.as_rhythm(row) for row in stored if not row.verdict}
    revised = []
    for new in _merged(found, stored, from_s, to_s):
        same = next((id_ for id_, old in unreviewed.items() if old.kind is new.kind and _overlap(old, new)), uuid4())
        if unreviewed.pop(same, None) != new:
            times = {"start": _moment(new.start_s), "end": _moment(new.end_s)}
            about = {"kind": new.kind, "found_as": new.kind, "source": new.source, "rate": new.rate}
            revised.append({"id": same, "patient_id": patient_id, "needs_ecg": new.needs_ecg, **times, **about})
    if unreviewed:
        await db.execute(delete(rhythm_episodes).where(among(rhythm_episodes.c.id, list(unreviewed))))
    await upsert(db, rhythm_episodes, revised)
    return min([_moment(from_s), *(row.start for row in stored)]), _moment(to_s)


def _merged(found: Sequence[Rhythm], stored: Sequence[Row[Any]], from_s: int, to_s: int) -> list[Rhythm]:
    """What was found within the period, joined to what was known outside it, less what a clinician has judged."""
    parts = [replace(new, start_s=max(new.start_s, from_s), end_s=min(new.end_s, to_s)) for new in found]
    for old in (rhythms.as_rhythm(row) for row in stored if not row.verdict):
        parts += without(old, [replace(old, start_s=from_s, end_s=to_s)], 0.0)
    judged = [rhythms.as_rhythm(row, row.found_as) for row in stored if row.verdict]
    return [
        rest
        for whole in join(part for part in parts if part.end_s > part.start_s)
        for rest in without(
            whole, (old for old in judged if old.kind is whole.kind), SHORTEST_REST_S.get(whole.kind, 3)
        )
    ]


def _overlap(one: Rhythm, other: Rhythm) -> bool:
    return one.start_s < other.end_s and other.start_s < one.end_s


async def _file(db: Db, patient_id: UUID, from_: datetime, to: datetime, zone: ZoneInfo) -> None:
    days = day_edges(from_, to, zone)
    tally, hours = await rhythms.Tally.read(db, patient_id, days[0], days[-1]), hour_edges(days[0], days[-1], zone)
    figures = [
        Figure(f"{name}-hourly", *period, getattr(totals, name), {"readable_s": totals.ecg_s})
        for period, totals in zip(pairwise(hours), tally.totals(hours), strict=True)
        for name in BY_THE_HOUR
    ]
    for period, totals in zip(pairwise(days), tally.totals(days), strict=True):
        details = {"readable_s": totals.readable_s, "needs_ecg": 2 * totals.ecg_s < totals.readable_s}
        figures.append(Figure("atrial_fibrillation-daily", *period, totals.atrial_fibrillation_percent, details))
    for row in (row for row in tally.episodes if row.start >= days[0]):
        details = {"needs_ecg": row.needs_ecg, "confirmed": bool(row.verdict), "source": row.source}
        length_s = round((row.end - row.start).total_seconds(), 1)
        figures.append(Figure(f"{row.kind}-episode", row.start, row.end, length_s, details))
    codes = {*(figure.code for figure in figures), *(f"{kind}-episode" for kind in RhythmKind)}
    await filed.replace(db, patient_id, codes, (days[0], days[-1]), figures)
