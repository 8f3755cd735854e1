"""Calls an outside URL for as long as an alarm could get through. Whoever stops being called raises the alarm."""

import httpx
import structlog
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.store import watching
from vitalward_services.store.heartbeats import Part

log = structlog.get_logger()

ANSWER_WITHIN_S = 10.0


class OutsideHeartbeat:
    def __init__(self, engine: AsyncEngine, url: str) -> None:
        self._engine, self._url = engine, url
        self._client = httpx.AsyncClient(timeout=ANSWER_WITHIN_S, verify=httpx.create_ssl_context(), trust_env=False)

    async def close(self) -> None:
        await self._client.aclose()

    async def call_if_all_works(self) -> None:
        async with self._engine.connect() as db:
            verdict = await watching.judge(db)
        if verdict.faults or not verdict.works(Part.BATCH):
            log.warning("heartbeat withheld", faults=",".join(verdict.faults) or "no batch worker")
            return
        try:
            async with self._client.stream("GET", self._url) as answer:  # the body is of no use, and may be endless
                if not answer.is_success:
                    log.warning("heartbeat refused", status=answer.status_code)
        except httpx.HTTPError as error:
            log.warning("heartbeat not sent", error=type(error).__name__)
