"""The ingest process: broker in, batches to PostgreSQL, receipts and wake-ups out."""

import asyncio
import gc
import math
import time
from collections.abc import Sequence
from contextlib import suppress

import structlog
from sqlalchemy import select

from vitalward.wire import US_PER_S
from vitalward_services.ingest.admission import Message
from vitalward_services.ingest.batches import store_batch
from vitalward_services.ingest.inbox import Inbox
from vitalward_services.ingest.link import Link
from vitalward_services.ingest.presence import Presence
from vitalward_services.settings import Settings
from vitalward_services.store import heartbeats, totals
from vitalward_services.store.conditions import LIVE_AGE_S
from vitalward_services.store.database import UNAVAILABLE, is_outage, open_database
from vitalward_services.store.totals import Total
from vitalward_services.wakeups import LiveWaker

log = structlog.get_logger()

# What each chunk pays in delay, so that many share a transaction. Under load the CPU is worth more than the time.
BATCH_EVERY_S, UNDER_LOAD_EVERY_S = 0.1, 0.25
MANY_GATEWAYS = 40
OBJECTS_IN_A_BATCH = 50_000  # they are freed when it ends, so looking for cycles among them would be wasted
BEAT_EVERY_S = 1.0  # the watchdog counts a sensor's silence only up to the last beat
FAILURE_COUNTS_FOR_S = 10.0  # unless other chunks are stored; longer than gateways take to send again


class Ingest:
    def __init__(self, settings: Settings) -> None:
        self._engine = open_database(settings, prompt=True)
        self._waker = LiveWaker(settings)
        self._inbox = Inbox(settings.gateway_messages_per_s)
        self._presence = Presence(settings)
        self._link = Link(settings, self._inbox)
        self._round_done = asyncio.Event()
        self._failed_at = -math.inf

    async def run(self, stopping: asyncio.Event) -> None:
        gc.freeze()  # or each full collection would walk all that has been imported
        gc.set_threshold(OBJECTS_IN_A_BATCH)
        beside = [asyncio.create_task(self._link.run()), asyncio.create_task(self._beat())]
        try:
            while not (stopping.is_set() or any(task.done() for task in beside)):
                began = time.monotonic()
                if batch := self._inbox.take():
                    await self._store(batch, stopping)
                self._round_done.set()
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
            except Exception as error:
                self._failed_at = time.monotonic()
                if is_outage(error) or not await self._database_answers():
                    log.warning("batch put off", error=str(error))
                    await asyncio.sleep(1)
                    if batch := self._drop_stale(batch):
                        continue
                    return
                if len(batch) == 1:
                    log.exception("message not stored", gateway_id=batch[0].gateway_id)
                    return
                # Something in the batch is at fault, and must not take the rest with it.
                await self._store(batch[: len(batch) // 2], stopping)
                await self._store(batch[len(batch) // 2 :], stopping)
                return
            if stored.new_count:
                self._failed_at = -math.inf
            self._presence.committed(stored.written)
            totals.count(Total.CHUNKS_STORED, stored.new_count)
            totals.count(Total.MESSAGES_REJECTED, sum(len(receipt.rejected) for receipt in stored.receipts.values()))
            if stored.has_live_work:
                self._waker.wake()
            self._link.send(stored.receipts)
            return

    def _drop_stale(self, batch: Sequence[Message]) -> list[Message]:
        """Gateways send these again, newest first. Kept, a long outage's copies would hold up the live chunks."""
        stale_us = round((time.time() - LIVE_AGE_S) * US_PER_S)
        fresh = [message for message in batch if message.received_us >= stale_us]
        totals.count(Total.MESSAGES_PUT_OFF, len(batch) - len(fresh) + self._inbox.drop_older(stale_us))
        return fresh

    async def _database_answers(self) -> bool:
        try:
            async with self._engine.connect() as db:
                await db.execute(select(1))
        except UNAVAILABLE:
            return False
        return True

    async def _beat(self) -> None:
        """Only while the broker answers and what it brings is stored."""
        while True:
            self._round_done.clear()
            await self._round_done.wait()
            if not self._link.is_listening or time.monotonic() - self._failed_at < FAILURE_COUNTS_FOR_S:
                continue
            try:
                await heartbeats.beat(self._engine, heartbeats.Part.INGEST)
            except UNAVAILABLE as error:
                log.warning("heartbeat not written", error=str(error))
            await asyncio.sleep(BEAT_EVERY_S)
