"""The ingest process: broker in, batches to PostgreSQL, receipts and wake-ups out."""

import asyncio
import gc
import time
from collections.abc import Sequence
from contextlib import suppress

import structlog
from sqlalchemy import select

from vitalward_services.ingest.admission import Message
from vitalward_services.ingest.batches import store_batch
from vitalward_services.ingest.inbox import Inbox
from vitalward_services.ingest.link import Link
from vitalward_services.ingest.presence import Presence
from vitalward_services.settings import Settings
from vitalward_services.store import heartbeats, totals
from vitalward_services.store.database import UNAVAILABLE, open_database
from vitalward_services.store.totals import Total
from vitalward_services.wakeups import LiveWaker

log = structlog.get_logger()

# What each chunk pays in delay, so that many share a transaction. Under load the CPU is worth more than the time.
BATCH_EVERY_S, UNDER_LOAD_EVERY_S = 0.1, 0.25
MANY_GATEWAYS = 40


class Ingest:
    def __init__(self, settings: Settings) -> None:
        self._engine = open_database(settings, prompt=True)
        self._waker = LiveWaker(settings)
        self._inbox = Inbox(settings.gateway_messages_per_s)
        self._presence = Presence(settings)
        self._link = Link(settings, self._inbox)

    async def run(self, stopping: asyncio.Event) -> None:
        gc.freeze()  # or each full collection would walk all that has been imported
        beside = [asyncio.create_task(self._link.run()), asyncio.create_task(self._beat())]
        try:
            while not (stopping.is_set() or any(task.done() for task in beside)):
                began = time.monotonic()
                if batch := self._inbox.take():
                    await self._store(batch, stopping)
                under_load = len({message.gateway_id for message in batch}) > MANY_GATEWAYS
                await asyncio.sleep(began + (UNDER_LOAD_EVERY_S if under_load else BATCH_EVERY_S) - time.monotonic())
        finally:
            for task in beside:
                task.cancel()
            with suppress(asyncio.CancelledError):
                await asyncio.gather(*beside)  # raises what has ended one of them early
            await self._engine.dispose()

    async def _store(self, batch: Sequence[Message], stopping: asyncio.Event) -> None:
        while not stopping.is_set():
            try:
                async with self._engine.begin() as db:
                    stored = await store_batch(db, batch, self._presence)
            except Exception:
                if not await self._database_answers():
                    await asyncio.sleep(1)
                    continue
                if len(batch) == 1:
                    log.exception("message not stored", gateway_id=batch[0].gateway_id)
                    return
                # Something in the batch is at fault, and must not take the rest with it.
                await self._store(batch[: len(batch) // 2], stopping)
                await self._store(batch[len(batch) // 2 :], stopping)
                return
            self._presence.committed(stored.written)
            totals.count(Total.CHUNKS_STORED, stored.new_count)
            totals.count(Total.MESSAGES_REJECTED, sum(len(receipt.rejected) for receipt in stored.receipts.values()))
            if stored.has_live_work:
                self._waker.wake()
            self._link.send(stored.receipts)
            return

    async def _database_answers(self) -> bool:
        try:
            async with self._engine.connect() as db:
                await db.execute(select(1))
        except UNAVAILABLE as error:
            log.warning("database unavailable", error=str(error))
            return False
        return True

    async def _beat(self) -> None:
        while True:
            if not self._link.subscribed:
                await asyncio.sleep(0.1)
                continue
            try:
                await heartbeats.beat(self._engine, heartbeats.Part.INGEST)
            except UNAVAILABLE as error:
                log.warning("heartbeat not written", error=str(error))
            await asyncio.sleep(heartbeats.BEAT_EVERY_S)
