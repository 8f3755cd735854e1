"""Limits on each caller's requests, counted in this replica's memory.

Nobody's flood may keep a clinician from an alert. So a valid token is always counted as its user, wherever it comes
from; acting on alerts and signing in have allowances of their own; and no caller can take the whole connection pool.
"""

import asyncio
import math
import re
import time
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import IPv6Address, ip_address
from typing import Any
from uuid import UUID

from fastapi import FastAPI, HTTPException, Request
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException as StarletteHTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from vitalward_services.api.access.calls import SESSION_COOKIE
from vitalward_services.api.oversight.metrics import is_metrics_token
from vitalward_services.store.credentials import digest, users_of_digests
from vitalward_services.store.database import UNAVAILABLE

MINUTE_S = 60.0
# So many of one caller's requests use the database, and the rest wait. One more than the uploads that a replica takes,
# so that a further one is refused and not kept waiting.
AT_ONCE = 5
MOST_OPEN = 5000  # those that wait, and event streams
FORGET_EVERY_S = 10.0
LOOK_UP_PAUSE_S = 0.02
LOOK_UP_WITHIN_S = 2.0

_OWN_ALLOWANCES = re.compile(
    r"(?P<alerts>/v1/alerts/[^/]+/(acknowledge|clear|mark-false))|(?P<sign_in>/v1/sessions)"
    r"|(?P<help>/v1/pairings/current/help)"
    r"|(?P<page>/|/web/.*)|(?P<checks>/health|/ready)"
    r"|(?P<uploads>/v1/patients/[^/]+/uploads)"  # each keeps its turn for minutes, which must not stop a ward page
)


@dataclass
class Allowance:
    """A minute's requests may come at once, and are given back evenly."""

    per_minute: int
    spent: float = 0.0
    spent_at_s: float = 0.0
    running: int = 0
    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(AT_ONCE))

    def owed(self, now_s: float) -> float:
        return max(self.spent - (now_s - self.spent_at_s) * self.per_minute / MINUTE_S, 0.0)

    def spend(self, now_s: float) -> float:
        """0 if a request may pass. If not, the seconds until one may; a refused one costs nothing."""
        wanted = self.owed(now_s) + 1
        if wanted > self.per_minute:
            return (wanted - self.per_minute) * MINUTE_S / self.per_minute
        self.spent, self.spent_at_s = wanted, now_s
        return 0.0


def install(app: FastAPI) -> None:
    app.add_middleware(_RequestLimits, api=app)


class _RequestLimits:
    def __init__(self, app: ASGIApp, api: FastAPI) -> None:
        self._app, self._api = app, api
        self._owners = _TokenOwners(api)
        self._allowances: dict[Hashable, Allowance] = {}
        self._forgotten_at_s = time.monotonic()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        allowance = await self._allowance(request)
        if allowance.running >= MOST_OPEN:
            return await self._refuse(request, send, f"{MOST_OPEN} at once", 1)
        if wait_s := math.ceil(allowance.spend(time.monotonic())):
            return await self._refuse(request, send, f"{allowance.per_minute} a minute", wait_s)
        request.state.turns = allowance.turns
        allowance.running += 1
        try:
            await self._app(scope, receive, send)
        finally:
            allowance.running -= 1

    async def _refuse(self, request: Request, send: Send, limit: str, wait_s: int) -> None:
        detail = f"too many requests: the limit is {limit}, so try again in {wait_s} s"
        refusal = HTTPException(429, detail, {"Retry-After": str(wait_s)})
        as_answer: Any = self._api.exception_handlers[StarletteHTTPException]  # a problem, or FHIR's outcome
        answer = await as_answer(request, refusal)
        await answer(request.scope, request.receive, send)

    async def _allowance(self, request: Request) -> Allowance:
        settings = self._api.state.settings
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        token = (scheme.lower() == "bearer" and bearer.strip()) or request.cookies.get(SESSION_COOKIE)
        self._forget()
        caller: Hashable = None
        if token:
            caller = "metrics" if is_metrics_token(token, settings) else await self._owners.of(token)
        purpose = _OWN_ALLOWANCES.fullmatch(request.scope["path"])
        key = (caller or _network(request), purpose and purpose.lastgroup)
        if key not in self._allowances:
            per_minute = settings.caller_requests_per_minute if caller else settings.anonymous_requests_per_minute
            self._allowances[key] = Allowance(per_minute)
        return self._allowances[key]

    def _forget(self) -> None:
        now_s = time.monotonic()
        if now_s - self._forgotten_at_s > FORGET_EVERY_S:
            self._forgotten_at_s = now_s
            self._allowances = {key: one for key, one in self._allowances.items() if one.running or one.owed(now_s)}
            self._owners.forget()


class _TokenOwners:
    """Whose a token is, for counting only: `access` checks it afresh. Any flood of unknown ones shares one query."""

    def __init__(self, api: FastAPI) -> None:
        self._api = api
        self._known: dict[bytes, UUID] = {}
        self._asked: set[bytes] = set()
        self._next: asyncio.Task[dict[bytes, UUID]] | None = None
        self._one_at_a_time = asyncio.Lock()
        self._looked_at_s = -math.inf

    async def of(self, token: str) -> UUID | None:
        if (key := digest(token)) in self._known:
            return self._known[key]
        self._asked.add(key)
        self._next = self._next or asyncio.create_task(self._look_up())
        return (await asyncio.shield(self._next)).get(key)

    def forget(self) -> None:
        self._known = {}

    async def _look_up(self) -> dict[bytes, UUID]:
        async with self._one_at_a_time:
            await asyncio.sleep(max(self._looked_at_s + LOOK_UP_PAUSE_S - time.monotonic(), 0))
            asked, self._asked, self._next = self._asked, set(), None
            found = {}
            with suppress(*UNAVAILABLE, PoolTimeoutError):  # the request itself will say so
                async with asyncio.timeout(LOOK_UP_WITHIN_S), self._api.state.engine.connect() as db:
                    found = await users_of_digests(db, list(asked))
            self._known |= found
            self._looked_at_s = time.monotonic()
            return found


def _network(request: Request) -> Hashable:
    """An IPv6 host can choose among all the addresses of its /64."""
    host = request.client.host if request.client else ""
    with suppress(ValueError):
        if isinstance(address := ip_address(host), IPv6Address):
            return str(address.ipv4_mapped) if address.ipv4_mapped else address.packed[:8]
    return host
