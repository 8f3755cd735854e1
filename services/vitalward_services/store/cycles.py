"""The one door to stored beats and breaths. They go in and come out as the library's pieces."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any
from uuid import UUID

import numpy as np
from sqlalchemy import ColumnElement, Row, Select, Table, Uuid, delete, exists, func, select, true, tuple_

from vitalward.pieces import PRECISION
from vitalward.signals import SignalKind
from vitalward.vocabulary import PIECE_S, Cycle, Piece, Rhythm, RhythmKind
from vitalward.wire import US_PER_S
from vitalward_services.store import rhythms
from vitalward_services.store.database import Db, from_us, insert_many, rows_of, to_us
from vitalward_services.store.tables.columns import Time
from vitalward_services.store.tables.cycles import cycles

Moment = datetime | ColumnElement[datetime]
Pieces = Select[*tuple[Any, ...]]

TABLE = cycles  # for upkeep that needs no more than its `patient_id` and `time`
RECENT_S = 300  # what heart rate variability needs
QUALITY_STEPS = 1000
_CONTENT = ("source", "kind", "packed", "labels", "rhythms", "atrial_odds")
_PACKED = np.dtype([("from_end_us", "<i4"), ("quality", "<u2")])


async def write(db: Db, found: Iterable[tuple[UUID, int, Piece]], *, by_batch: bool = False) -> None:
    """Each piece comes with its patient and the origin of its times. It replaces an earlier one of the same slot."""
    rows, changes = {}, []
    for patient_id, origin_s, piece in found:
        key = {
            "patient_id": patient_id,
            "cycle": piece.cycle,
            "time": _moment(origin_s + piece.end_s),
            "slot": "" if piece.cycle is Cycle.BREATH or piece.kind is SignalKind.MI else piece.source,
            "by_batch": by_batch,
        }
        rows[*key.values()] = key | dict(zip(_CONTENT, _content(piece), strict=True))
        if piece.cycle is Cycle.BEAT and piece.kind in PRECISION:
            wait = rhythms.SOON if by_batch or piece.rhythms else rhythms.UNHURRIED
            changes.append((patient_id, origin_s + piece.end_s - PIECE_S, origin_s + piece.end_s, wait))
    await rhythms.request(db, changes)
    if rows:
        new = insert_many(cycles, list(rows.values()))
        revised = {name: new.excluded[name] for name in ("found_at", *_CONTENT)}
        await db.execute(new.on_conflict_do_update(index_elements=list(cycles.primary_key), set_=revised))


def pieces(patient_id: UUID | ColumnElement[UUID], cycle: Cycle, after: Moment, until: Moment) -> Pieces:
    """Rows for `unpack`, of the pieces that end in that period. Narrow and order them by `time` and `source`."""
    own, other = cycles.c, cycles.alias().c
    replaced = exists().where(
        *(other[name] == own[name] for name in ("patient_id", "cycle", "time", "slot")),
        tuple_(other.found_at, other.by_batch) > tuple_(own.found_at, own.by_batch),
    )
    within = (own.patient_id == patient_id, own.cycle == cycle, own.time > after, own.time <= until)
    # As a value, the test is one probe for each row. As a join, it could read all of a patient's rows.
    return select(*own["patient_id", "cycle", "time", *_CONTENT]).where(*within, replaced.is_(False))


def how_many(query: Pieces) -> Pieces:
    """The `count` of beats or breaths in each of those pieces."""
    return query.with_only_columns((func.octet_length(cycles.c.packed) // _PACKED.itemsize).label("count"))


def unpack(row: Row[Any], origin_s: int) -> Piece:
    packed, end_s = np.frombuffer(row.packed, _PACKED), to_us(row.time) // US_PER_S - origin_s
    times_s, quality = end_s + packed["from_end_us"] / US_PER_S, packed["quality"] / QUALITY_STEPS
    found = tuple(Rhythm(RhythmKind(kind), end_s + a, end_s + b, row.source, rate) for kind, a, b, rate in row.rhythms)
    meaning = (row.labels, found, row.atrial_odds)
    return Piece(Cycle(row.cycle), row.source, SignalKind(row.kind), end_s, times_s, quality, *meaning)


async def recent_beats(db: Db, wanted: Sequence[tuple[UUID, int, int]]) -> Mapping[UUID, list[Piece]]:
    """For each patient, origin and time: the pieces that end in the five minutes up to that time, the oldest first.

    Origin and time are both in seconds since 1970. The pieces count from the origin.
    """
    found: dict[UUID, list[Piece]] = {patient_id: [] for patient_id, _, _ in wanted}
    if wanted:
        periods = [(patient_id, _moment(time_s - RECENT_S), _moment(time_s)) for patient_id, _, time_s in wanted]
        asked = rows_of(periods, patient_id=Uuid(), after=Time, until=Time)
        # OFFSET keeps it one index scan for each patient.
        each = pieces(asked.c.patient_id, Cycle.BEAT, asked.c.after, asked.c.until).offset(0).lateral()
        origins_s = {patient_id: origin_s for patient_id, origin_s, _ in wanted}
        for row in await db.execute(select(each).select_from(asked).join(each, true()).order_by(each.c.time)):
            found[row.patient_id].append(unpack(row, origins_s[row.patient_id]))
    return found


def expired(before: datetime) -> ColumnElement[bool]:
    return cycles.c.cycle.in_(Cycle) & (cycles.c.time < before)


async def take_back(db: Db, patient_id: UUID, which: Callable[[Table], ColumnElement[bool]]) -> None:
    """Delete what `which` selects by `time` and `source`, of the batch queue's pieces. The live queue's count again."""
    own = (cycles.c.patient_id == patient_id, cycles.c.cycle.in_(Cycle), cycles.c.by_batch)
    await db.execute(delete(cycles).where(*own, which(cycles)))


def _content(piece: Piece) -> tuple[Any, ...]:
    found = [
        (r.kind, round(r.start_s - piece.end_s, 3), round(r.end_s - piece.end_s, 3), r.rate) for r in piece.rhythms
    ]
    return piece.source, piece.kind, _pack(piece), piece.labels, found, piece.atrial_odds


def _pack(piece: Piece) -> bytes:
    packed = np.empty(len(piece.times_s), _PACKED)
    packed["from_end_us"] = np.rint((piece.times_s - piece.end_s) * US_PER_S)
    packed["quality"] = piece.quality * QUALITY_STEPS + 1e-9  # rounded down, so that no doubtful one becomes trusted
    return packed.tobytes()


def _moment(time_s: int) -> datetime:
    return from_us(time_s * US_PER_S)
