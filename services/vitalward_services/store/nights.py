"""Replacing and deleting nights, so that the daily values and hospitals' records follow."""

from typing import Any

from sqlalchemy import ColumnElement, Row, delete

from vitalward_services.store import digests, filed
from vitalward_services.store.database import Db
from vitalward_services.store.tables import nights

FORMER = "night "  # and its id: the code under which `filed` keeps the figures that a night has had


async def note_replaced(db: Db, night: Row[Any]) -> None:
    had = {name: value for name, value in night.summary.items() if value is not None}
    await filed.note_replaced(db, night.patient_id, [(f"{FORMER}{night.id}", night.start, night.end, had)])
    await digests.request(db, night.patient_id, [night.end])


async def delete_nights(db: Db, *which: ColumnElement[bool]) -> None:
    deletion = delete(nights).where(*which).returning(*nights.c["id", "patient_id", "start", "end", "summary"])
    for night in (await db.execute(deletion)).all():
        await note_replaced(db, night)
