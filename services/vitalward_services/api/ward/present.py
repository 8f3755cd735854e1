"""What the event streams tell with each heartbeat. It is read once for all who see the same patients."""

import asyncio
import json
import math
import time
from collections.abc import Hashable
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID
from weakref import WeakValueDictionary

from fastapi import Request
from sqlalchemy import ColumnElement, func, select, union_all

from vitalward.vocabulary import Metric
from vitalward_services.api.access.calls import User, callers_turn, connection
from vitalward_services.api.measurements.latest import WARD_METRICS, latest_vitals
from vitalward_services.store.database import Db
from vitalward_services.store.tables import early_warnings, monitors, patients, silences

RECENT = timedelta(seconds=10)


class Present(NamedTuple):
    revision: str
    events: dict[str, str]  # each by what makes it news


class View:
    """The patients whom a user sees, or one of them."""

    def __init__(self, user: User, patient_id: UUID | None) -> None:
        self.which = [user.sees(patients.c.team_id), *([patients.c.id == patient_id] if patient_id else [])]
        self._metrics = list(Metric) if patient_id else WARD_METRICS
        self._reading, self._read_at, self._present = asyncio.Lock(), -math.inf, Present("", {})

    async def read(self, request: Request, since: float) -> Present:
        """As it was at that monotonic time, or later."""
        async with callers_turn(request), self._reading:  # in this order, or one caller's flood would hold up all
            if self._read_at < since:
                began = time.monotonic()
                async with connection(request) as db:
                    events = await self._vitals(db) | await self._scores(db)
                    self._read_at, self._present = began, Present(await _revision(db, self.which), events)
            return self._present

    async def _vitals(self, db: Db) -> dict[str, str]:
        latest = await latest_vitals(db, self._metrics, *self.which, monitors.c.advanced_at > func.now() - RECENT)
        return {
            f"{vital.patient_id.int} {vital.metric} {vital.time.timestamp()}": (
                f"event: vital\ndata: {vital.model_dump_json()}\n\n"
            )
            for vital in latest
        }

    async def _scores(self, db: Db) -> dict[str, str]:
        query = select(*early_warnings.c["patient_id", "changed_at", "brief"]).join(patients)
        lately = await db.execute(query.where(early_warnings.c.changed_at > func.now() - RECENT, *self.which))
        return {
            f"{id_} {at}": f"event: news2\ndata: {json.dumps({'patient_id': str(id_), 'news2': brief})}\n\n"
            for id_, at, brief in lately
        }


_open_views = WeakValueDictionary[Hashable, View]()  # each for as long as a stream holds it


def view_of(request: Request, user: User, patient_id: UUID | None) -> View:
    key = (request.app, user.role, user.team_id, patient_id)
    return _open_views.get(key) or _open_views.setdefault(key, View(user, patient_id))


async def _revision(db: Db, which: list[ColumnElement[bool]]) -> str:
    """A checksum of what no event tells. A silence counts for a while after its end, so a short one is not missed."""
    lately = silences.c.until > func.now() - RECENT
    facts = union_all(
        select(func.concat(patients.c.id, patients.c.name, patients.c.discharged_at).label("fact")).where(*which),
        select(func.concat(silences.c.id, silences.c.until)).join_from(silences, patients).where(lately, *which),
    ).subquery()
    return str(await db.scalar(select(func.coalesce(func.sum(func.hashtextextended(facts.c.fact, 0)), 0))))
