"""Empties the outbox. Each endpoint has its own places, so a slow one delays no other."""

import asyncio
from collections import Counter
from datetime import timedelta
from http import HTTPStatus
from typing import Any
from uuid import UUID

import structlog
from sqlalchemy import exists, func, insert, select, update
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.api.access.calls import Record
from vitalward_services.api.notifications.people import Way
from vitalward_services.api.notifications.sender import ATTEMPT_S, Outcome
from vitalward_services.api.notifications.ways import Ways
from vitalward_services.store.database import UNAVAILABLE
from vitalward_services.store.tables import deliveries, delivery_attempts, webhooks

log = structlog.get_logger()

QUICK_ATTEMPTS = 4
# The first four attempts fit into the 10 s promise; the last comes after about three days.
RETRY_AFTER_S = (0.5, 1, 2, 4, 8, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 18_000, 36_000, 86_400, 86_400)
LONGEST_RETRY_AFTER_S = 3600
LEASE = timedelta(seconds=ATTEMPT_S + 5)  # then another replica takes over from one that died in mid-attempt

_IS_DUE = deliveries.c.next_attempt_at <= func.now()
_IS_URGENT = deliveries.c.urgent & (deliveries.c.attempts < QUICK_ATTEMPTS)
# The attempts at one time that an endpoint gets. Each lane has places that those below it cannot fill, so a new
# alarm waits neither for old failures nor for an outage's thousands of technical alerts.
LANES = (
    (_IS_URGENT & ~deliveries.c.technical, 32),
    (_IS_URGENT & deliveries.c.technical, 24),
    (~_IS_URGENT, 8),
)
_WITH_WORK = select(webhooks).where(
    webhooks.c.disabled_at.is_(None), exists().where(deliveries.c.webhook_id == webhooks.c.id, _IS_DUE)
)


class Dispatcher:
    def __init__(self, engine: AsyncEngine, ways: Ways) -> None:
        self._engine, self._ways = engine, ways
        self._busy = Counter[UUID]()
        self._attempts: set[asyncio.Task[None]] = set()

    async def start_due(self) -> None:
        """Begin every attempt that is due and has a place, without waiting for any."""
        claimed = []
        async with self._engine.begin() as db:
            for webhook in await db.execute(_WITH_WORK):
                rows: list[Record] = []
                for lane, places in LANES:
                    if (free := places - self._busy[webhook.id] - len(rows)) > 0:
                        rows += sorted(await db.execute(_claim(webhook.id, lane, free)), key=lambda row: row.created_at)
                claimed += [(webhook, row) for row in rows]
        for webhook, delivery in claimed:
            self._busy[webhook.id] += 1
            attempt = asyncio.create_task(self._attempt(webhook, delivery))
            self._attempts.add(attempt)
            attempt.add_done_callback(self._attempts.discard)

    async def close(self) -> None:
        if self._attempts:
            _, unfinished = await asyncio.wait(self._attempts, timeout=2)
            for attempt in unfinished:
                attempt.cancel()
        await self._ways.close()

    async def _attempt(self, webhook: Record, delivery: Record) -> None:
        try:
            await self._record(webhook, delivery, await self._ways.attempt(webhook, delivery))
        except UNAVAILABLE as error:
            log.warning("attempt not recorded, so it will be made again", delivery_id=delivery.id, error=str(error))
        finally:
            self._busy[webhook.id] -= 1

    async def _record(self, webhook: Record, delivery: Record, outcome: Outcome) -> None:
        result: dict[str, Any] = {"next_attempt_at": None}
        if outcome.delivered:
            result["delivered_at"] = func.now()
        else:
            log.warning(
                f"{webhook.way} not delivered", delivery_id=delivery.id, status=outcome.status, error=outcome.error
            )
            if delivery.attempts <= len(RETRY_AFTER_S):
                wait_s = max(RETRY_AFTER_S[delivery.attempts - 1], min(outcome.retry_after_s, LONGEST_RETRY_AFTER_S))
                result["next_attempt_at"] = func.now() + timedelta(seconds=wait_s)
        async with self._engine.begin() as db:
            if outcome.status == HTTPStatus.GONE or (
                outcome.status == HTTPStatus.NOT_FOUND and webhook.way == Way.PUSH
            ):
                await db.execute(
                    update(webhooks).where(webhooks.c.id == delivery.webhook_id).values(disabled_at=func.now())
                )
                result["next_attempt_at"] = None
            changed = await db.execute(update(deliveries).where(deliveries.c.id == delivery.id).values(result))
            if changed.rowcount:  # else its endpoint was deleted meanwhile
                attempt = {"delivery_id": delivery.id, "status": outcome.status, "error": outcome.error}
                await db.execute(insert(delivery_attempts).values(attempt))


def _claim(webhook_id: UUID, which: Any, count: int) -> Any:
    due = select(deliveries.c.id).where(deliveries.c.webhook_id == webhook_id, _IS_DUE, which)
    first = due.order_by(deliveries.c.next_attempt_at).limit(count).with_for_update(skip_locked=True).cte()
    leased = {"next_attempt_at": func.now() + LEASE, "attempts": deliveries.c.attempts + 1}
    return update(deliveries).where(deliveries.c.id == first.c.id).values(leased).returning(deliveries)
