"""The embedded MQTT broker: amqtt, with logins from PostgreSQL and each gateway held to its own two topics.

It is subclassed, because amqtt's plugins are asked too late or not at all: it drops a client's session before
checking the newcomer's password, and sends wills and retained messages past the topic check.
"""

import asyncio
import hmac
import socket
from contextlib import suppress
from typing import Any
from uuid import UUID

import structlog
from amqtt.adapters import ReaderAdapter, StreamWriterAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.errors import AMQTTError
from amqtt.mqtt.connack import NOT_AUTHORIZED, SERVER_UNAVAILABLE, ConnackPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session
from websockets import Subprotocol
from websockets.asyncio.server import ServerConnection, serve

from vitalward.wire import chunks_topic, receipts_topic
from vitalward_services.broker import BrokerAddress
from vitalward_services.embedded.mqtt_transports import (
    MAX_CONNECT_BYTES,
    BoundedReader,
    TcpReader,
    WebSocketReader,
    WebSocketWriter,
)
from vitalward_services.settings import Settings
from vitalward_services.store.credentials import digest, gateway_logins
from vitalward_services.store.database import UNAVAILABLE, open_database

log = structlog.get_logger()

CONNECT_WITHIN_S = 10.0
REVOCATIONS_EVERY_S = 1.0
_LISTENER = "default"  # amqtt only counts connections by it, so both transports share it


class EmbeddedBroker(Broker):
    def __init__(self, settings: Settings, listener: socket.socket, websocket_listener: socket.socket) -> None:
        super().__init__({"listeners": {_LISTENER: {"type": "tcp", "bind": "127.0.0.1:0"}}, "plugins": {}})
        self._listener, self._websocket_listener = listener, websocket_listener
        self._service = BrokerAddress.of(settings)
        self._engine = open_database(settings, prompt=True)
        self._gateways: dict[UUID, WriterAdapter] = {}
        self._password_digests: dict[UUID, bytes] = {}

    async def run(self, stopping: asyncio.Event) -> None:
        await self.start()
        await serve(
            self._serve_websocket,
            sock=self._websocket_listener,
            subprotocols=[Subprotocol("mqtt")],
            compression=None,
            server_header=None,
            ping_interval=None,  # MQTT has its own
            close_timeout=1,
            max_size=MAX_CONNECT_BYTES,
            max_queue=1,
            backlog=1024,
        )
        while not stopping.is_set():
            with suppress(*UNAVAILABLE):
                await self._drop_revoked()
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), REVOCATIONS_EVERY_S)
        await self._engine.dispose()
        self.logger.disabled = True  # it holds nothing worth saving, and would report each cancelled task as an error

    async def _drop_revoked(self) -> None:
        """Also those whose password a new pairing has replaced."""
        connected = dict(self._password_digests)
        async with self._engine.connect() as db:
            allowed = await gateway_logins(db, *connected)
        for gateway_id, used in connected.items():
            if allowed.get(gateway_id) != used == self._password_digests.get(gateway_id):
                await self._disconnect(gateway_id)

    async def _disconnect(self, gateway_id: UUID) -> None:
        self._password_digests.pop(gateway_id, None)
        await self._delete_session(str(gateway_id))
        if writer := self._gateways.pop(gateway_id, None):
            with suppress(OSError):  # which includes a timeout, on a connection that died unnoticed
                await asyncio.wait_for(writer.close(), 1)

    async def _create_server_instance(self, *_: Any, **__: Any) -> asyncio.Server:
        return await asyncio.start_server(self._serve_tcp, sock=self._listener, backlog=1024)

    async def _serve_tcp(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await self._serve(TcpReader(reader), StreamWriterAdapter(writer))
        finally:
            writer.close()

    async def _serve_websocket(self, connection: ServerConnection) -> None:
        await self._serve(WebSocketReader(connection), WebSocketWriter(connection))

    async def _serve(self, reader: BoundedReader, writer: WriterAdapter) -> None:
        with suppress(OSError, EOFError, asyncio.CancelledError):
            await self.external_connected(reader, writer, _LISTENER)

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

        assert isinstance(reader, BoundedReader)
        reader.trust()
        session.clean_session, session.will_flag, session.parent = True, False, 0
        if session.username != self._service.username:
            gateway_id = UUID(session.username)
            await self._disconnect(gateway_id)
            self._gateways[gateway_id] = writer
            self._password_digests[gateway_id] = digest(session.password or "")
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
