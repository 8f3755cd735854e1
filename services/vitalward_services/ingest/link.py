"""Ingest's connection to the broker: chunks into the inbox, and receipts out.

paho is driven from the event loop, in bursts. On a thread of its own it fought for the interpreter at every read, and
cost more than all the rest of ingest.
"""

import asyncio
import math
import select
import socket
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import cast
from uuid import UUID

import paho.mqtt.client as mqtt
import structlog
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from vitalward.wire import Receipt, chunks_topic, receipts_topic
from vitalward_services.broker import service_client
from vitalward_services.ingest.admission import Message, parse_id
from vitalward_services.ingest.inbox import Inbox
from vitalward_services.ingest.lean_client import LeanClient
from vitalward_services.settings import Settings
from vitalward_services.store import totals
from vitalward_services.store.totals import Total

log = structlog.get_logger()

PAUSE_S = 0.04
BURST_S = 0.02  # then storing has its turn, however much is waiting
RECONNECT_AFTER_S = 1.0
PING_AFTER_S, SILENT_AFTER_S = 1.0, 2.5  # the keep-alive would take half a minute to notice a broker that hangs


class Link:
    def __init__(self, settings: Settings, inbox: Inbox) -> None:
        self.subscribed = False
        self._inbox = inbox
        self._heard_at = -math.inf
        # Replicas share one subscription, which the embedded broker cannot do.
        self._topic = ("$share/ingest/" if settings.mqtt_broker == "mosquitto" else "") + chunks_topic("+")
        self._settings = settings
        self._client = self._new_client()

    @property
    def is_listening(self) -> bool:
        return self.subscribed and time.monotonic() - self._heard_at < SILENT_AFTER_S

    async def run(self) -> None:
        while True:
            with suppress(OSError):
                await asyncio.to_thread(self._client.reconnect)
                while self._client.loop_misc() is MQTTErrorCode.MQTT_ERR_SUCCESS:
                    await asyncio.sleep(0 if self._exchange() else PAUSE_S)
                log.info("disconnected from the broker")
            self.subscribed = False
            self._client = self._new_client()
            await asyncio.sleep(RECONNECT_AFTER_S)

    def _new_client(self) -> LeanClient:
        """With a new id. A broker that has hung may come to abandoned attempts last, and end this session for them."""
        client = cast(LeanClient, service_client(self._settings, "ingest", LeanClient))
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        return client

    def send(self, receipts: Mapping[UUID, Receipt]) -> None:
        """One that cannot go now is made again when its chunks are resent."""
        if self.subscribed:
            self._cork(True)
            for gateway_id, receipt in receipts.items():
                self._client.publish_once(receipts_topic(gateway_id), receipt.encode())
            self._cork(False)

    def _cork(self, held: bool) -> None:
        """Many receipts in one segment wake the broker once."""
        if hasattr(socket, "TCP_CORK") and isinstance(sock := self._client.socket(), socket.socket):
            with suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, held)

    def _exchange(self) -> bool:
        """Whether more is waiting."""
        until = time.monotonic() + BURST_S
        while self._has_data() and time.monotonic() < until:
            self._client.loop_read()
            self._heard_at = time.monotonic()
        if self.subscribed and time.monotonic() - self._heard_at > PING_AFTER_S:
            self._client.ping()
        if self._client.want_write():
            self._client.loop_write()
        return self._has_data()

    def _has_data(self) -> bool:
        sock = self._client.socket()
        if self._client.has_buffered or (isinstance(sock, ssl.SSLSocket) and sock.pending()):
            return True
        return sock is not None and bool(select.select([sock], [], [], 0)[0])

    def _on_connect(self, client: mqtt.Client, _data: object, _flags: object, code: ReasonCode, _: object) -> None:
        if code.is_failure:
            log.error("the broker refused the login in VITALWARD_MQTT_URL", reason=str(code))
        else:
            client.subscribe(self._topic, qos=0)  # an acknowledgement to the broker would prove nothing

    def _on_subscribe(self, _client: object, _data: object, _id: int, codes: list[ReasonCode], _: object) -> None:
        self.subscribed = not codes[0].is_failure
        (log.info if self.subscribed else log.error)("subscription", topic=self._topic, answer=str(codes[0]))

    def _on_message(self, _client: object, _data: object, message: mqtt.MQTTMessage) -> None:
        if gateway_id := parse_id(message.topic.split("/")[2]):
            dropped = self._inbox.put(Message(gateway_id, bytes(message.payload), time.time_ns() // 1000))
            if dropped:
                totals.count(Total.MESSAGES_PUT_OFF, dropped)
