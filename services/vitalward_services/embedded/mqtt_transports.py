"""How the embedded broker reads and writes a connection: TCP or WebSocket, under the same bounds."""

import asyncio
from abc import abstractmethod
from contextlib import suppress

from amqtt.adapters import ReaderAdapter, WriterAdapter
from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection

MAX_PACKET_BYTES = 32 * 2**20  # well above ingest's limit, so that an oversized chunk still gets its reason
MAX_CONNECT_BYTES = 64 * 1024


class BoundedReader(ReaderAdapter):
    """Takes small packets until the client has logged in. One past the limit ends the connection."""

    _limit_bytes = MAX_CONNECT_BYTES
    _ended = False

    def trust(self) -> None:
        self._limit_bytes = MAX_PACKET_BYTES

    async def read(self, n: int = -1) -> bytes:
        # The end must last: after one failed read, amqtt would take what follows for the next packet.
        self._ended |= not 0 <= n <= self._limit_bytes
        if self._ended:
            raise ConnectionResetError(f"it has closed, or sent a packet past the limit of {self._limit_bytes} bytes")
        return await self._read_exactly(n)

    def feed_eof(self) -> None:
        self._ended = True

    @abstractmethod
    async def _read_exactly(self, count: int) -> bytes: ...


class TcpReader(BoundedReader):
    def __init__(self, stream: asyncio.StreamReader) -> None:
        self._stream = stream

    def feed_eof(self) -> None:
        self._stream.feed_eof()

    async def _read_exactly(self, count: int) -> bytes:
        return await self._stream.readexactly(count)


class WebSocketReader(BoundedReader):
    """amqtt's own has no bound, and repeats the last message when a connection closes inside a packet."""

    def __init__(self, connection: ServerConnection) -> None:
        self._connection = connection
        self._unread = bytearray()

    def trust(self) -> None:
        super().trust()
        self._connection.protocol.max_size = MAX_PACKET_BYTES

    async def _read_exactly(self, count: int) -> bytes:
        try:
            while len(self._unread) < count:
                self._unread += await self._connection.recv(decode=False)
        except ConnectionClosed as closed:
            self._ended = True
            raise ConnectionResetError(str(closed)) from None
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken


class WebSocketWriter(WriterAdapter):
    def __init__(self, connection: ServerConnection) -> None:
        self._connection = connection
        self._unsent = b""

    def write(self, data: bytes) -> None:
        self._unsent += data

    async def drain(self) -> None:
        message, self._unsent = self._unsent, b""
        if message:
            with suppress(ConnectionClosed):  # the reader meets it too, and ends the session
                await self._connection.send(message)

    def get_peer_info(self) -> tuple[str, int] | None:
        address = self._connection.remote_address
        return (address[0], address[1]) if address else None

    def get_ssl_info(self) -> None:
        """TLS is the proxy's."""

    async def close(self) -> None:
        await self._connection.close()
