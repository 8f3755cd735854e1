"""Devices that find the beats themselves, and report a rate or the intervals."""

import numpy as np

from vitalward.heart.reading import (
    RATE_WINDOW_S,
    RECENT_INTERVALS,
    RECENT_S,
    PulseReading,
    rate_bounds,
)
from vitalward.heart.train import BeatTrain
from vitalward.signals import Samples, Signal
from vitalward.vocabulary import Reason

REPORTED_RATES = (10.0, 254.0)  # devices send 0 for "no pulse", and 255 for "no value"
INTERVALS_S = (0.2, 6.0)
SKIP_S = 0.3  # this much time that no interval accounts for is a skipped beat
DEVICE_QUALITY = 0.8  # how the device got its value cannot be checked
LONGEST_WAIT_S = 60.0
EARLIER_S = 40.0  # of intervals, which give the usual one
JOINED = 1.75  # times the usual interval
EVEN = 1.25  # the longest of some intervals against the shortest
LASTING_INTERVALS = 5


def latest_values(signal: Signal, time_s: float, window_s: float) -> Samples:
    """The samples of the last `window_s`, or of one sampling period if that is longer."""
    return signal.between(time_s - min(max(window_s, 1 / signal.rate_hz), LONGEST_WAIT_S), time_s).samples


def read_reported_rate(signal: Signal, time_s: float) -> PulseReading:
    """The mean of the device's rates over 10 s. A 0 proves no pause: devices send it once contact is lost."""
    values, fresh = latest_values(signal, time_s, RATE_WINDOW_S), latest_values(signal, time_s, RECENT_S)
    fresh = fresh[np.isfinite(fresh)]
    if not len(fresh):
        return PulseReading(signal.name, signal.kind, reason=Reason.MISSING_SAMPLES)
    minute = signal.between(time_s - LONGEST_WAIT_S, time_s)
    if fresh[-1] == 0:
        return PulseReading(signal.name, signal.kind, reason=Reason.NO_BEATS, is_off=True)
    values, last = _valid_rates(values), _valid_rates(latest_values(signal, time_s, 3.0))
    if not len(_valid_rates(fresh)):
        return PulseReading(signal.name, signal.kind, reason=Reason.ARTEFACT)
    reported_until_s = minute.start_s + (int(np.flatnonzero(np.isfinite(minute.samples))[-1]) + 1) / signal.rate_hz
    age_s = max(round(time_s - reported_until_s, 3), 0.0)
    recent = (float(last.min()), float(last.max())) if len(last) else None
    return PulseReading(signal.name, signal.kind, round(float(values.mean()), 2), DEVICE_QUALITY, None, recent, age_s)


def read_reported_intervals(signal: Signal, time_s: float) -> PulseReading:
    """The rate of the intervals that ended in the last 10 s. Their absence proves no pause: contact may be lost."""
    window = signal.between(time_s - RATE_WINDOW_S, time_s)
    ends_s, intervals_s = reported_intervals(window)
    if not len(ends_s) or time_s - ends_s[-1] > RECENT_S:
        reason = Reason.ARTEFACT if np.isfinite(latest_values(signal, time_s, RECENT_S)).any() else None
        return PulseReading(signal.name, signal.kind, reason=reason or Reason.MISSING_SAMPLES)
    count = max(int(np.count_nonzero(ends_s > time_s - RECENT_S + 1e-6)), RECENT_INTERVALS)
    recent = _recent_rates(reported_intervals(signal.between(time_s - EARLIER_S, time_s))[1], count)
    age_s, share = round(time_s - float(ends_s[-1]), 3), min(float(intervals_s.sum()) / RATE_WINDOW_S, 1.0)
    if recent is None and len(intervals_s) >= RECENT_INTERVALS:
        return PulseReading(signal.name, signal.kind, None, 0.0, Reason.ARTEFACT, None, age_s)
    if share < 0.5:
        return PulseReading(signal.name, signal.kind, None, 0.0, Reason.NOT_ENOUGH_DATA, recent, age_s)
    rate = round(60 / float(intervals_s.mean()), 2)
    return PulseReading(signal.name, signal.kind, rate, round(DEVICE_QUALITY * share, 3), None, recent, age_s)


def _recent_rates(intervals_s: Samples, count: int) -> tuple[float, float] | None:
    """Of the last `count` intervals, unless they are what a strap makes of a heart that it hears only now and then.

    It then joins some beats and not others, so the long intervals are uneven. Those of a heart that has slowed are
    even at once, or go on for longer.
    """
    if len(intervals_s) < count:
        return None
    last_s, ordered_s = intervals_s[-count:].tolist(), sorted(intervals_s.tolist())
    is_long = max(last_s) > JOINED * ordered_s[len(ordered_s) // 2]
    if is_long and max(last_s) > EVEN * min(last_s) and not _is_lasting(intervals_s, ordered_s[len(ordered_s) // 2]):
        return None
    return rate_bounds(intervals_s[-count:])


def _is_lasting(intervals_s: Samples, usual_s: float) -> bool:
    return bool((intervals_s[-LASTING_INTERVALS:] > JOINED * usual_s).all())


def reported_train(signal: Signal) -> BeatTrain:
    """Beats, in seconds from the signal's start, that keep each interval exactly and break where beats were skipped."""
    ends_s, intervals_s = reported_intervals(signal)
    if not len(ends_s):
        return BeatTrain()
    # An interval arrives a varying time after it ended. The least delay from here on grows only at a real skip.
    summed_s = np.cumsum(intervals_s)
    delays_s = np.minimum.accumulate((ends_s - signal.start_s - summed_s)[::-1])[::-1]
    breaks = np.diff(delays_s, prepend=-np.inf) > SKIP_S
    firsts = np.flatnonzero(breaks)
    times_s = summed_s + delays_s[firsts][np.cumsum(breaks) - 1]
    starts_s = times_s[firsts] - intervals_s[firsts]
    return BeatTrain(np.insert(times_s, firsts, starts_s), np.insert(np.ones(len(times_s)), firsts, 0.0))


def _valid_rates(values: Samples) -> Samples:
    return values[(values >= REPORTED_RATES[0]) & (values <= REPORTED_RATES[1])]


def reported_intervals(signal: Signal) -> tuple[Samples, Samples]:
    """When each plausible interval was reported, and its length in seconds, from seconds or milliseconds."""
    intervals_s = np.where(signal.samples > 10, signal.samples / 1000, signal.samples)
    valid = np.flatnonzero((intervals_s >= INTERVALS_S[0]) & (intervals_s <= INTERVALS_S[1]))
    return signal.start_s + valid / signal.rate_hz, intervals_s[valid]
