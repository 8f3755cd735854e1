"""Just enough MQTT 3.1.1 for a benchmark's gateway. A thousand paho clients would take too much from the server."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from vitalward.wire import chunks_topic, receipts_topic

CONNECT, CONNACK, PUBLISH_QOS_1, PUBACK, SUBSCRIBE, SUBACK = 0x10, 0x20, 0x32, 0x40, 0x82, 0x90
WITH_LOGIN_AND_CLEAN_SESSION = 0xC2


class Connection:
    def __init__(self, login: dict[str, Any]) -> None:
        self.subscribed = False
        self.socket = socket.create_connection((login["host"], login["port"]))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.setblocking(False)
        self._username, self._packet_id = login["username"], 0
        self._topic = _text(chunks_topic(self._username))
        self._unread, self._unsent = bytearray(), bytearray()
        head = _text("MQTT") + bytes([4, WITH_LOGIN_AND_CLEAN_SESSION, 0, 0])  # no keep-alive
        self._send(CONNECT, head + _text(self._username) * 2 + _text(login["password"]))

    def publish(self, payload: bytes) -> None:
        self._packet_id = self._packet_id % 65_535 + 1
        self._send(PUBLISH_QOS_1, self._topic + self._packet_id.to_bytes(2) + payload)

    def receive(self) -> Iterator[bytes]:
        """The receipts that have come. Call it when the socket is readable."""
        if not (received := self.socket.recv(65_536)):
            raise ConnectionError("the broker has dropped a gateway")
        self._unread += received
        while packet := _take_packet(self._unread):
            kind, body = packet
            if kind == CONNACK:
                self._send(SUBSCRIBE, b"\0\1" + _text(receipts_topic(self._username)) + b"\1")
            elif kind == SUBACK:
                self.subscribed = body[-1] == 1
            elif kind & ~0x08 == PUBLISH_QOS_1:  # with or without the mark of a duplicate
                after_topic = 2 + int.from_bytes(body[:2])
                self._send(PUBACK, body[after_topic : after_topic + 2])
                yield body[after_topic + 2 :]

    def flush(self) -> None:
        if self._unsent:
            with suppress(BlockingIOError):
                del self._unsent[: self.socket.send(self._unsent)]

    def _send(self, kind: int, body: bytes) -> None:
        self._unsent.append(kind)
        length = len(body)
        while length > 127:
            length, digit = divmod(length, 128)
            self._unsent.append(digit + 128)
        self._unsent.append(length)
        self._unsent += body
        self.flush()


def _text(text: str) -> bytes:
    return len(text.encode()).to_bytes(2) + text.encode()


def _take_packet(unread: bytearray) -> tuple[int, bytes] | None:
    length = 0
    for place, digit in enumerate(unread[1:5]):
        length += (digit & 127) << 7 * place
        if digit < 128:
            first, end = place + 2, place + 2 + length
            if len(unread) < end:
                break
            packet = unread[0], bytes(unread[first:end])
            del unread[:end]
            return packet
    return None
