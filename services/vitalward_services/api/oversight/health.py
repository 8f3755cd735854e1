"""Whether the server is watching: for load balancers, health checks and the ward's bar. It names no patient."""

import asyncio
from datetime import datetime
from typing import Literal

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field

from vitalward_services.api.access.calls import SESSION_COOKIE, Bearer, User, connection, visible_patients
from vitalward_services.api.http import problems
from vitalward_services.api.notifications.failures import undelivered_since, unreached_since
from vitalward_services.store import watching
from vitalward_services.store.credentials import user_of_token
from vitalward_services.store.database import UNAVAILABLE, is_disk_full
from vitalward_services.store.heartbeats import Part
from vitalward_services.store.watching import Fault

router = APIRouter(tags=["health"], responses=problems.documented(429))

ANSWER_WITHIN_S = 8.0
_FAULTS = "Why alarms may not arrive, causes first. Empty while the server is watching."


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    parts: dict[Part, bool] = Field(description="Whether ingest and each queue are doing their work.")
    faults: list[Fault] = Field(description=_FAULTS)


class Status(BaseModel):
    faults: list[Fault] = Field(description=_FAULTS)
    undelivered_since: datetime | None = Field(description="Since when a webhook is failing or disabled.")
    unreached_since: datetime | None = Field(description="Since when mail or push to a colleague is failing.")


@router.get("/health")
async def read_health() -> Health:
    """The process answers."""
    return Health(status="ok")


@router.get("/ready", responses=problems.documented(503))
async def read_readiness(request: Request) -> Readiness:
    """The database answers and has room. Dead workers leave the API ready, as it must then raise the alarm."""
    async with asyncio.timeout(ANSWER_WITHIN_S), connection(request) as db:
        verdict = await watching.judge(db)
    if Fault.DISK_FULL in verdict.faults:
        raise HTTPException(503, "the database's disk is full: free some space, and monitoring resumes by itself")
    parts: dict[Part, bool] = {part: verdict.works(part) for part in Part if part is not Part.API}
    return Readiness(status="ok", parts=parts, faults=verdict.faults)


@router.get("/v1/status", responses=problems.documented(401, 503))
async def read_status(request: Request, bearer: Bearer) -> Status:
    """Whether alarms about the caller's patients get through. It leaves no audit entry, so a full disk can be told."""
    try:
        return await _status(request, bearer.credentials if bearer else request.cookies.get(SESSION_COOKIE))
    except UNAVAILABLE as error:
        if not is_disk_full(error):
            raise
        # PostgreSQL may need room even to open a connection. `/ready` tells anyone as much.
        return Status(faults=[Fault.DISK_FULL], undelivered_since=None, unreached_since=None)


async def _status(request: Request, token: str | None) -> Status:
    async with asyncio.timeout(ANSWER_WITHIN_S), connection(request) as db:
        row = await user_of_token(db, token) if token else None
        if row is None:
            raise HTTPException(401, "sign in, or send a valid token", {"WWW-Authenticate": "Bearer"})
        user = User.of(row)
        verdict = await watching.judge(db, visible_patients(user))
        failing = {
            "undelivered_since": await undelivered_since(db, user),
            "unreached_since": await unreached_since(db, user),
        }
        return Status(faults=verdict.faults, **failing)
