"""The one way in for readings, and what must follow from each."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from pydantic_core import to_json
from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert

from vitalward_services.api.access.calls import Record
from vitalward_services.api.readings import warnings
from vitalward_services.api.readings.values import Values
from vitalward_services.store import digests, filed
from vitalward_services.store.conditions import ClearedReason
from vitalward_services.store.credentials import digest
from vitalward_services.store.database import Db
from vitalward_services.store.filed import Figure
from vitalward_services.store.tables import readings


class Source(StrEnum):
    DEVICE = "device"
    PATIENT = "patient"
    CLINICIAN = "clinician"  # or a program with a clinician's token


async def keep(db: Db, patient_id: UUID, time: datetime, values: Values, same_as: object, **about: Any) -> Record:
    """One that comes again with an equal `same_as` is the one that is there."""
    key = digest(to_json(same_as).decode())
    await warnings.take_turn(db, patient_id)
    new = insert(readings).values(patient_id=patient_id, digest=key, time=time, **values.given(), **about)
    new = new.values(created_at=func.clock_timestamp()).on_conflict_do_nothing()
    if reading := (await db.execute(new.returning(readings))).first():
        await _follow(db, reading)
    return reading or (await db.execute(select(readings).where(readings.c.digest == key))).one()


async def strike_out(db: Db, reading: Record, *, by: UUID, reason: str | None) -> Record:
    await warnings.take_turn(db, reading.patient_id)
    striking = update(readings).where(readings.c.id == reading.id, readings.c.struck_at.is_(None))
    striking = striking.values(struck_at=func.clock_timestamp(), struck_by=by, struck_reason=reason)
    if reading.entered_by:  # so that a clinician can enter it again. A gateway's resend must not bring it back.
        striking = striking.values(digest=reading.id.bytes)
    if struck := (await db.execute(striking.returning(readings))).first():
        await _follow(db, struck)
    return struck or reading


async def _follow(db: Db, reading: Record) -> None:
    if reading.weight_kg:
        await digests.request(db, reading.patient_id, [reading.time])
    why = ClearedReason.STRUCK_OUT if reading.struck_at else None
    score = await warnings.score_afresh(db, reading.patient_id, why)
    at, figures = reading.created_at, []
    if not reading.struck_at and any(part.time == reading.time and not part.stale for part in score.parts):
        figures.append(Figure("news2", at, at, score.total, {"missing": score.missing}))
    await filed.replace(db, reading.patient_id, ["news2"], (at, at + at.resolution), figures)
