import json
import math

import cbor2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vitalward.wire import (
    MAX_MESSAGE_BYTES,
    ChunkError,
    Receipt,
    decode_chunk,
    encode_chunk,
    pack_channels,
    unpack_channels,
)

DEVICE = "7f0c1c1e-58c5-4f0b-9d55-3e0d3a6a7b11"
SAMPLES = st.lists(st.none() | st.integers(-(2**40), 2**40) | st.floats(-1e15, 1e15), min_size=1, max_size=40)
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.text(), inner) | st.builds(cbor2.CBORTag, st.integers(0, 90), inner)
    ),
    max_leaves=6,
)


def message(samples=(1, 2), **channel):
    channels = {"ecg": {"rate_hz": 250.0, "samples": samples} | channel}
    return {
        "device": DEVICE,
        "seq": 41,
        "start_us": 1766100000000000,
        "sent_us": 1766100001003000,
        "channels": channels,
    }


def as_json(fields):
    return json.dumps(fields).encode()


def values(channels):
    return [None if math.isnan(value) else value for value in channels["ecg"].samples]


@given(SAMPLES, st.sampled_from([as_json, cbor2.dumps]))
def test_samples_survive_the_wire_the_store_and_the_wire_again_exactly(samples, dumps):
    chunk = decode_chunk(dumps(message(samples)))
    assert values(chunk.channels) == samples
    assert values(unpack_channels(pack_channels(chunk.channels))) == samples
    again = decode_chunk(encode_chunk(chunk))
    assert (again.device, again.seq, again.start_us, again.sent_us) == (DEVICE, 41, 1766100000000000, 1766100001003000)
    assert values(again.channels) == samples


@pytest.mark.parametrize(
    ("tag", "data", "expected"),
    [
        (64, "01ff", [1, 255]),
        (65, "0102", [258]),
        (69, "0102", [513]),
        (72, "ff", [-1]),
        (73, "fffe", [-2]),
        (78, "feffffff", [-2]),
        (81, "3fc00000", [1.5]),
        (84, "003e", [1.5]),
        (86, "000000000000f83f000000000000f87f", [1.5, None]),
    ],
)
def test_typed_arrays_read_as_rfc_8746_says(tag, data, expected):
    assert values(decode_chunk(cbor2.dumps(message(cbor2.CBORTag(tag, bytes.fromhex(data))))).channels) == expected


@pytest.mark.parametrize(
    "payload",
    [
        b"\xef\xbb\xbf \n" + as_json(message()),
        json.dumps(message()).encode("utf-16"),
        b"\xd9\xd9\xf7" + cbor2.dumps(message()),
        cbor2.dumps(message() | {"start_us": 1766100000000000.0, "battery": 0.5}),
        as_json(message([0, 1], offset=1)),
    ],
)
def test_ordinary_spellings_give_the_same_chunk(payload):
    chunk = decode_chunk(payload)
    assert (chunk.start_us, values(chunk.channels)) == (1766100000000000, [1, 2])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (message([True]), "list of numbers"),
        (message([[1]]), "list of numbers"),
        (message([]), "no samples"),
        (message([math.inf]), "infinite"),
        (message([10**400]), "infinite"),
        (message([2**53 + 1]), "2\\^53"),
        (message(rate_hz=0), "rate_hz must be above 0"),
        (message(rate_hz=math.nan), "rate_hz must be a finite number"),
        (message(rate_hz=5e-324), "too long"),
        (message(cbor2.CBORTag(77, b"\x01")), "typed array"),
        (message([0] * 500_001, rate_hz=1000), "500000 samples"),
        (message() | {"sent_us": None}, "sent_us .* is missing"),
        (message() | {"start_us": -1}, "start_us"),
        (message() | {"channels": {"a\0": {}}}, "name"),
    ],
)
def test_refusal_names_the_cause_and_the_chunk(fields, words):
    with pytest.raises(ChunkError, match=words) as refusal:
        decode_chunk(cbor2.dumps(fields))
    assert (refusal.value.device, refusal.value.seq) == (DEVICE, 41)


@pytest.mark.parametrize("dumps", [as_json, cbor2.dumps])
def test_oversized_or_cut_message_is_still_identified(dumps):
    whole = dumps(message(np.linspace(0.1, 1, MAX_MESSAGE_BYTES // 8).tolist()))
    for payload in (whole, whole[:200]):
        with pytest.raises(ChunkError) as refusal:
            decode_chunk(payload)
        assert (refusal.value.device, refusal.value.seq) == (DEVICE, 41)


@st.composite
def damaged(draw):
    fields = message()
    target = draw(st.sampled_from([fields, fields["channels"], fields["channels"]["ecg"]]))
    target[draw(st.sampled_from([*target, "scale"]))] = draw(ANYTHING)
    payload = bytearray(draw(st.sampled_from([cbor2.dumps(fields), as_json(message()), b"[" * 5000, b"\xa1" * 5000])))
    for _ in range(draw(st.integers(0, 2))):
        payload[draw(st.integers(0, len(payload) - 1))] = draw(st.integers(0, 255))
    return bytes(payload)


@settings(max_examples=400)
@given(damaged() | st.binary())
def test_any_message_is_read_or_refused_with_text_that_can_be_stored(payload):
    try:
        chunk = decode_chunk(payload)
    except ChunkError as error:
        assert error.reason.isprintable() and len(error.reason) < 400
        assert Receipt.decode(Receipt(rejected=[(error.device, error.seq, error.reason)]).encode()).rejected
    else:
        assert chunk.end_us >= chunk.start_us
