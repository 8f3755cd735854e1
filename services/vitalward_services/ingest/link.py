"""Ingest's connection to the broker: chunks into the inbox, and receipts out."""

import asyncio
import math
import time
from collections.abc import Mapping
from typing import cast
from uuid import UUID

import structlog

from vitalward.wire import Receipt, chunks_topic, receipts_topic
from vitalward_services import mqtt_packets as mqtt
from vitalward_services.broker import KEEPALIVE_S, BrokerAddress, new_client_id, tls_context
from vitalward_services.ingest.admission import Message, parse_id
from vitalward_services.ingest.inbox import Inbox
from vitalward_services.settings import Settings
from vitalward_services.store import totals
from vitalward_services.store.totals import Total

log = structlog.get_logger()

PAUSE_S = 0.04  # between reads, as waking for each chunk would cost more than storing it
MORE_IS_WAITING_BYTES = 2**15  # after a read this large there is no pause
MOST_READ_BYTES, MOST_UNSENT_BYTES = 2**20, 4 * 2**20
CONNECT_WITHIN_S, RECONNECT_AFTER_S = 5.0, 1.0
PING_EVERY_S, SILENT_AFTER_S = 1.0, 2.5


class Link:
    def __init__(self, settings: Settings, inbox: Inbox) -> None:
        self._inbox = inbox
        self._address = BrokerAddress.of(settings)
        self._tls = tls_context(settings) if self._address.tls else None
        # Replicas share one subscription, which the embedded broker cannot do.
        self._topic = ("$share/ingest/" if settings.mqtt_broker == "mosquitto" else "") + chunks_topic("+")
        self._subscribed: asyncio.Transport | None = None
        self._heard_at = -math.inf

    @property
    def is_listening(self) -> bool:
        return self._subscribed is not None and time.monotonic() - self._heard_at < SILENT_AFTER_S

    async def run(self) -> None:
        await asyncio.gather(self._stay_connected(), self._keep_pinging())

    def send(self, receipts: Mapping[UUID, Receipt]) -> None:
        """At QoS 0, as one that is lost, or cannot go now, is made again when its chunks are resent."""
        self._write(b"".join(mqtt.publish(receipts_topic(id_), receipt.encode()) for id_, receipt in receipts.items()))

    def _write(self, packets: bytes) -> None:
        if (to := self._subscribed) and not to.is_closing() and to.get_write_buffer_size() < MOST_UNSENT_BYTES:
            to.write(packets)

    async def _keep_pinging(self) -> None:
        while True:
            self._write(mqtt.PING)
            await asyncio.sleep(PING_EVERY_S)

    async def _stay_connected(self) -> None:
        while True:
            try:
                await self._use_one_connection()
            except OSError as error:
                log.warning("no connection to the broker", error=str(error) or type(error).__name__)
            await asyncio.sleep(RECONNECT_AFTER_S)

    async def _use_one_connection(self) -> None:
        address, unread = self._address, bytearray()
        async with asyncio.timeout(CONNECT_WITHIN_S):
            reader, writer = await asyncio.open_connection(
                address.host, address.port, ssl=self._tls, limit=MOST_READ_BYTES
            )
        transport = cast(asyncio.Transport, writer.transport)
        try:
            # With a new id. A broker that has hung may come to abandoned attempts last, and end this session for them.
            transport.write(mqtt.connect(new_client_id("ingest"), address.username, address.password, KEEPALIVE_S))
            while True:
                async with asyncio.timeout(KEEPALIVE_S):
                    received = await reader.read(MOST_READ_BYTES)
                if not received:
                    raise ConnectionError("the broker has closed it")
                self._heard_at = time.monotonic()
                unread += received
                self._take(mqtt.take_packets(unread), transport)
                if len(received) < MORE_IS_WAITING_BYTES:
                    transport.pause_reading()
                    await asyncio.sleep(PAUSE_S)
                    transport.resume_reading()
        finally:
            self._subscribed = None
            transport.abort()

    def _take(self, packets: list[tuple[int, int, bytes]], transport: asyncio.Transport) -> None:
        now_us = time.time_ns() // 1000
        for kind, flags, body in packets:
            if kind == mqtt.PUBLISH:
                topic, _, payload = mqtt.read_publish(flags, body)
                gateway_id = parse_id(topic.decode(errors="replace").split("/")[2])
                if gateway_id and (dropped := self._inbox.put(Message(gateway_id, payload, now_us))):
                    totals.count(Total.MESSAGES_PUT_OFF, dropped)
            elif kind == mqtt.CONNACK:
                if body[-1]:
                    raise ConnectionError(f"the broker refused the login in VITALWARD_MQTT_URL, with code {body[-1]}")
                transport.write(mqtt.subscribe(self._topic, qos=0))  # acknowledging to the broker would prove nothing
            elif kind == mqtt.SUBACK:
                if body[-1] == mqtt.REFUSED:
                    raise ConnectionError(f"the broker refused the subscription to {self._topic}")
                self._subscribed = transport
                log.info("subscription", topic=self._topic)
