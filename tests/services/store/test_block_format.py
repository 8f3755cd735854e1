import cbor2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward import read_recording
from vitalward.wire import MAX_SEQ, MAX_TIME_US, Channel, Chunk
from vitalward.wire.assembly import cut_second
from vitalward_services.store.block_format import pack_block, unpack_block

STEPS = st.integers(-2000, 2000)
VALUES = [
    st.floats(-(2.0**53) + 1, 2.0**53 - 1),
    st.floats(-1e6, 1e6, width=32),
    STEPS.map(float),
    STEPS.map(lambda step: step / 1000),
    STEPS.map(lambda step: 20e6 + 3.125 * step),
    st.integers(0, 3).map(lambda step: step * 0.0123456789012 - 1 / 3),
]
SAMPLES = st.one_of([st.lists(values | st.just(np.nan), min_size=1, max_size=40) for values in VALUES])
CHANNELS = st.builds(Channel, st.floats(0.1, 10_000), SAMPLES.map(np.array))
CHUNKS = st.builds(
    Chunk,
    st.just(""),
    st.integers(0, MAX_SEQ),
    st.integers(0, MAX_TIME_US),
    st.dictionaries(st.sampled_from(["ecg", "belt", "ü"]), CHANNELS, min_size=1),
)


def assert_same(chunks, others):
    for chunk, other in zip(chunks, others, strict=True):
        assert (chunk.seq, chunk.start_us, chunk.channels.keys()) == (other.seq, other.start_us, other.channels.keys())
        for name, channel in chunk.channels.items():
            assert channel.rate_hz == other.channels[name].rate_hz
            np.testing.assert_array_equal(channel.samples, other.channels[name].samples)


@given(st.lists(CHUNKS, min_size=1, max_size=6))
def test_any_chunks_come_back_exactly(chunks):
    assert_same(unpack_block(pack_block(chunks)), chunks)


def test_a_step_that_changes_after_the_probe_is_kept():
    samples = np.concatenate([np.arange(5000) % 7 * 10.0, [0.123, 3.0, 1e-30]])
    for count in (5001, 5002, 5003):
        chunks = [Chunk("", 1, 0, {"x": Channel(250.0, samples[:count])})]
        assert_same(unpack_block(pack_block(chunks)), chunks)


@pytest.mark.parametrize("gain", [1, 0.73519], ids=["as recorded", "odd gain"])
def test_a_real_ecg_takes_under_a_byte_a_sample(data_dir, gain):
    lead = read_recording(data_dir / "mitdb" / "101.hea").signals[0]
    lead.samples[:] *= gain
    chunks = [Chunk("", second, second * 10**6, cut_second([lead], second)[1]) for second in range(300)]
    packed = pack_block(chunks)
    assert len(packed) < 300 * lead.rate_hz
    assert_same(unpack_block(packed), chunks)


def test_format_1_stays_readable():
    expected = [
        Chunk("", 7, 1_000_000, {"a": Channel(2.0, np.array([0.5, np.nan])), "b": Channel(5.0, np.full(5, 1 / 3))}),
        Chunk("", 8, 2_000_000, {"a": Channel(2.5, np.array([-1.25, 20e6]))}),
    ]
    written = (
        "a466666f726d6174016873746172745f757383811a000f42401a000f4240814978016302000003000363736571838107018149780163"
        "020000030003686368616e6e656c73a26161a366636f756e74738381020181497801630000000100016872617465735f687aa2686465"
        "63696d616c73016573746570738381140581497801630200000300036773616d706c6573a2676d697373696e6783810001814b780163"
        "62640000000b00046770726573656e74a268646563696d616c7302657374657073838118321819844a7801e3e50200002600184a7801"
        "63c80000006a00694a780163e80400008b008a4a780163e00400000b000a6162a366636f756e74738381050581497801630400000200"
        "026872617465735f687aa268646563696d616c730065737465707383810501814878010300000000016773616d706c6573a2666c6576"
        "656c73a1646269747383811b3fd555555555555501814878010300000000016572616e6b7383810001814a78016300020000040001"
    )
    assert_same(unpack_block(bytes.fromhex(written)), expected)


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(ValueError, match="format 2 by a newer Vitalward"):
        unpack_block(cbor2.dumps({"format": 2}))
