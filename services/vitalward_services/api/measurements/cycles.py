"""Beats and breaths over REST."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, NamedTuple
from uuid import UUID

import numpy as np
from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field, StringConstraints, TypeAdapter
from sqlalchemy import func, select

from vitalward.pieces import PRECISION, STRAY_S, best_pieces, readable
from vitalward.vocabulary import LABEL_OF_LETTER, PIECE_S, BeatLabel, Cycle, Piece
from vitalward.wire import MAX_TIME_US, US_PER_S
from vitalward_services.api.access.calls import Reader, Record, VisiblePatient
from vitalward_services.api.http.fields import Time, check_order
from vitalward_services.api.http.paging import Page, Paging, decode_cursor, encode_cursor
from vitalward_services.api.http.problems import invalid
from vitalward_services.store import cycles
from vitalward_services.store.cycle_searches import ask_for_the_rest
from vitalward_services.store.database import from_us, to_us

router = APIRouter(tags=["measurements"])

LONGEST_MARKED = timedelta(minutes=5)
LONGEST_WAIT_S = 10
ASK_EVERY_S = 0.25
MOST_HALF_MINUTES = 120  # read at once, on the thread that delivers alerts
USUAL_COUNT = {Cycle.BEAT: 25, Cycle.BREATH: 5}  # in a piece, or more; a slower rhythm gives shorter pages
PIECE_US, STRAY_US = PIECE_S * US_PER_S, STRAY_S * US_PER_S

Position = tuple[int, str]  # a time in microseconds, and a source
_POSITION = TypeAdapter[Position](tuple[Annotated[int, Field(ge=0, le=MAX_TIME_US)], str])
Pending = Annotated[bool, Field(description="Some of the period's samples are still to be searched: ask again later.")]


Label = Annotated[BeatLabel | None, Field(description="Where the beat began. Only an ECG tells.")]


class Found(NamedTuple):
    time_us: int
    source: str
    quality: float
    label: BeatLabel | None


@dataclass(frozen=True)
class Selection:
    patient_id: UUID
    cycle: Cycle
    from_us: int
    to_us: int
    source: str | None = None
    all_sources: bool = False

    def pieces(self, first_us: int) -> cycles.Pieces:
        """Those that can hold a time from `first_us` on, and the one before, which tells a change of source."""
        period = (from_us(first_us - STRAY_US - PIECE_US), from_us(self.to_us + STRAY_US + PIECE_US))
        query = cycles.pieces(self.patient_id, self.cycle, *period)
        return query if self.source is None else query.where(query.selected_columns.source == self.source)

    def query(self, after: Position | None, half_minutes: int) -> cycles.Pieces:
        """Run it, and give its rows to `read`."""
        pieces = self.pieces(after[0] if after else self.from_us)
        end = pieces.selected_columns.time
        ends = pieces.with_only_columns(end).distinct().order_by(end).limit(half_minutes).correlate(None).subquery()
        return pieces.where(end <= select(func.max(ends.c.time)).scalar_subquery()).order_by(end)

    def read(
        self, rows: Sequence[Record], after: Position | None, half_minutes: int
    ) -> tuple[list[Found], Position | None]:
        """In time order; and the next `after`, if more may follow."""
        origin_s = to_us(rows[0].time) // US_PER_S if rows else 0
        pieces: Iterable[Piece] = [cycles.unpack(row, origin_s) for row in rows]
        until_us = self.to_us
        if len({row.time for row in rows}) == half_minutes:  # the next piece may reach back
            until_us = min(until_us, to_us(rows[-1].time) - STRAY_US)
        found = sorted(
            Found(time_us, piece.source, quality, label)
            for piece in (pieces if self.all_sources else best_pieces(pieces))
            for time_us, quality, label in zip(
                _times_us(piece, origin_s), piece.quality.tolist(), _labels(piece), strict=True
            )
            if self.from_us <= time_us < until_us and (after is None or (time_us, piece.source) > after)
        )
        return found, (until_us, "") if until_us < self.to_us else None


def _labels(piece: Piece) -> list[BeatLabel | None]:
    return [LABEL_OF_LETTER.get(letter) for letter in piece.labels.ljust(len(piece.times_s))]


def _times_us(piece: Piece, origin_s: int) -> list[int]:
    from_end_us = np.rint((piece.times_s - piece.end_s) * US_PER_S).astype(np.int64)
    times_us: list[int] = (from_end_us + (origin_s + piece.end_s) * US_PER_S).tolist()
    return times_us


async def _selection(
    patient: VisiblePatient,
    cycle: Cycle,
    from_: Annotated[Time | None, Query(alias="from", description="Inclusive.")] = None,
    to: Annotated[Time | None, Query(description="Exclusive.")] = None,
    source: Annotated[
        Annotated[str, StringConstraints(pattern=r"^[^\x00]+$")] | None, Query(description="Only this one.")
    ] = None,
    all_sources: Annotated[bool, Query(description="Not only the best source of each half minute.")] = False,
) -> Selection:
    check_order(from_, to)
    period_us = (to_us(from_) if from_ else 0, to_us(to) if to else MAX_TIME_US)
    return Selection(patient.id, cycle, *period_us, source, all_sources)


Selected = Annotated[Selection, Depends(_selection)]


class BeatOrBreath(BaseModel):
    time: datetime
    source: str = Field(description="The channel that it came from; several are joined by `+`.")
    quality: float = Field(description="From 0 to 1: how sure it is that this and the one before are true neighbours.")
    label: Label


class CyclePage(Page[BeatOrBreath]):
    pending: Pending


@router.get("/patients/{patient_id}/cycles")
async def list_cycles(call: Reader, selected: Selected, paging: Paging) -> CyclePage:
    """Beats or breaths in time order, from any sensor, the doubtful ones too. A quality of 0.8 counts as trusted."""
    after = decode_cursor(paging.cursor, _POSITION) if paging.cursor else None
    # First, so that what is stored meanwhile is either in the answer or said to be pending.
    pending = await ask_for_the_rest(call.db, selected.patient_id, selected.from_us, selected.to_us)
    half_minutes = min(paging.limit // USUAL_COUNT[selected.cycle] + 4, MOST_HALF_MINUTES)
    rows = (await call.db.execute(selected.query(after, half_minutes))).all()
    found, following = selected.read(rows, after, half_minutes)
    if len(found) > paging.limit:
        found, following = found[: paging.limit], found[paging.limit - 1][:2]
    items = [BeatOrBreath(time=from_us(f.time_us), source=f.source, quality=f.quality, label=f.label) for f in found]
    return CyclePage(items=items, next=encode_cursor(following) if following else None, pending=pending)


class Beat(BaseModel):
    time: datetime
    label: Label


class BeatPage(Page[Beat]):
    pending: Pending


@router.get("/patients/{patient_id}/beats")
async def list_beats(
    patient: VisiblePatient,
    call: Reader,
    from_: Annotated[Time, Query(alias="from")],
    to: Time,
    wait: Annotated[bool, Query(description=f"Up to {LONGEST_WAIT_S} s, until none are pending.")] = True,
) -> BeatPage:
    """The beats in up to five minutes of ECG, PPG or reported intervals. Unreadable stretches have none."""
    check_order(from_, to)
    if to - from_ > LONGEST_MARKED:
        raise invalid(f"query.to: the limit is {LONGEST_MARKED.seconds} s after `from`")
    selected, origin_s = Selection(patient.id, Cycle.BEAT, to_us(from_), to_us(to)), to_us(from_) // US_PER_S
    pending = await ask_for_the_rest(call.db, patient.id, selected.from_us, selected.to_us)
    # Only for the samples that are there now, or a period that reaches into the future would never be complete.
    there_us, until = min(selected.to_us, to_us(datetime.now(UTC))), time.monotonic() + wait * LONGEST_WAIT_S
    while pending and time.monotonic() < until:
        await call.db.commit()  # shows the wish to the workers
        await asyncio.sleep(ASK_EVERY_S)
        pending = await ask_for_the_rest(call.db, patient.id, selected.from_us, there_us)
    query = selected.pieces(selected.from_us)
    rows = await call.db.execute(query.order_by(query.selected_columns.time))
    pieces = list(best_pieces(cycles.unpack(row, origin_s) for row in rows if row.kind in PRECISION))
    times = [from_us(time_us) for piece in pieces for time_us in _times_us(piece, origin_s)]
    kept = readable(np.array([quality for piece in pieces for quality in piece.quality]))
    beats = zip(times, (label for piece in pieces for label in _labels(piece)), kept, strict=True)
    items = [Beat(time=at, label=label) for at, label, is_kept in beats if is_kept and from_ <= at < to]
    return BeatPage(items=items, next=None, pending=pending)
