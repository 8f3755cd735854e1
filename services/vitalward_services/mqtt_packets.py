"""Just enough MQTT 3.1.1 for ingest and the benchmark's gateways. paho's work on a chunk costs as much as the rest."""

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ = 0x10, 0x20, 0x30, 0x40, 0x80, 0x90, 0xC0
PING = bytes([PINGREQ, 0])
REFUSED = 0x80  # as the last byte of a SUBACK
_QOS_1 = 0x02
_WITH_LOGIN_AND_CLEAN_SESSION = 0xC2


def connect(client_id: str, username: str, password: str, keepalive_s: int) -> bytes:
    head = _text("MQTT") + bytes([4, _WITH_LOGIN_AND_CLEAN_SESSION]) + keepalive_s.to_bytes(2)
    return _packet(CONNECT, head + _text(client_id) + _text(username) + _text(password))


def subscribe(topic: str, *, qos: int) -> bytes:
    return _packet(SUBSCRIBE | _QOS_1, b"\0\1" + _text(topic) + bytes([qos]))


def publish(topic: str, payload: bytes, packet_id: int = 0) -> bytes:
    """At QoS 1 if it has a `packet_id`, and else at QoS 0."""
    if packet_id:
        return _packet(PUBLISH | _QOS_1, _text(topic) + packet_id.to_bytes(2) + payload)
    return _packet(PUBLISH, _text(topic) + payload)


def acknowledge(packet_id: bytes) -> bytes:
    return _packet(PUBACK, packet_id)


def take_packets(unread: bytearray) -> list[tuple[int, int, bytes]]:
    """Removes the whole packets from the front, and gives the kind, flags and body of each."""
    packets, start, size = [], 0, len(unread)
    with memoryview(unread) as view:
        while True:
            first, length, shift, digit = start + 1, 0, 0, 128
            while digit > 127 and first < size:
                digit = view[first]
                first, length, shift = first + 1, length | (digit & 127) << shift, shift + 7
            if digit > 127 or first + length > size:
                break
            packets.append((view[start] & 0xF0, view[start] & 0x0F, view[first : first + length].tobytes()))
            start = first + length
    del unread[:start]
    return packets


def read_publish(flags: int, body: bytes) -> tuple[bytes, bytes, bytes]:
    """The topic, the packet's id, which is empty at QoS 0, and the payload."""
    after_topic = 2 + (body[0] << 8 | body[1])
    after_id = after_topic + (2 if flags & 0x06 else 0)
    return body[2:after_topic], body[after_topic:after_id], body[after_id:]


def _packet(first_byte: int, body: bytes) -> bytes:
    head, length = [first_byte], len(body)
    while length > 127:
        length, digit = divmod(length, 128)
        head.append(digit + 128)
    return bytes([*head, length]) + body


def _text(text: str) -> bytes:
    return len(encoded := text.encode()).to_bytes(2) + encoded
