"""The embedded MQTT broker: amqtt, with logins from PostgreSQL and each gateway held to its own two topics.

It is subclassed, because amqtt's plugins are asked too late or not at all: it drops a client's session before
checking the newcomer's password, and sends wills and retained messages past the topic check.
"""

import asyncio
import hmac
import socket
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import UUID

import structlog
from amqtt.adapters import ReaderAdapter, StreamReaderAdapter, StreamWriterAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.errors import AMQTTError
from amqtt.mqtt.connack import NOT_AUTHORIZED, SERVER_UNAVAILABLE, ConnackPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from vitalward.wire import chunks_topic, receipts_topic
from vitalward_services.broker import BrokerAddress
from vitalward_services.settings import Settings
from vitalward_services.store.credentials import digest, gateway_logins
from vitalward_services.store.database import UNAVAILABLE, open_database

log = structlog.get_logger()

MAX_PACKET_BYTES = 32 * 2**20  # well above ingest's limit, so that an oversized chunk still gets its reason
MAX_CONNECT_BYTES = 64 * 1024
CONNECT_WITHIN_S = 10.0
REVOCATIONS_EVERY_S = 1.0


class _BoundedReader(StreamReaderAdapter):
    limit_bytes = MAX_CONNECT_BYTES

    async def read(self, n: int = -1) -> bytes:
        if n > self.limit_bytes:
            raise ConnectionResetError(f"a packet is past the limit of {self.limit_bytes} bytes")
        return await super().read(n)


class EmbeddedBroker(Broker):
    def __init__(self, settings: Settings, listener: socket.socket) -> None:
        super().__init__({"listeners": {"default": {"type": "tcp", "bind": "127.0.0.1:0"}}, "plugins": {}})
        self._listener = listener
        self._service = BrokerAddress.of(settings)
        self._engine = open_database(settings)
        self._gateways: dict[UUID, WriterAdapter] = {}

    async def run(self, stopping: asyncio.Event) -> None:
        await self.start()
        while not stopping.is_set():
            with suppress(*UNAVAILABLE):
                await self._drop_revoked()
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), REVOCATIONS_EVERY_S)
        await self._engine.dispose()
        self.logger.disabled = True  # it holds nothing worth saving, and would report each cancelled task as an error

    async def _drop_revoked(self) -> None:
        connected = list(self._gateways)
        async with self._engine.connect() as db:
            allowed = await gateway_logins(db, *connected)
        for gateway_id in set(connected) - allowed.keys():
            await self._disconnect(gateway_id)

    async def _disconnect(self, gateway_id: UUID) -> None:
        await self._delete_session(str(gateway_id))
        if writer := self._gateways.pop(gateway_id, None):
            with suppress(OSError):  # which includes a timeout, on a connection that died unnoticed
                await asyncio.wait_for(writer.close(), 1)

    async def _create_server_instance(self, listener_name: str, *_: Any, **__: Any) -> asyncio.Server:
        return await asyncio.start_server(partial(self._serve, listener_name), sock=self._listener, backlog=1024)

    async def _serve(self, listener_name: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, EOFError, asyncio.CancelledError):
                await self.external_connected(_BoundedReader(reader), StreamWriterAdapter(writer), listener_name)
        finally:
            writer.close()

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        async with asyncio.timeout(CONNECT_WITHIN_S):
            handler, session = await BrokerProtocolHandler.init_from_connect(reader, writer, self.plugins_manager)
        try:
            refusal = None if await self._login_is_valid(session) else NOT_AUTHORIZED
        except UNAVAILABLE:
            refusal = SERVER_UNAVAILABLE
        if refusal:
            await ConnackPacket.build(0, refusal).to_stream(writer)
            raise AMQTTError(f"login from {remote_address} refused")

        assert isinstance(reader, _BoundedReader)
        reader.limit_bytes = MAX_PACKET_BYTES
        session.clean_session, session.will_flag, session.parent = True, False, 0
        if session.username != self._service.username:
            gateway_id = UUID(session.username)
            await self._disconnect(gateway_id)
            self._gateways[gateway_id] = writer
        return handler, session

    async def _login_is_valid(self, session: Session) -> bool:
        given = digest(session.password or "")
        if session.username == self._service.username:
            return hmac.compare_digest(given, digest(self._service.password))
        try:
            gateway_id = UUID(session.username or "")
        except ValueError:
            return False
        if not session.client_id == session.username == str(gateway_id):
            return False
        async with self._engine.connect() as db:
            return hmac.compare_digest(given, (await gateway_logins(db, gateway_id)).get(gateway_id, b""))

    async def _authenticate(self, session: Session, _: Any) -> bool:
        return True  # only sessions that passed `_initialize_client_session` come here

    async def _topic_filtering(self, session: Session, topic: str, action: Action) -> bool:
        if session.username == self._service.username:
            return True
        return topic == (chunks_topic if action is Action.PUBLISH else receipts_topic)(session.username)

    async def retain_message(self, *_: Any, **__: Any) -> None:
        """Nothing is retained: amqtt would hand it to the next client that connects, whoever that is."""
