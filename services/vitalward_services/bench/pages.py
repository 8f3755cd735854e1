"""Open ward pages, with no browser: each holds the event stream and makes the requests that services/ward does."""

import asyncio
import json
import math
import random
import re
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from multiprocessing.connection import Connection as Pipe
from typing import Any

import httpx

# The page's own figures, from live/connection.js, shell/server-state.js and pages/ward/sparklines.js.
RELOAD_EVERY_S, STATUS_EVERY_S, TRENDS_EVERY_S = 30, 2, 15
ANSWER_WITHIN_S, SILENT_FOR_S, RETRY_AFTER_S = 20, 7, 2
TREND_PERIOD, TREND_POINTS = timedelta(minutes=15), 90
TILES_IN_VIEW = 24
KEEP_IDLE_S = 3  # less than the API does: a browser tries again on a connection that has just been closed
HEARTBEAT = re.compile(rb"event: heartbeat\ndata: (.*)\n")


@dataclass
class Tally:
    requests: int = 0
    heartbeats: int = 0
    failures: Counter[str] = field(default_factory=Counter)  # by path and cause


def run_pages(api_url: str, tokens: list[str], seconds: int, parent: Pipe) -> None:
    """Tells the parent when it is ready, is told when to start, and answers with the Tally."""

    async def run() -> Tally:
        tally = Tally()
        pages = [_Page(api_url, tally) for _ in tokens]
        for page, token in zip(pages, tokens, strict=True):
            await page.sign_in(token)
        parent.send("ready")
        until_s = parent.recv() + seconds
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(page.stay_open(n / len(pages) * STATUS_EVERY_S)) for n, page in enumerate(pages)]
            await asyncio.sleep(until_s - time.time())
            for task in tasks:
                task.cancel()
        return tally

    parent.send(asyncio.run(run()))
    parent.recv()  # its CPU time is read while it lives


class _Page:
    def __init__(self, api_url: str, tally: Tally) -> None:
        limits = httpx.Limits(keepalive_expiry=KEEP_IDLE_S)
        self._api = httpx.AsyncClient(base_url=f"{api_url}/v1", trust_env=False, timeout=ANSWER_WITHIN_S, limits=limits)
        self._api.headers["x-requested-with"] = "Vitalward"
        self._tally, self._outdated, self._loaded = tally, asyncio.Event(), asyncio.Event()
        self._in_view: list[str] = []

    async def sign_in(self, token: str) -> None:
        session = await self._api.post("sessions/from-token", headers={"authorization": f"Bearer {token}"})
        self._api.headers["x-acting-as"] = session.raise_for_status().json()["user_id"]

    async def stay_open(self, after_s: float) -> None:
        await asyncio.sleep(after_s)
        async with asyncio.TaskGroup() as group:
            group.create_task(self._repeat(self._follow, RETRY_AFTER_S))
            group.create_task(self._repeat(self._load_ward, 0))
            group.create_task(self._repeat(lambda: self._get("status"), STATUS_EVERY_S))
            await self._loaded.wait()
            await self._repeat(self._load_trends, TRENDS_EVERY_S)

    async def _repeat(self, work: Callable[[], Awaitable[object]], every_s: float) -> None:
        while True:
            began = time.monotonic()
            try:
                await work()
            except httpx.HTTPError as error:
                cause = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
                self._tally.failures[f"{error.request.url.path}: {cause}"] += 1
            await asyncio.sleep(began + every_s - time.monotonic())

    async def _follow(self) -> None:
        """Only heartbeats are parsed, as a page's own work is done on another machine."""
        revision, reload_at, unread = None, -math.inf, b""
        async with self._api.stream("GET", "events", timeout=SILENT_FOR_S) as stream:
            async for received in stream.raise_for_status().aiter_raw():
                events, _, unread = (unread + received).rpartition(b"\n\n")
                for beat in map(json.loads, HEARTBEAT.findall(events + b"\n")):
                    self._tally.heartbeats += 1
                    if beat["revision"] != revision or time.monotonic() >= reload_at:
                        revision, reload_at = (
                            beat["revision"],
                            time.monotonic() + RELOAD_EVERY_S * random.uniform(0.5, 1.5),
                        )
                        self._outdated.set()
        raise httpx.ReadError("the event stream has ended", request=stream.request)

    async def _load_ward(self) -> None:
        await self._outdated.wait()
        self._outdated.clear()
        page = await self._get("ward")
        self._in_view = [bed["id"] for bed in page["items"][:TILES_IN_VIEW]]
        while page["next"]:
            page = await self._get("ward", cursor=page["next"])
        self._loaded.set()

    async def _load_trends(self) -> None:
        now = datetime.now(UTC)
        period = {"from": (now - TREND_PERIOD).isoformat(), "to": now.isoformat(), "points": TREND_POINTS}
        await self._get("trends", patient_id=self._in_view, metric="heart_rate", **period)

    async def _get(self, path: str, **query: Any) -> Any:
        self._tally.requests += 1
        return (await self._api.get(path, params=query)).raise_for_status().json()
