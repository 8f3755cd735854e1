"""The connection of a benchmark's gateway. A thousand paho clients would take too much from the server."""

import socket
from contextlib import suppress
from typing import Any

from vitalward.wire import chunks_topic, receipts_topic
from vitalward_services import mqtt_packets as mqtt


class Connection:
    def __init__(self, login: dict[str, Any]) -> None:
        self.subscribed = False
        self._socket = socket.create_connection((login["host"], login["port"]))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        self._username, self._packet_id = login["username"], 0
        self._unread, self._unsent = bytearray(), bytearray()
        self._send(mqtt.connect(self._username, self._username, login["password"], keepalive_s=0))

    def publish(self, payload: bytes) -> None:
        self._packet_id = self._packet_id % 65_535 + 1
        self._send(mqtt.publish(chunks_topic(self._username), payload, self._packet_id))

    def exchange(self) -> list[bytes]:
        """Sends what had found no room, and gives the receipts that have come. It never waits."""
        self._send(b"")
        try:
            received = self._socket.recv(65_536)
        except BlockingIOError:
            return []
        if not received:
            raise ConnectionError("the broker has dropped a gateway")
        self._unread += received
        receipts = []
        for kind, flags, body in mqtt.take_packets(self._unread):
            if kind == mqtt.PUBLISH:
                _, packet_id, payload = mqtt.read_publish(flags, body)
                receipts.append(payload)
                if packet_id:
                    self._send(mqtt.acknowledge(packet_id))
            elif kind == mqtt.CONNACK:
                self._send(mqtt.subscribe(receipts_topic(self._username), qos=1))
            elif kind == mqtt.SUBACK:
                self.subscribed = body[-1] != mqtt.REFUSED
        return receipts

    def _send(self, packet: bytes) -> None:
        self._unsent += packet
        if self._unsent:
            with suppress(BlockingIOError):
                del self._unsent[: self._socket.send(self._unsent)]
