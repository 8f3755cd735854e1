import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward_services import mqtt_packets as mqtt

# The standard's own table of where the length takes another byte.
LENGTHS = {127: "7f", 128: "8001", 16_383: "ff7f", 16_384: "808001", 2_097_151: "ffff7f", 2_097_152: "80808001"}


@pytest.mark.parametrize("length", LENGTHS)
def test_lengths_are_written_and_read_as_in_the_standard(length):
    body = b"\0\1t" + bytes(length - 3)
    packet = bytes.fromhex("30" + LENGTHS[length]) + body
    assert mqtt.publish("t", body[3:]) == packet
    assert mqtt.take_packets(bytearray(packet)) == [(mqtt.PUBLISH, 0, body)]


@given(st.lists(st.tuples(st.sampled_from([0, 1, 200, 17_000]), st.integers(0, 2)), max_size=4), st.integers(1, 300))
def test_messages_come_out_whole_however_the_stream_is_cut(sent, read_bytes):
    stream = b"".join(mqtt.publish("a/b", b"\xff" * size, packet_id) + b"\xd0\0" for size, packet_id in sent)
    unread, packets = bytearray(), []
    for first in range(0, len(stream), read_bytes):
        unread += stream[first : first + read_bytes]
        packets += mqtt.take_packets(unread)
    assert not unread and packets[1::2] == [(0xD0, 0, b"")] * len(sent)
    expected = [(b"a/b", packet_id.to_bytes(2) if packet_id else b"", b"\xff" * size) for size, packet_id in sent]
    assert [mqtt.read_publish(flags, body) for _, flags, body in packets[::2]] == expected
