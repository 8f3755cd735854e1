import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward import Signal, SignalKind
from vitalward.wire import Channel, Chunk
from vitalward.wire.assembly import Assembler, assemble, cut_second

ORIGIN_US = 1_766_100_000_000_000
RATES_HZ = st.sampled_from([25.0, 32.0, 1 / 0.0105, 129.7, 250.0, 360.0, 999.99])


def chunk(seq, start_s, rate_hz, samples):
    return Chunk("d", seq, ORIGIN_US + round(start_s * 1e6), {"x": Channel(rate_hz, np.asarray(samples, dtype=float))})


def assembled(chunks, kind=SignalKind.ECG):
    (signal,) = assemble(chunks, {"x": kind}, ORIGIN_US)
    return signal


@given(RATES_HZ, st.lists(st.tuples(st.integers(0, 299), st.integers(1, 100)), min_size=1, max_size=12))
def test_any_pieces_in_any_order_give_their_samples_exactly_and_keep_their_gaps(rate_hz, pieces):
    wave, expected = np.sqrt(np.arange(400.0)), np.full(400, np.nan)
    for first, count in pieces:
        expected[first : first + count] = wave[first : first + count]
    chunks = [
        chunk(2 * n, first / rate_hz, rate_hz, wave[first : first + count]) for n, (first, count) in enumerate(pieces)
    ]

    sent = np.flatnonzero(~np.isnan(expected))
    signal = assembled(chunks)
    assert signal.start_s == pytest.approx(sent[0] / rate_hz, abs=1e-6)
    np.testing.assert_array_equal(signal.samples, expected[sent[0] : sent[-1] + 1])


@given(RATES_HZ, RATES_HZ)
def test_channels_at_odd_rates_cut_by_the_second_come_together_exactly(one_hz, other_hz):
    signals = [
        Signal(name, "ecg", hz, np.sqrt(np.arange(int(12 * hz)))) for name, hz in (("a", one_hz), ("b", other_hz))
    ]
    cuts = [cut_second(signals, second) for second in range(12)]
    chunks = [
        Chunk("d", seq, ORIGIN_US + round(start_s * 1e6), channels) for seq, (start_s, channels) in enumerate(cuts)
    ]
    for sent, got in zip(signals, assemble(chunks, {"a": SignalKind.ECG, "b": SignalKind.ECG}, ORIGIN_US), strict=True):
        np.testing.assert_array_equal(got.samples, sent.samples)


def test_wandering_rate_keeps_true_time_without_holes():
    chunks, start_s = [], 0.0
    for seq, rate_hz in enumerate([128.0, 131.0, 129.7, 130.0] * 20):
        chunks.append(chunk(seq, start_s, rate_hz, start_s + np.arange(73) / rate_hz))  # each sample is its own time
        start_s += 73 / rate_hz
    signal = assembled(chunks)
    np.testing.assert_allclose(signal.samples[:-1], np.arange(len(signal.samples) - 1) / signal.rate_hz, atol=1e-4)


def test_jittered_timestamps_leave_no_holes_but_a_lost_chunk_does():
    jitter_s = np.random.default_rng(0).uniform(-0.02, 0.02, 30)
    signal = assembled([chunk(seq, seq + jitter_s[seq], 250, np.ones(250)) for seq in range(30) if seq != 20])
    missing_s = signal.start_s + np.flatnonzero(np.isnan(signal.samples)) / 250
    assert (missing_s.min(), missing_s.max()) == (pytest.approx(20, abs=0.03), pytest.approx(21, abs=0.03))


def test_one_lost_reading_of_a_slow_channel_stays_missing():
    signal = assembled([chunk(0, 0, 1, [97]), chunk(1, 2, 1, [80])], SignalKind.SPO2)
    np.testing.assert_array_equal(signal.samples, [97, np.nan, 80])


def test_beat_intervals_are_never_interpolated():
    chunks = [chunk(0, 0, 1, [0.8]), chunk(1, 1, 2, [0.5, 0.7]), chunk(2, 3, 1, [1.6])]
    samples = assembled(chunks, SignalKind.RR_INTERVAL).samples
    assert samples[~np.isnan(samples)].tolist() == [0.8, 0.5, 0.7, 1.6]


@given(st.permutations(range(12)), st.integers(0, 11))
def test_a_stream_with_repeats_gives_what_its_remaining_chunks_give(order, first):
    wave, assembler = np.sqrt(np.arange(12 * 25.0)), Assembler({"x": SignalKind.ECG})
    for second in [*order, *order[:3]]:
        assembler.add(chunk(second, second, 25, wave[25 * second : 25 * (second + 1)]))
    assembler.forget_before(ORIGIN_US + first * 10**6)
    (signal,) = assembler.signals(ORIGIN_US)
    assert signal.start_s == first
    np.testing.assert_array_equal(signal.samples, wave[25 * first :])


@given(st.lists(st.integers(0, 3), min_size=1, max_size=60))
def test_a_signal_that_was_given_out_stays_as_it_was_while_the_stream_goes_on(delays):
    wave, assembler, given_out = np.sqrt(np.arange(60 * 25.0)), Assembler({"x": SignalKind.ECG}), []
    for second in sorted(range(len(delays)), key=lambda second: second + delays[second]):
        assembler.add(chunk(second, second, 25, wave[25 * second : 25 * (second + 1)]))
        assembler.forget_before(ORIGIN_US + (second - 12) * 10**6)
        (signal,) = assembler.signals(ORIGIN_US)
        given_out.append((signal, signal.samples.copy()))
    for signal, as_it_was in given_out:
        np.testing.assert_array_equal(signal.samples, as_it_was)
        present = np.flatnonzero(~np.isnan(as_it_was))
        np.testing.assert_array_equal(as_it_was[present], wave[round(25 * signal.start_s) + present])
