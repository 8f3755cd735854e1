"""Stored episodes and counts as the library's own, and asking the batch queue to bring them up to date."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from itertools import pairwise
from typing import Any
from uuid import UUID

from sqlalchemy import Row, Select, select

from vitalward.arrhythmia.totals import Count, Totals, totals_of
from vitalward.vocabulary import Rhythm, RhythmKind
from vitalward_services.store.database import Db, insert_many
from vitalward_services.store.tables import rhythm_counts, rhythm_episodes, rhythm_requests

UNHURRIED = timedelta(minutes=15)  # for beats with nothing to note, unless someone looks
SOON = timedelta(seconds=2)


class Verdict(StrEnum):
    CONFIRMED = "confirmed"
    REJECTED = "rejected"


async def request(db: Db, changes: Iterable[tuple[UUID, int, int, timedelta]]) -> None:
    """For each patient: from when to when something has changed, in seconds since 1970, and how long that can wait."""
    now = datetime.now(UTC)
    rows = [{"patient_id": id_, "from_s": a, "to_s": b, "due_at": now + wait} for id_, a, b, wait in changes]
    if rows:
        await db.execute(insert_many(rhythm_requests, rows))


async def hurry(db: Db, patient_id: UUID, from_s: float, to_s: float) -> bool:
    """Whether beats of the period are still to be counted. If so, that is now due."""
    asked = rhythm_requests.c
    waiting = select(asked.from_s, asked.to_s, asked.due_at).order_by(asked.due_at).limit(1)
    own = (asked.patient_id == patient_id, asked.to_s > int(from_s), asked.from_s < int(to_s))
    if (first := (await db.execute(waiting.where(*own))).first()) and first.due_at > datetime.now(UTC) + SOON:
        await request(db, [(patient_id, first.from_s, first.to_s, timedelta(0))])
    return first is not None


def episodes(patient_id: UUID, from_: datetime, to: datetime) -> Select[*tuple[Any, ...]]:
    own = rhythm_episodes.c
    return select(rhythm_episodes).where(own.patient_id == patient_id, own.end > from_, own.start < to)


def as_rhythm(row: Row[Any], kind: str | None = None) -> Rhythm:
    """In seconds since 1970."""
    times_s = (row.start.timestamp(), row.end.timestamp())
    return Rhythm(RhythmKind(kind or row.kind), *times_s, row.source, row.rate, row.needs_ecg)


class Tally:
    """The counts and the episodes of a period that begins and ends on a quarter of an hour."""

    def __init__(self, counts: Sequence[Row[Any]], found: Sequence[Row[Any]]) -> None:
        self._starts, self._counts = [row[0] for row in counts], [Count._make(row[1:]) for row in counts]
        self.rejected = sum(row.verdict == Verdict.REJECTED for row in found)
        self.episodes = [row for row in found if row.verdict != Verdict.REJECTED]
        self._rhythms = [as_rhythm(row) for row in self.episodes]

    @classmethod
    async def read(cls, db: Db, patient_id: UUID, from_: datetime, to: datetime) -> "Tally":
        own = rhythm_counts.c
        query = select(own.time, *own[Count._fields]).where(
            own.patient_id == patient_id, own.time >= from_, own.time < to
        )
        found = episodes(patient_id, from_, to).order_by(rhythm_episodes.c.start)
        return cls((await db.execute(query.order_by(own.time))).all(), (await db.execute(found)).all())

    def totals(self, edges: Sequence[datetime]) -> list[Totals]:
        """Between each edge and the next."""
        edges_s = [edge.timestamp() for edge in edges]
        touching: list[list[Rhythm]] = [[] for _ in edges]
        for rhythm in self._rhythms:
            for place in range(max(bisect_left(edges_s, rhythm.start_s) - 1, 0), bisect_left(edges_s, rhythm.end_s)):
                touching[place].append(rhythm)
        firsts = [bisect_left(self._starts, edge) for edge in edges]
        return [
            totals_of(self._counts[slice(*own)], rhythms, *period_s)
            for own, rhythms, period_s in zip(pairwise(firsts), touching, pairwise(edges_s), strict=False)
        ]
