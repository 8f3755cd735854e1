"""Alerts and the newest vitals as server-sent events."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from sqlalchemy import ColumnElement, func, select, union_all

from vitalward.vocabulary import Metric
from vitalward_services.api.access.calls import Reader, User, connection, find_patient
from vitalward_services.api.measurements.latest import WARD_METRICS, latest_vitals
from vitalward_services.store.credentials import user_of_token
from vitalward_services.store.database import UNAVAILABLE, Db
from vitalward_services.store.tables import alert_events, alerts, early_warnings, monitors, patients, silences

router = APIRouter(tags=["ward"])

TURN_S = 0.5
TURNS_PER_BEAT = 4  # vitals come every 2 s
EVENTS_PER_TURN = 500
RECENT = timedelta(seconds=10)

EventId = Annotated[int | None, Query(ge=0, lt=2**63, description="Resume after this event.")]


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


_EVENT = {
    "type": "object",
    "required": ["event", "data"],
    "properties": {
        "id": {"type": "string"},
        "event": {"type": "string"},
        "data": {"type": "string", "contentMediaType": "application/json"},
    },
}


@router.get(
    "/events", response_class=Response, responses={200: {"content": {EventStream.media_type: {"schema": _EVENT}}}}
)
async def stream_events(
    call: Reader,
    request: Request,
    patient_id: UUID | None = None,
    after: EventId = None,
    last_event_id: Annotated[int | None, Header(ge=0, lt=2**63, description="The same, as browsers send it.")] = None,
) -> EventStream:
    """Events about the caller's patients, or about one.

    - `alert.raised` and the other `alert.*` events carry the alert. Resuming loses none of them.
    - `vital` carries a patient's newest window of a metric. Those missed are not repeated: read `/vitals`.
    - `news2` carries a `patient_id` and their `news2`, as in `/ward`, when that changes.
    - `heartbeat` comes first and then every 2 s, with the server's `time`. Without it, the connection is lost.
      Its `user` is whose stream this is. Its `revision` changes when a patient comes, goes or is renamed, or a silence
      begins or is ended: read `/ward` again then.
    """
    if patient_id:
        await find_patient(patient_id, call)
    newest = await call.db.scalar(select(func.coalesce(func.max(alert_events.c.id), 0))) or 0
    resumed = last_event_id if last_event_id is not None else after
    follower = _Follower(call.token, patient_id, newest if resumed is None else min(resumed, newest))
    headers = {"cache-control": "no-store", "x-accel-buffering": "no"}
    return EventStream(follower.follow(request), headers=headers)


async def _revision(db: Db, which: list[ColumnElement[bool]]) -> str:
    """A checksum of what no event tells. A silence counts for a while after its end, so a short one is not missed."""
    lately = silences.c.until > func.now() - RECENT
    facts = union_all(
        select(func.concat(patients.c.id, patients.c.name, patients.c.discharged_at).label("fact")).where(*which),
        select(func.concat(silences.c.id, silences.c.until)).join_from(silences, patients).where(lately, *which),
    ).subquery()
    return str(await db.scalar(select(func.coalesce(func.sum(func.hashtextextended(facts.c.fact, 0)), 0))))


class _Follower:
    def __init__(self, token: str, patient_id: UUID | None, last_id: int) -> None:
        self._token, self._patient_id, self._last_id = token, patient_id, last_id
        self._told: dict[tuple[UUID, Metric], datetime] = {}
        self._scored: set[tuple[UUID, datetime]] = set()

    async def follow(self, request: Request) -> AsyncIterator[str]:
        yield "retry: 1000\n\n"
        with suppress(*UNAVAILABLE):  # ending the stream is how the client learns of it
            for turn in count():
                # Shielded: a client that leaves cancels this, which must not cut a pooled connection off mid-query.
                messages = await asyncio.shield(self._turn(request, with_vitals=turn % TURNS_PER_BEAT == 0))
                if messages is None:
                    return
                if messages:
                    yield "".join(messages)
                await asyncio.sleep(TURN_S)

    async def _turn(self, request: Request, *, with_vitals: bool) -> list[str] | None:
        async with connection(request) as db:
            # Asked each time, so that a revoked token or a move to another team takes effect in an open stream too.
            row = await user_of_token(db, self._token)
            if row is None:
                return None
            which = [User.of(row).sees(patients.c.team_id)]
            if self._patient_id:
                which.append(patients.c.id == self._patient_id)
            if not with_vitals:
                return await self._alerts(db, which)
            user = {name: row._mapping[name] for name in ("id", "name", "role", "team_id")}
            revision = await _revision(db, which)
            beat = json.dumps({"time": datetime.now(UTC).isoformat(), "user": user, "revision": revision}, default=str)
            messages = [f"id: {self._last_id}\nevent: heartbeat\ndata: {beat}\n\n"]
            return (
                messages + await self._alerts(db, which) + await self._vitals(db, which) + await self._scores(db, which)
            )

    async def _alerts(self, db: Db, which: list[ColumnElement[bool]]) -> list[str]:
        query = select(alert_events).select_from(alert_events.join(alerts).join(patients))
        query = query.where(alert_events.c.id > self._last_id, *which).order_by(alert_events.c.id)
        events = (await db.execute(query.limit(EVENTS_PER_TURN))).all()
        if events:
            self._last_id = events[-1].id
        return [f"id: {event.id}\nevent: {event.type}\ndata: {json.dumps(event.alert)}\n\n" for event in events]

    async def _vitals(self, db: Db, which: list[ColumnElement[bool]]) -> list[str]:
        metrics = list(Metric) if self._patient_id else WARD_METRICS
        latest = await latest_vitals(db, metrics, *which, monitors.c.advanced_at > func.now() - RECENT)
        news = [vital for vital in latest if self._told.get((vital.patient_id, vital.metric)) != vital.time]
        self._told = {(vital.patient_id, vital.metric): vital.time for vital in latest}
        return [f"event: vital\ndata: {vital.model_dump_json()}\n\n" for vital in news]

    async def _scores(self, db: Db, which: list[ColumnElement[bool]]) -> list[str]:
        query = select(*early_warnings.c["patient_id", "changed_at", "brief"]).join(patients)
        lately = (await db.execute(query.where(early_warnings.c.changed_at > func.now() - RECENT, *which))).all()
        news = [{"patient_id": str(id_), "news2": brief} for id_, at, brief in lately if (id_, at) not in self._scored]
        self._scored = {(id_, at) for id_, at, _ in lately}
        return [f"event: news2\ndata: {json.dumps(each)}\n\n" for each in news]
