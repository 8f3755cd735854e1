"""Alerts and the newest vitals as server-sent events."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Container
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from sqlalchemy import ColumnElement, func, select

from vitalward_services.api.access.calls import Reader, User, connection, find_patient
from vitalward_services.api.ward.present import View, view_of
from vitalward_services.store.credentials import user_of_token
from vitalward_services.store.database import UNAVAILABLE, Db
from vitalward_services.store.tables import alert_events, alerts, patients

router = APIRouter(tags=["ward"])

TURN_S = 0.5
BEAT_S = 2.0  # as often as vitals come
EVENTS_PER_TURN = 500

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


class _Follower:
    def __init__(self, token: str, patient_id: UUID | None, last_id: int) -> None:
        self._token, self._patient_id, self._last_id = token, patient_id, last_id
        self._told: Container[str] = ()
        self._view: View | None = None  # held, so that it lasts

    async def follow(self, request: Request) -> AsyncIterator[str]:
        yield "retry: 1000\n\n"
        beat_at = time.monotonic()
        with suppress(*UNAVAILABLE):  # ending the stream is how the client learns of it
            while True:
                now = time.monotonic()
                last_beat_at = max(beat_at, now - now % BEAT_S) if now >= beat_at else None
                # Shielded: a client that leaves cancels this, which must not cut a pooled connection off mid-query.
                messages = await asyncio.shield(self._turn(request, last_beat_at))
                if messages is None:
                    return
                if messages:
                    yield "".join(messages)
                # All streams keep one time, so that they can share what is read.
                beat_at = now - now % BEAT_S + BEAT_S
                await asyncio.sleep(TURN_S - time.monotonic() % TURN_S)

    async def _turn(self, request: Request, beat_at: float | None) -> list[str] | None:
        resumed_id = self._last_id
        async with connection(request) as db:
            # Asked each time, so that a revoked token or a move to another team takes effect in an open stream too.
            row = await user_of_token(db, self._token)
            if row is None:
                return None
            view = self._view = view_of(request, User.of(row), self._patient_id)
            messages = await self._alerts(db, view.which)
        if beat_at is None:
            return messages
        revision, events = await view.read(request, beat_at)
        messages += [event for key, event in events.items() if key not in self._told]
        self._told = events
        user = {name: row._mapping[name] for name in ("id", "name", "role", "team_id")}
        beat = json.dumps({"time": datetime.now(UTC).isoformat(), "user": user, "revision": revision}, default=str)
        return [f"id: {resumed_id}\nevent: heartbeat\ndata: {beat}\n\n", *messages]

    async def _alerts(self, db: Db, which: list[ColumnElement[bool]]) -> list[str]:
        query = select(alert_events).select_from(alert_events.join(alerts).join(patients))
        query = query.where(alert_events.c.id > self._last_id, *which).order_by(alert_events.c.id)
        events = (await db.execute(query.limit(EVENTS_PER_TURN))).all()
        if events:
            self._last_id = events[-1].id
        return [f"id: {event.id}\nevent: {event.type}\ndata: {json.dumps(event.alert)}\n\n" for event in events]
