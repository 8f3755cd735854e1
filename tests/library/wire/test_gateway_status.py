import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward.wire import ChunkError
from vitalward.wire.gateway_status import decode_status

NAMES = st.sampled_from(["spool_chunks", "spool_oldest_us", "battery_percent", "devices", "contact", "\x00\ud800"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.dictionaries(NAMES | st.uuids().map(str), inner, max_size=3),
    max_leaves=6,
)


@pytest.mark.parametrize(
    "payload", [b"", b"[]", b"{}", b'{"status": {}, "device": "d"}', b'{"status": {}, "channels": {}}']
)
def test_other_message_is_no_status(payload):
    assert decode_status(payload) is None


def test_every_field_may_be_null_or_unknown():
    payload = b'{"sent_us": null, "status": {"spool_chunks": 3, "devices": null, "signal_bars": 4}}'
    assert json.loads(decode_status(payload).encode()) == {"status": {"spool_chunks": 3}}


@given(VALUES)
def test_any_status_is_read_within_its_bounds_or_refused_with_a_reason_that_can_be_stored(status):
    try:
        message = decode_status(json.dumps({"status": status}).encode())
    except ChunkError as error:
        assert error.reason.isascii() and error.reason.isprintable()
    else:
        assert decode_status(message.encode()).encode() == message.encode()
        assert 0 <= (message.status.battery_percent or 0) <= 100
