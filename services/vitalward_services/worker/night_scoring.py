"""Scores one night within its bounds, and stores the result: in place, or beside a signed one."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any
from uuid import UUID

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Row, func, insert, select, update

from vitalward.pieces import PRECISION
from vitalward.signals import Signal
from vitalward.sleep.night import score_night
from vitalward.sleep.summary import NightScore
from vitalward.vocabulary import PIECE_S, Cycle, Piece
from vitalward.wire import US_PER_S
from vitalward_services.store import cycles, digests, night_edits
from vitalward_services.store.cycle_searches import awaiting_analysis, settled_until_s
from vitalward_services.store.database import Db, from_us, to_us
from vitalward_services.store.night_requests import BoundsFrom
from vitalward_services.store.nights import delete_nights, note_replaced
from vitalward_services.store.samples import load_signals, overlapping, stored
from vitalward_services.store.tables import monitors, nights

_SCORE = TypeAdapter(NightScore)
_INHERITED = ("edits", "edits_version", "corrected_start", "corrected_end")


@dataclass(frozen=True)
class Night:
    date: date
    daytime: bool
    start: datetime
    end: datetime
    bounds_from: BoundsFrom


async def score(db: Db, patient_id: UUID, night: Night) -> None:
    """The caller holds the patient's batch lock."""
    key = {"patient_id": patient_id, "date": night.date, "daytime": night.daytime}
    own = [nights.c[name] == value for name, value in key.items()]
    edits = await db.scalar(select(nights.c.edits).where(*own).order_by(nights.c.revision.desc()).limit(1)) or []
    # Epochs and minutes count from the first sample, so that wider bounds with no more data change no figure.
    start_us, end_us = to_us(night.start), to_us(night.end)
    first_us = await db.scalar(select(func.min(stored.c.start_us)).where(overlapping(patient_id, start_us, end_us)))
    worn = replace(night, start=from_us(origin_us := max(start_us, first_us or start_us)))
    signals = await load_signals(db, patient_id, origin_us, end_us, origin_us, joined=True)
    beats = await _stored_beats(db, patient_id, worn, signals)
    scored = score_night(signals, beats, night_edits.in_seconds(edits, worn.start, worn.end))
    plain = _SCORE.dump_python(scored.later_by((origin_us - start_us) / US_PER_S), mode="json")
    bounds = {"start": night.start, "end": night.end, "bounds_from": night.bounds_from}
    await _store(db, key, own, bounds | {"summary": plain["summary"], "score": plain, "scored_edits": edits})


async def _store(db: Db, key: dict[str, Any], own: list[ColumnElement[bool]], result: dict[str, Any]) -> None:
    def has_result(row: Row[Any] | None) -> bool:
        return row is not None and all(getattr(row, name) == value for name, value in result.items())

    # Locked, since a clinician may be signing just now.
    rows = (await db.execute(select(nights).where(*own).order_by(nights.c.revision.desc()).with_for_update())).all()
    signed, draft = (next((row for row in rows if bool(row.signed_at) is wanted), None) for wanted in (True, False))
    news = {"scored_at": func.clock_timestamp(), "announced": False, "revision": rows[0].revision + 1 if rows else 1}
    if draft is None:
        if not has_result(signed):
            inherited = {name: getattr(signed, name) for name in _INHERITED} | {"revises": signed.id} if signed else {}
            await db.execute(insert(nights).values(key | result | news | inherited))
            await digests.request(db, key["patient_id"], [result["end"]])
    elif has_result(signed) and draft.edits == result["scored_edits"]:  # the late data was taken back
        await delete_nights(db, nights.c.id == draft.id)
    elif not has_result(draft):  # the same result is no news
        await note_replaced(db, draft)
        await db.execute(update(nights).where(nights.c.id == draft.id).values(result | news))


async def _stored_beats(db: Db, patient_id: UUID, night: Night, signals: list[Signal]) -> list[Piece]:
    """In seconds from the night's start. Half minutes that may yet change are left out, to be detected afresh."""
    origin_s, fraction_us = divmod(to_us(night.start), US_PER_S)
    # Asked first, so that a piece which is finished meanwhile is not taken from before that.
    waiting_us = await awaiting_analysis(db, patient_id, to_us(night.start), to_us(night.end))
    doubtful = [(first_us // US_PER_S, last_us // US_PER_S + 1) for first_us, last_us in waiting_us]
    if cursor_s := await db.scalar(select(monitors.c.cursor_s).where(monitors.c.patient_id == patient_id)):
        doubtful.append((settled_until_s(cursor_s), cursor_s))
    rows = await db.execute(cycles.pieces(patient_id, Cycle.BEAT, night.start, night.end + timedelta(seconds=PIECE_S)))
    pieces = [cycles.unpack(row, origin_s) for row in rows if row.kind in PRECISION]
    left_out = {
        end_s - origin_s
        for first_s, last_s in doubtful
        for end_s in range(first_s // PIECE_S * PIECE_S + PIECE_S, last_s + PIECE_S, PIECE_S)
    }
    # Where one device followed another, their channels were numbered, and the night has joined them.
    names = {signal.name for signal in signals}
    left_out |= {piece.end_s for piece in pieces if piece.source not in names}
    return [replace(p, times_s=p.times_s - fraction_us / US_PER_S) for p in pieces if p.end_s not in left_out]
