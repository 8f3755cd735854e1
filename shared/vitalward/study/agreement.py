"""One volunteer's sensors against their reference. The two meet only after each has been analysed alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from vitalward.monitoring.breath_times import detect_breaths
from vitalward.monitoring.monitor import measure_vitals
from vitalward.monitoring.pulses import KINDS, detect_pulses
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Metric

LONGEST_LAG_S, LONGEST_TRANSIT_S = 60.0, 0.6
SAME_BEAT_S = 0.15
FEWEST_FOR_A_LAG = 10
_BREATHING = (SignalKind.EFFORT, SignalKind.AIRFLOW, SignalKind.MI)
_NONE: Samples = np.empty(0)


class Measure(StrEnum):
    INTERVAL = "beat-to-beat interval"
    HEART_RATE = "heart rate"
    BREATHING_RATE = "breathing rate"

    @property
    def unit(self) -> str:
        return "ms" if self is Measure.INTERVAL else "/min"


@dataclass(frozen=True)
class Pairs:
    """Each value of the reference, and the sensor's for it: NaN where that gave none."""

    sensor: str
    measure: Measure
    reference: Samples
    measured: Samples


@dataclass(frozen=True)
class Volunteer:
    name: str
    lag_s: float | None  # of the reference behind the sensors; None if it was not found, and taken as 0
    pairs: list[Pairs]


def compare(name: str, sensors: Sequence[Signal], references: Sequence[Signal]) -> Volunteer:
    beats_s, breaths_s = _beats(references), _breaths(references)
    if len(beats_s) < 2 and len(breaths_s) < 2:
        raise ValueError("its reference shows no beats and no breaths")
    if not (groups := dict(_groups(sensors))):
        raise ValueError("no channel beside the reference is known to show beats or breaths: name one with --kind")
    found = {title: _beats(group) if len(beats_s) else _NONE for title, group in groups.items()}
    votes = [_delay(own, beats_s, 0.0, LONGEST_LAG_S, 0.03) for own in found.values()]
    if max(votes)[0] < FEWEST_FOR_A_LAG and len(breaths_s):
        votes = [_delay(_breaths(group), breaths_s, 0.0, LONGEST_LAG_S, 0.4) for group in groups.values()]
    count, delay_s = max(votes)
    delay_s = delay_s if count >= FEWEST_FOR_A_LAG else 0.0

    pairs = []
    for title, group in groups.items():
        vitals = measure_vitals(group)
        times_s = np.arange(0.0, max(signal.end_s for signal in group), 2.0)
        for measure, metric, cycles_s, window_s, longest_s in (
            (Measure.HEART_RATE, Metric.HEART_RATE, beats_s, 10.0, 3.0),
            (Measure.BREATHING_RATE, Metric.RESPIRATION_RATE, breaths_s, 30.0, 15.0),
        ):
            if len(cycles_s) and (values := {v.time_s: v.value for v in vitals if v.metric is metric}):
                truth = np.array([_rate(cycles_s + delay_s, at_s, window_s, longest_s) for at_s in times_s])
                own = np.array([values.get(at_s) for at_s in times_s.tolist()], dtype=np.float64)
                known = np.isfinite(truth) & (times_s >= window_s)
                pairs.append(Pairs(title, measure, truth[known], own[known]))
        if len(beats_s) > 1 and any(signal.kind in KINDS for signal in group):
            _, arrival_s = _delay(found[title], beats_s, delay_s, LONGEST_TRANSIT_S, 0.03)
            pairs.append(Pairs(title, Measure.INTERVAL, *_intervals_ms(beats_s + arrival_s, found[title])))
    return Volunteer(name, -delay_s if count >= FEWEST_FOR_A_LAG else None, pairs)


def _groups(sensors: Sequence[Signal]) -> Iterator[tuple[str, list[Signal]]]:
    """Each channel alone, those of a kind together, and all. An accelerometer helps each of them."""
    helpers = [signal for signal in sensors if signal.kind is SignalKind.ACCELERATION]
    usable = [signal for signal in sensors if signal.kind in (*KINDS, *_BREATHING) and not signal.is_too_slow]
    yield from ((signal.name, [signal, *helpers]) for signal in usable)
    for kind in (kinds := dict.fromkeys(signal.kind for signal in usable)):
        if len(own := [signal for signal in usable if signal.kind is kind]) > 1:
            yield f"every {kind} channel", own + helpers
    if len(kinds) > 1:
        yield "all channels", usable + helpers


def _beats(signals: Sequence[Signal]) -> Samples:
    return _found_by(detect_pulses, signals, KINDS)


def _breaths(signals: Sequence[Signal]) -> Samples:
    """Never from an ECG, whose breaths are no reference."""
    return _found_by(detect_breaths, signals, _BREATHING)


def _found_by(detect: Callable[[list[Signal]], Samples], signals: Sequence[Signal], kinds: Sequence[str]) -> Samples:
    return detect(own) if (own := [signal for signal in signals if signal.kind in kinds]) else _NONE


def _delay(own_s: Samples, true_s: Samples, about_s: float, within_s: float, sharp_s: float) -> tuple[int, float]:
    """The delay that the most pairs of cycles share, and how many. As no two intervals are equal, only one is sharp."""
    own_s = own_s[:: len(own_s) // 5000 + 1]
    firsts, ends = (np.searchsorted(true_s, own_s - about_s + side * within_s) for side in (-1, 1))
    gaps_s = (at_s - true_s[first:end] for at_s, first, end in zip(own_s, firsts, ends, strict=True))
    if not len(delays_s := np.sort(np.concatenate([_NONE, *gaps_s]))):
        return 0, about_s
    counts = np.searchsorted(delays_s, delays_s + sharp_s) - np.arange(len(delays_s))
    best = int(np.argmax(counts))
    return int(counts[best]), float(np.median(delays_s[best : best + counts[best]]))


def _rate(cycles_s: Samples, at_s: float, window_s: float, longest_s: float) -> float:
    """NaN where the reference has a hole."""
    inside = cycles_s[np.searchsorted(cycles_s, at_s - window_s) : np.searchsorted(cycles_s, at_s)]
    if len(inside) < 2 or np.diff([at_s - window_s, *inside, at_s]).max() > longest_s:
        return np.nan
    return float(60 * (len(inside) - 1) / (inside[-1] - inside[0]))


def _intervals_ms(true_s: Samples, own_s: Samples) -> tuple[Samples, Samples]:
    """The sensor has an interval where it found both beats, and none between them."""
    truth_s, measured_s = np.diff(true_s), np.full(len(true_s) - 1, np.nan)
    if len(own_s):
        nearest = np.searchsorted((own_s[1:] + own_s[:-1]) / 2, true_s)
        is_found = np.abs(own_s[nearest] - true_s) <= SAME_BEAT_S
        is_whole = is_found[1:] & is_found[:-1] & (np.diff(nearest) == 1)
        measured_s[is_whole] = np.diff(own_s[nearest])[is_whole]
    return 1000 * truth_s[truth_s < 3], 1000 * measured_s[truth_s < 3]
