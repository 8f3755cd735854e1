"""How often `home` raises a high alarm in ordinary life, and that it does so in time when it must."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from validation import ordinary_data as data
from validation.figures import Figure, Unit, at_most, share
from validation.heart_data import bidmc_names, read_bidmc
from vitalward import Signal, detect_alarms, detect_beats
from vitalward.signals import Samples
from vitalward.vocabulary import AlarmKind, Priority

HOME = {"preset": "home"}
CHANGE_S = 120  # when a patient of `bidmc` takes a turn for the worse
FIBRILLATION_EVERY = 3  # of the days in `ltafdb`


def measure(data_dir: Path) -> Iterator[Figure]:
    yield _load("a healthy day of intervals", 0.2, ([data.as_intervals(b)] for b in data.days(data_dir, "nsrdb")))
    yield _load("a night with a strap", 0.3, data.strap_nights(data_dir))
    yield _load("a night with a belt", 0.7, ([belt] for belt in data.belt_nights(data_dir)))
    for title, goal, controls in (("a control's oximetry", 0.2, True), ("a night of sleep apnea", 1, False)):
        yield _load(title, goal, ([spo2] for spo2 in data.oximetry_nights(data_dir, controls=controls)))
    fibrillating = list(data.days(data_dir, "ltafdb"))
    days = ([data.as_intervals(beats_s)] for beats_s in fibrillating[::FIBRILLATION_EVERY])
    yield _load("a day with atrial fibrillation", 1, days)
    yield extreme_rates(fibrillating)
    yield from always_high(data_dir)
    yield from false_apneas(data_dir)


def _load(title: str, goal: float, recordings: Iterable[list[Signal]]) -> Figure:
    counts, people = Counter[Priority](), 0
    for signals in recordings:
        counts.update(alarm.priority for alarm in detect_alarms(signals, HOME))
        people += 1
    medium, low = (counts[priority] / people for priority in (Priority.MEDIUM, Priority.LOW))
    beside = f"{people} recordings; medium {medium:.1f}, low {low:.1f}"
    return at_most(goal, Unit.EACH, f"High alarms in {title}", counts[Priority.HIGH] / people, beside)


def extreme_rates(days: list[Samples]) -> Figure:
    """Each time that the labelled rate, over 10 s, has been past a level for 30 s."""
    in_time = []
    for beats_s in days:
        times_s = np.arange(60.0, beats_s[-1], 2.0)
        first, last = np.searchsorted(beats_s, times_s - 10), np.searchsorted(beats_s, times_s) - 1
        rates = 60 * (last - first) / np.where(last - first > 1, beats_s[last] - beats_s[first], np.nan)
        for past in (rates > 180, rates < 30):
            has_lasted = np.convolve(past, np.ones(11))[: len(past)] == 11
            for time_s in times_s[has_lasted & np.diff(has_lasted, prepend=False)]:
                alarms = detect_alarms([data.as_intervals(beats_s).between(time_s - 120, time_s)], HOME)
                in_time.append(any(alarm.priority is Priority.HIGH for alarm in alarms))
    return share(100, "High alarm for: under 30 or over 180 bpm in `ltafdb`, in 30 s", sum(in_time), len(in_time))


def always_high(data_dir: Path) -> Iterator[Figure]:
    """Semi-synthetic: each person's own beats and breaths, slowed, hurried or stopped."""
    in_time, names = Counter[str](), bidmc_names(data_dir)
    for name in names:
        record = read_bidmc(data_dir, name)
        ecg, belt = record["ecg"], record["effort"]
        beats_s = detect_beats(ecg.samples, ecg.rate_hz)
        cases = {"Asystole from ECG, in 10 s": (_paced(ecg, beats_s, 0), AlarmKind.ASYSTOLE, 10)}
        for rate, kind in ((27, AlarmKind.BRADYCARDIA), (190, AlarmKind.TACHYCARDIA)):
            cases[f"{rate} bpm from ECG, in 10 s"] = (_paced(ecg, beats_s, rate), kind, 10)
            cases[f"{rate} bpm from intervals, in 30 s"] = (data.as_intervals(_then_at(beats_s, rate)), kind, 30)
        cases["No breathing, in 63 s"] = (_scaled(belt, CHANGE_S, belt.end_s, 0.02), AlarmKind.APNEA, 63)
        for title, (signal, kind, within_s) in cases.items():
            alarms = detect_alarms([signal.between(0, CHANGE_S + within_s)], HOME)
            in_time[title] += any(a.kind is kind and a.priority is Priority.HIGH and not a.cleared_s for a in alarms)
    yield from (share(100, f"High alarm for: {title}", count, len(names)) for title, count in in_time.items())
    yield _deep_desaturations(data_dir)


def _deep_desaturations(data_dir: Path) -> Figure:
    episodes = alarmed = 0
    for spo2 in data.oximetry_nights(data_dir, controls=False):
        is_low = (spo2.samples < 80) & (spo2.samples >= 20)
        ends_s = np.flatnonzero(np.diff(np.convolve(is_low, np.ones(30))[: len(is_low)] == 30, prepend=False) & is_low)
        high = (
            [alarm for alarm in detect_alarms([spo2], HOME) if alarm.priority is Priority.HIGH] if len(ends_s) else []
        )
        episodes += len(ends_s)
        alarmed += sum(any(a.raised_s <= end_s + 4 < (a.cleared_s or np.inf) for a in high) for end_s in ends_s)
    return share(100, "High alarm for: SpO2 under 80 % for 30 s, in 33 s", alarmed, episodes)


def false_apneas(data_dir: Path) -> Iterator[Figure]:
    """Semi-synthetic, in `acute`."""
    belts = [read_bidmc(data_dir, name)["effort"] for name in bidmc_names(data_dir)]
    for title, goal, length_s, factor in (
        ("two breaths six times as deep", 0, 7, 6.0),
        ("a swing that drops to a fifth", 1, np.inf, 0.2),
    ):
        alarms = (detect_alarms([_scaled(belt, CHANGE_S, CHANGE_S + length_s, factor)]) for belt in belts)
        count = sum(any(alarm.kind is AlarmKind.APNEA for alarm in own) for own in alarms)
        yield at_most(goal, Unit.COUNT, f"People given a false apnea by {title}", count, f"of {len(belts)}")


def _scaled(signal: Signal, from_s: float, to_s: float, factor: float) -> Signal:
    times_s, level = np.arange(len(signal.samples)) / signal.rate_hz, np.median(signal.samples)
    gains = np.where((times_s >= from_s) & (times_s < to_s), factor, 1.0)
    return Signal(signal.name, signal.kind, signal.rate_hz, level + gains * (signal.samples - level))


def _then_at(beats_s: Samples, rate: float) -> Samples:
    before_s = beats_s[beats_s < CHANGE_S]
    return np.append(before_s, np.arange(before_s[-1], CHANGE_S + 60, 60 / rate)[1:] if rate else [])


def _paced(ecg: Signal, beats_s: Samples, rate: float) -> Signal:
    """From CHANGE_S on, the person's mean beat at that rate, over a little noise."""
    times_s, around_s = np.arange(len(ecg.samples)) / ecg.rate_hz, np.arange(-0.1, 0.45, 1 / ecg.rate_hz)
    before_s = beats_s[beats_s < CHANGE_S]
    beat = np.median([np.interp(beat_s + around_s, times_s, ecg.samples) for beat_s in before_s[-20:]], axis=0)
    level = beat[0]
    beat -= np.linspace(level, beat[-1], len(beat))
    wave = level + np.random.default_rng(0).normal(0, np.ptp(beat) / 200, len(times_s))
    for beat_s in _then_at(beats_s, rate)[len(before_s) - 1 :]:
        wave += np.interp(times_s - beat_s, around_s * min(np.sqrt(80 / (rate or 1)), 1), beat, 0, 0)
    return Signal(ecg.name, ecg.kind, ecg.rate_hz, np.where(times_s < before_s[-1] - 0.1, ecg.samples, wave))
