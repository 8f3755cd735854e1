"""The ingest process: broker in, batches to PostgreSQL, receipts and wake-ups out."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Sequence

import paho.mqtt.client as mqtt
import structlog
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy import select

from vitalward.wire import chunks_topic, receipts_topic
from vitalward_services.broker import service_client
from vitalward_services.ingest.admission import Message, parse_id
from vitalward_services.ingest.batches import store_batch
from vitalward_services.settings import Settings
from vitalward_services.store import heartbeats
from vitalward_services.store.database import UNAVAILABLE, open_database
from vitalward_services.wakeups import LiveWaker

log = structlog.get_logger()

GATHER_S = 0.05  # what each chunk pays in delay, so that many share a transaction
BATCH_MESSAGES, BATCH_BYTES = 1000, 8 * 2**20
INBOX_BYTES = 256 * 2**20
MESSAGE_OVERHEAD_BYTES = 512


class Inbox:
    """Messages between paho's thread and ours. Past its bound it drops them: with no receipt, they come again."""

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self._bytes = 0
        self._lock = threading.Lock()

    def put(self, message: Message) -> None:
        with self._lock:
            if self._bytes < INBOX_BYTES:
                self._messages.append(message)
                self._bytes += len(message.payload) + MESSAGE_OVERHEAD_BYTES

    def take(self) -> list[Message]:
        batch: list[Message] = []
        with self._lock:
            floor_bytes = self._bytes - BATCH_BYTES
            while self._messages and len(batch) < BATCH_MESSAGES and self._bytes > floor_bytes:
                batch.append(self._messages.popleft())
                self._bytes -= len(batch[-1].payload) + MESSAGE_OVERHEAD_BYTES
        return batch


class Ingest:
    def __init__(self, settings: Settings) -> None:
        self._engine = open_database(settings)
        self._waker = LiveWaker(settings)
        self._inbox = Inbox()
        self._subscribed = False
        # Replicas share one subscription, which the embedded broker cannot do.
        self._topic = ("$share/ingest/" if settings.mqtt_broker == "mosquitto" else "") + chunks_topic("+")
        self._client = service_client(settings, "ingest")
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = self._on_message

    async def run(self, stopping: asyncio.Event) -> None:
        self._client.loop_start()
        beating = asyncio.create_task(self._beat())
        try:
            while not stopping.is_set():
                batch = self._inbox.take()
                if batch:
                    await self._store(batch, stopping)
                if len(batch) < BATCH_MESSAGES:
                    await asyncio.sleep(GATHER_S)
        finally:
            beating.cancel()
            self._client.disconnect()
            self._client.loop_stop()
            await self._engine.dispose()

    async def _store(self, batch: Sequence[Message], stopping: asyncio.Event) -> None:
        while not stopping.is_set():
            try:
                async with self._engine.begin() as db:
                    stored = await store_batch(db, batch)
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
            self._waker.wake(stored.shards_to_wake)
            for gateway_id, receipt in stored.receipts.items():
                self._client.publish(receipts_topic(gateway_id), receipt.encode(), qos=1)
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
            if not self._subscribed:
                await asyncio.sleep(0.1)
                continue
            try:
                async with self._engine.begin() as db:
                    await heartbeats.beat(db, heartbeats.Part.INGEST)
            except UNAVAILABLE as error:
                log.warning("heartbeat not written", error=str(error))
            await asyncio.sleep(heartbeats.BEAT_EVERY_S)

    def _on_connect(self, client: mqtt.Client, _data: object, _flags: object, code: ReasonCode, _: object) -> None:
        if code.is_failure:
            log.error("the broker refused the login in VITALWARD_MQTT_URL", reason=str(code))
        else:
            client.subscribe(self._topic, qos=1)

    def _on_subscribe(self, _client: object, _data: object, _id: int, codes: list[ReasonCode], _: object) -> None:
        self._subscribed = not codes[0].is_failure
        (log.info if self._subscribed else log.error)("subscription", topic=self._topic, answer=str(codes[0]))

    def _on_disconnect(self, *_: object) -> None:
        self._subscribed = False
        log.info("disconnected from the broker")

    def _on_message(self, _client: object, _data: object, message: mqtt.MQTTMessage) -> None:
        if gateway_id := parse_id(message.topic.split("/")[2]):
            self._inbox.put(Message(gateway_id, bytes(message.payload), time.time_ns() // 1000))
