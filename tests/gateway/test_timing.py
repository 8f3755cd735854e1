"""Each sample's value is the true time at which it was taken, so its error can be read off the chunks."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vitalward.signals import SignalKind
from vitalward.wire import Chunk
from vitalward.wire.assembly import assemble
from vitalward_gateway.timing.counted import CountedSamples
from vitalward_gateway.timing.reports import Reports
from vitalward_gateway.timing.seconds import Seconds
from vitalward_gateway.timing.stamped import StampedFrames

START_S = 1_800_000_000.3
YEAR_NS = 365 * 86400 * 10**9


def frames(seconds, rate_hz, size, *, clock_ns=19 * YEAR_NS, pace=1.0, from_s=0.0, seed=0):
    """Stamp, samples and arrival. A frame takes 10 ms and usually some more, and every 7 s much more."""
    times_s = from_s + np.arange(int(seconds * rate_hz / size) * size).reshape(-1, size, 1) / rate_hz
    delays_s = 0.01 + np.random.default_rng(seed).exponential(0.02, len(times_s))
    delays_s[round(3.3 * rate_hz / size) : -round(2 * rate_hz / size) : round(7.1 * rate_hz / size)] += 0.6
    arrivals_s = START_S + np.maximum.accumulate(times_s[:, -1, 0] + delays_s)
    return [[clock_ns + round(t[-1, 0] * pace * 1e9), t, float(at)] for t, at in zip(times_s, arrivals_s, strict=True)]


def chunks_of(sent, stream, cut_every=1):
    seconds, cuts = Seconds(), []
    for index, (stamp_ns, samples, arrival_s) in enumerate(sent):
        if isinstance(stream, StampedFrames):
            seconds.add(("x",), stream.add(stamp_ns, samples, arrival_s), arrival_s)
        else:
            seconds.add(("x",), stream.release(arrival_s) + stream.add(samples, arrival_s), arrival_s)
        cuts += seconds.cut(arrival_s) if index % cut_every == 0 else []
    seconds.add(("x",), stream.release(math.inf), 0)
    return cuts + seconds.cut(math.inf)


def values(cuts):
    return np.concatenate([cut.channels["x"].samples for cut in cuts])


def errors_s(cuts, name="x"):
    parts = [(cut.start_us / 1e6 - START_S, cut.channels[name]) for cut in cuts]
    return np.concatenate([start_s + np.arange(len(c.samples)) / c.rate_hz - c.samples for start_s, c in parts])


def seams_us(cuts):
    ends_us = [cut.start_us + cut.channels["x"].duration_us for cut in cuts]
    return [cut.start_us - end_us for cut, end_us in zip(cuts[1:], ends_us, strict=False) if cut.start_us != end_us]


def all_of(sent):
    return np.concatenate([samples[:, 0] for _, samples, _ in sent])


def test_night_at_128_7_hz_by_a_fast_clock_does_not_drift():
    sent = frames(8 * 3600, 128.7, 73, pace=1 + 50e-6)  # left alone, that clock would end 1.4 s ahead
    cuts = chunks_of(sent, StampedFrames(130), cut_every=50)
    assert np.array_equal(values(cuts), all_of(sent)) and seams_us(cuts) == []
    assert np.abs(errors_s(cuts[30:])).max() < 0.03
    assert np.abs(np.array([cut.channels["x"].rate_hz for cut in cuts[30:]]) / 128.7 - 1).max() < 0.002


@given(st.floats(128, 131), st.integers(0, 2**63), st.sets(st.integers(3, 45), max_size=5), st.randoms())
def test_lost_repeated_and_overtaken_frames_leave_every_other_sample_in_place(rate_hz, clock_ns, lost, random):
    kept = [frame for index, frame in enumerate(frames(30, rate_hz, 73, clock_ns=clock_ns)) if index not in lost]
    sent = [list(frame) for frame in kept]
    for index in random.sample(range(1, len(sent) - 1, 3), 4):
        if sent[index + 1][2] - sent[index][2] < 1:
            sent[index], sent[index + 1] = sent[index + 1], [*sent[index][:2], sent[index + 1][2]]
    sent.insert(30, [*sent[28][:2], sent[29][2]])
    cuts = chunks_of(sent, StampedFrames(130))
    assert np.array_equal(values(cuts), all_of(kept))
    assert np.abs(errors_s(cuts)).max() < 0.08
    assert len(seams_us(cuts)) == len([index for index in lost if index - 1 not in lost])


def test_stamps_that_jump_back_and_forth_make_no_seam():
    sent = frames(120, 130.2, 73)
    for frame, jitter_ms in zip(sent, np.random.default_rng(1).uniform(-30, 30, len(sent)), strict=True):
        frame[0] += round(jitter_ms * 1e6)
    cuts = chunks_of(sent, StampedFrames(130))
    assert np.array_equal(values(cuts), all_of(sent)) and seams_us(cuts) == []
    assert np.abs(errors_s(cuts)).max() < 0.08


def test_frame_that_overlaps_the_one_before_adds_only_its_new_samples():
    sent = frames(20, 130, 73)
    truth = all_of(sent)
    sent[10][1] = np.concatenate([sent[9][1][-40:], sent[10][1]])
    assert np.array_equal(values(chunks_of(sent, StampedFrames(130))), truth)


@pytest.mark.parametrize("set_to_ns", [0, 19 * YEAR_NS - 60 * 10**9, 19 * YEAR_NS + 60 * 10**9, 90 * YEAR_NS])
def test_sensor_clock_that_is_set_moves_no_sample(set_to_ns):
    sent = frames(20, 130, 65) + frames(20, 130, 65, clock_ns=set_to_ns, from_s=20)
    cuts = chunks_of(sent, StampedFrames(130))
    assert np.array_equal(values(cuts), all_of(sent)) and np.abs(errors_s(cuts)).max() < 0.05


def test_ecg_and_acceleration_share_each_chunk_and_assemble_with_no_hole():
    sent = [("ecg", *frame) for frame in frames(60, 129.2, 73)]
    sent += [("acc", *frame) for frame in frames(60, 51.3, 36, seed=1)]
    streams, seconds, cuts = {"ecg": StampedFrames(130), "acc": StampedFrames(50)}, Seconds(), []
    for name, stamp_ns, samples, arrival_s in sorted(sent, key=lambda frame: frame[3]):
        seconds.add((name,), streams[name].add(stamp_ns, samples, arrival_s), arrival_s)
        cuts += seconds.cut(arrival_s)
    assert len(cuts) <= 63 and all(cut.channels.keys() == {"ecg", "acc"} for cut in cuts[4:])

    # Other devices take numbers from the same spool, so the server cannot rely on consecutive ones.
    chunks = [Chunk("d", 3 * index, *cut) for index, cut in enumerate(cuts[4:])]
    for signal in assemble(chunks, dict.fromkeys(streams, SignalKind.OTHER), round(START_S * 1e6)):
        times_s = signal.start_s + np.arange(len(signal.samples)) / signal.rate_hz
        assert np.abs(signal.samples - times_s).max() < 0.08


def test_stream_that_stops_holds_the_other_back_only_briefly():
    seconds, ecg, acc = Seconds(), StampedFrames(130), StampedFrames(50)
    for frame in frames(5, 50, 36):
        seconds.add(("acc",), acc.add(*frame), frame[2])
    for frame in frames(9, 130, 73):
        seconds.add(("ecg",), ecg.add(*frame), frame[2])
    assert seconds.cut(frame[2])[-1].start_us // 10**6 == math.floor(START_S + 9) - 1


@pytest.mark.parametrize(("pace", "size"), [(0.97, 1), (0.995, 10), (1.004, 2), (1.03, 5), (1.01, 90)])
def test_board_with_a_poor_clock_is_followed_without_a_seam(pace, size):
    sent = frames(90, 100 * pace, size)
    cuts = chunks_of(sent, CountedSamples(100))
    assert np.array_equal(values(cuts), all_of(sent)) and seams_us(cuts) == []
    assert np.abs(errors_s(cuts[40:])).max() < 0.05


@pytest.mark.parametrize("pause_s", [0.5, 3, 60])
def test_pause_of_a_board_stays_a_gap(pause_s):
    sent = frames(10, 100, 5) + frames(10, 100, 5, from_s=10 + pause_s)
    cuts = chunks_of(sent, CountedSamples(100))
    assert np.array_equal(values(cuts), all_of(sent)) and np.abs(errors_s(cuts)).max() < 0.05
    assert seams_us(cuts) == [pytest.approx(pause_s * 1e6, abs=50_000)]


def test_computer_that_was_busy_for_seconds_makes_no_gap():
    sent = frames(30, 100, 5)
    for index, frame in enumerate(sent[200:300]):
        frame[2] = max(frame[2], START_S + 14 + index * 0.002)
    cuts = chunks_of(sent, CountedSamples(100))
    assert seams_us(cuts) == [] and np.abs(errors_s(cuts)).max() < 0.05


@pytest.mark.parametrize("true_hz", [50, 125, 250])
def test_wrong_rate_in_the_configuration_is_found_out_before_any_sample_is_timed_by_it(true_hz):
    sent, stream = frames(60, true_hz, 3), CountedSamples(100)
    cuts = chunks_of(sent, stream)
    assert stream.rate_hz == pytest.approx(true_hz, rel=0.02) and np.array_equal(values(cuts), all_of(sent))
    assert np.abs(errors_s(cuts)).max() < 0.25


@pytest.mark.parametrize("rate_hz", [0.2, 1])
def test_slow_board_keeps_every_sample(rate_hz):
    sent = [[0, np.array([[n / rate_hz]]), START_S + n / rate_hz + 0.01 * (n % 3)] for n in range(60)]
    cuts = chunks_of(sent, CountedSamples(rate_hz))
    assert np.array_equal(values(cuts), all_of(sent)) and np.abs(errors_s(cuts)).max() < 0.05


def reported(arrivals_s, until_s):
    reports, cuts = Reports(), []
    for tick in range(until_s * 10):
        for index in (index for index, at_s in enumerate(arrivals_s) if tick <= at_s * 10 < tick + 1):
            cuts += reports.add({"spo2": 90 + index, "heart_rate": None}, [index + 0.5], arrivals_s[index])
        cuts += reports.cut((tick + 1) / 10)
    return {cut.start_us // 10**6: {name: c.samples.tolist() for name, c in cut.channels.items()} for cut in cuts}


def test_jitter_makes_no_hole_in_reported_numbers_and_each_interval_is_sent_once():
    assert reported([0.95, 2.03, 2.97], 6) == {
        0: {"spo2": [90], "rr_interval": [0.5]},
        1: {"spo2": [90]},
        2: {"spo2": [92], "rr_interval": [1.5, 2.5]},
        3: {"spo2": [92]},
    }


def test_number_of_a_slow_oximeter_stands_until_the_next_is_overdue():
    assert sorted(reported([0.5, 4.5, 8.5], 30)) == [0, 1, *range(4, 14)]  # its pace is learnt from the second
