"""paho, less the work on each packet that ingest has no use for. It relies on the pinned version's insides."""

import paho.mqtt.client as mqtt
from paho.mqtt.enums import MQTTErrorCode

READ_BYTES = 2**16
MOST_UNSENT = 20_000


class LeanClient(mqtt.Client):
    _buffer, _position = b"", 0
    _buffered_from: object = None

    @property
    def has_buffered(self) -> bool:
        return self._position < len(self._buffer) and self._buffered_from is self._sock

    def publish_once(self, topic: str, payload: bytes) -> None:
        """At QoS 1, so that the broker passes it on as that, but with no copy kept to send again."""
        if len(self._out_packet) < MOST_UNSENT:
            self._send_publish(self._mid_generate(), topic.encode(), payload, qos=1)

    def ping(self) -> None:
        """Ask for a sign of life, unless the last such question is still open."""
        if not self._ping_t:
            self._send_pingreq()

    def _handle_pubackcomp(self, cmd: str) -> MQTTErrorCode:
        """Nothing waits for these."""
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _sock_recv(self, bufsize: int) -> bytes:
        """paho reads a packet in three or four calls to the system, most of them for one byte."""
        if not self.has_buffered:
            self._buffer, self._buffered_from, self._position = super()._sock_recv(READ_BYTES), self._sock, 0
        part = self._buffer[self._position : self._position + bufsize]
        self._position += len(part)
        return part
