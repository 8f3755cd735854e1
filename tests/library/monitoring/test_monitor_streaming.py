"""The live worker and the offline functions must agree, however the signal is cut."""

import json
import multiprocessing
import sys
from copy import deepcopy
from dataclasses import astuple, replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.extending import is_jitted

from tests.library.heart.heart_waves import beats_at, belt, ecg, intervals, ppg, replaced
from vitalward import Signal, SignalKind, detect_alarms, measure_vitals
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.monitor import CONTEXT_S, LONGEST_WINDOW_S, advance, monitor_recording, warm_up
from vitalward.monitoring.stages import Stages
from vitalward.pieces import best_pieces
from vitalward.simulator import simulate
from vitalward.wire import US_PER_S, Channel, Chunk, decode_chunk, encode_chunk
from vitalward.wire.assembly import Assembler

SECONDS = 305
PARTS_S = (*range(0, SECONDS, 31), SECONDS)
ORIGIN_US = 1_800_000_000 * US_PER_S


@cache
def eventful():
    """Five minutes with every kind of sensor trouble and most alarms, and their analysis as a whole."""
    beats_s = beats_at((50, 70), (20, 150), (30, 70), (8, 0), (25, 35), (172, 75))
    lead = replaced(ecg(beats_s, SECONDS, 129.7), 180, 205, 0.0)
    signals = [
        replaced(lead, 240, 252, np.nan),
        replaced(ppg(beats_s, SECONDS, 64.0), 260, 295, np.random.default_rng(0).normal(size=20_000)),
        belt(SECONDS, pauses=[(120, 80)]),
        Signal("spo2", "spo2", 1, [97] * 150 + [85] * 60 + [97] * 95),
    ]
    return signals, monitor_recording(signals)


@cache
def parts():
    """Its analysis a part at a time, with the state that each begins in, so that an example need cover only one."""
    found, state, stages = [], {}, Stages()
    for from_s, to_s in pairwise(PARTS_S):
        before = (state, deepcopy(stages))
        found.append((from_s, to_s, *before, advance(eventful()[0], from_s, to_s, Limits(), state, stages=stages)))
        state = found[-1][-1].state
    return found


def sent_in_chunks(signal, from_s, to_s, random):
    """Gives a function from a time to the signal as assembled by then. Chunks come out of order, and some twice."""
    signal, assembler = signal.between(from_s, to_s), Assembler({signal.name: signal.kind})
    # From single samples to a quarter of a minute, and none in step with the seconds.
    counts = np.ceil(signal.rate_hz * 15 * random.random(len(signal.samples)) ** random.integers(1, 6)).astype(int)
    waiting = []
    for seq, (first, last) in enumerate(pairwise([0, *np.cumsum(counts)])):
        if first >= len(signal.samples):
            break
        start_us = ORIGIN_US + round((signal.start_s + first / signal.rate_hz) * US_PER_S)
        waiting.append(
            Chunk("device", seq, start_us, {signal.name: Channel(signal.rate_hz, signal.samples[first:last])})
        )

    def assembled(until_s):
        due = [chunk for chunk in waiting if chunk.start_us < ORIGIN_US + until_s * US_PER_S]
        del waiting[: len(due)]
        for at in random.permutation(len(due) + len(due) // 4):
            assembler.add(decode_chunk(encode_chunk(replace(due[at % len(due)], sent_us=ORIGIN_US))))
        return assembler.signals(ORIGIN_US)[0]

    return assembled


def stream(signals, cuts, stages, state=None, seed=0):
    """As the workers do: from chunks, only the promised context, the state through JSON, and each alarm told once.

    With no stages, each call builds them again.
    """
    vitals, alarms, state, random = [], [], state or {}, np.random.default_rng(seed)
    context_s = LONGEST_WINDOW_S if stages else CONTEXT_S
    first_s = cuts[0] - context_s
    sensors = [sent_in_chunks(signal, first_s, cuts[-1], random) for signal in signals]
    for from_s, to_s in pairwise(cuts):
        pieces = [assembled(to_s).between(from_s - context_s, to_s) for assembled in sensors]
        progress = advance(pieces, from_s, to_s, Limits(), state, stages=stages)
        state = json.loads(json.dumps(progress.state, allow_nan=False))
        vitals += progress.vitals
        for alarm in progress.alarms:
            known = [i for i, old in enumerate(alarms) if old.kind == alarm.kind and old.cleared_s is None]
            if known:
                alarms[known[0]] = replace(alarms[known[0]], cleared_s=alarm.cleared_s)
            else:
                alarms.append(alarm)
    return vitals, alarms


def assert_same(found, expected):
    assert len(found) == len(expected)
    for one, other in zip(found, expected, strict=True):
        assert astuple(one) == pytest.approx(astuple(other), abs=0.011)


def test_the_eventful_recording_has_its_alarms():
    expected = "tachycardia asystole bradycardia apnea low_spo2 signal_lost signal_lost poor_signal"
    assert [alarm.kind for alarm in eventful()[1].alarms] == expected.split()


def test_one_second_at_a_time_gives_the_same_as_the_whole():
    signals, whole = eventful()
    vitals, alarms = stream(signals, range(SECONDS + 1), Stages())
    assert_same(vitals, whole.vitals)
    assert_same(alarms, detect_alarms(signals))


def test_any_chunking_gives_the_same_as_the_whole():
    signals, whole = eventful()
    for seed, (from_s, to_s, state, stages, unbroken) in enumerate(parts() * 10):
        random = np.random.default_rng(seed)
        cuts = sorted({from_s, to_s, *random.integers(from_s, to_s, random.integers(1, 8)).tolist()})
        vitals, alarms = stream(signals, cuts, deepcopy(stages) if seed % 13 else None, state, seed)
        assert_same(vitals, [vital for vital in whole.vitals if from_s < vital.time_s <= to_s])
        assert_same(alarms, unbroken.alarms)
        assert {(a.kind, a.raised_s) for a in alarms if a.raised_s > from_s} == {
            (a.kind, a.raised_s) for a in whole.alarms if from_s < a.raised_s <= to_s
        }


def test_a_worker_that_takes_over_with_a_minute_of_samples_raises_the_same_alarms():
    signals, _ = eventful()
    for from_s, to_s, state, _, unbroken in parts():
        vitals, alarms = stream(signals, [from_s, to_s], Stages(), state)
        assert [(a.kind, a.raised_s) for a in alarms] == [(a.kind, a.raised_s) for a in unbroken.alarms]
        rates = [[v.value for v in some if v.metric == "heart_rate"] for some in (vitals, unbroken.vitals)]
        assert rates[0] == pytest.approx(rates[1], abs=0.5)


@pytest.mark.parametrize("profile", ["ecg-patch", "textile-belts", "main-shirt"])
def test_pieces_give_each_beat_and_breath_once(profile):
    patient = simulate(profile, 155, seed=1)
    pieces = monitor_recording(patient.signals).pieces
    for cycle, true_s in (("beat", patient.truth.beat_times_s), ("breath", patient.truth.breath_times_s)):
        found_s = np.concatenate([p.times_s for p in best_pieces(p for p in pieces if p.cycle == cycle)])
        found_s, true_s = (times_s[(times_s > 32) & (times_s < 145)] for times_s in (found_s, true_s))
        assert len(found_s) == pytest.approx(len(true_s), abs=1)
        assert np.diff(found_s).max() < 1.3 * np.diff(true_s).max()
        assert np.diff(found_s).min() > 0.7 * np.diff(true_s).min()


@settings(max_examples=4)
@given(st.integers(20, 130), st.sampled_from([0.0, np.nan, 1e6]))
def test_nothing_depends_on_later_samples(time_s, value):
    signals, whole = eventful()
    changed = monitor_recording([replaced(signal, time_s, SECONDS, value).between(0, time_s + 5) for signal in signals])
    assert [v for v in changed.vitals if v.time_s <= time_s] == [v for v in whole.vitals if v.time_s <= time_s]
    for alarms in (changed.alarms, whole.alarms):
        assert [(a.kind, a.onset_s, a.raised_s) for a in alarms if a.raised_s <= time_s] == [
            (a.kind, a.onset_s, a.raised_s) for a in detect_alarms([signal.between(0, time_s) for signal in signals])
        ]


def test_an_alarm_survives_a_restart_at_another_time():
    lead = ecg(beats_at((40, 150), (30, 70)), 70)
    state = json.loads(json.dumps(advance([lead], 0, 30, Limits(), {}).state))
    moved = Signal("ecg", "ecg", 250, lead.samples, start_s=7200)
    (alarm,) = advance([moved], 7230, 7270, Limits(), state).alarms
    assert (alarm.kind, alarm.cleared_s) == ("tachycardia", 7200 + detect_alarms([lead])[0].cleared_s)


def test_reported_intervals_give_the_same_in_chunks():
    signals = [intervals(beats_at((100, 70), (20, 30), (185, 80)), SECONDS)]
    assert_same(stream(signals, range(0, SECONDS + 1, 5), Stages())[0], measure_vitals(signals))


@settings(max_examples=150)
@given(
    st.sampled_from(SignalKind),
    st.sampled_from([0.01, 1.0, 10.0, 50.0, 129.7]),
    st.lists(st.tuples(st.floats(), st.sampled_from([1, 3, 100, 700]), st.booleans()), max_size=5),
    st.floats(-20, 12),
)
def test_no_samples_can_break_the_monitor(kind, rate_hz, stretches, start_s):
    random = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        parts = [value * (random.normal(size=count) if noisy else np.ones(count)) for value, count, noisy in stretches]
        signal = Signal("odd", kind, rate_hz, np.concatenate([[], *parts]), start_s=start_s - 8 + 60)
        progress = advance([signal], 56, 60, Limits(), {})
    json.dumps([progress.state, [astuple(item) for item in progress.vitals + progress.alarms]], allow_nan=False)
    assert all((vital.value is None) == (vital.reason is not None) for vital in progress.vitals)
    assert all(0 <= vital.quality <= 1 for vital in progress.vitals)


def compiled_after_warming_up():
    def count():
        modules = [module for name, module in sys.modules.items() if name.startswith("vitalward.")]
        return {item: len(item.signatures) for m in modules for item in vars(m).values() if is_jitted(item)}

    warm_up()
    before = count()
    monitor_recording(eventful()[0])
    for profile in ("ecg-patch", "textile-belts", "main-shirt", "flexpock", "bed-sensor"):
        monitor_recording(simulate(profile, 62).signals)
    return [function.__name__ for function, signatures in count().items() if signatures != before.get(function, 0)]


def test_warming_up_compiles_all_that_a_patient_needs():
    with multiprocessing.get_context("spawn").Pool(1) as fresh:  # here, other tests have done the compiling
        assert fresh.apply(compiled_after_warming_up) == []


def test_recording_that_ends_on_an_odd_second_keeps_its_last_beats():
    lead = simulate("ecg-patch", 41).signals[0]
    beats_s = np.concatenate([piece.times_s for piece in monitor_recording([lead]).pieces if piece.cycle == "beat"])
    assert beats_s[-1] > 40
