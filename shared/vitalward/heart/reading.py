"""What one source says about the heart at one moment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from operator import mul, sub

import numpy as np

from vitalward.heart.filters import Flags
from vitalward.heart.train import TRUSTED, BeatTrain
from vitalward.signals import Samples, SignalKind
from vitalward.vocabulary import Reason

RATE_WINDOW_S = 10.0
RECENT_S = 5.0  # alarms use the beats of this long, and at least
RECENT_INTERVALS = 3
MOST_DOUBT_S = 3.5  # of the rate's window
MOST_ERROR_BPM = 1.0  # expected from leaving doubtful intervals out
PULSE_LEEWAY = 1.4  # on both; a pulse is disturbed more often than an ECG, and mostly where the rhythm is even
PLAUSIBLE = 0.5  # trust enough to show that the heart beats, if not how fast


@dataclass(frozen=True, slots=True)
class PulseReading:
    source: str
    kind: SignalKind
    rate: float | None = None  # per minute, over the last 10 s
    quality: float = 0.0
    reason: Reason | None = None  # set exactly when there is no rate
    # The last few beats were no slower than the first and no faster than the second of these.
    recent_rates: tuple[float, float] | None = None
    beat_age_s: float = math.inf  # since the source last showed that the heart beats
    pause_s: float = 0.0  # for how long it has been readable and shown no beat
    height: float = 0.0  # of its beats, in its own unit
    train: BeatTrain | None = None  # with this moment as time zero


def mean_rate(train: BeatTrain, *, skips_beats: bool = False) -> tuple[float, float] | None:
    """The mean rate of the last 10 s before time zero and its quality, unless doubt could make it wrong.

    `skips_beats` is for pulses, in which an early beat is often too weak to show and leaves one double interval.
    """
    first = int(train.times_s.searchsorted(-RATE_WINDOW_S))
    # A dozen numbers are handled quicker as lists than as arrays.
    times_s, trust = train.times_s[first:].tolist(), train.trust[first + 1 :].tolist()
    lengths_s = list(map(sub, times_s[1:], times_s))
    sure = [each >= TRUSTED for each in trust]
    if skips_beats and len(lengths_s) > 1:
        sure = (sure & ~_holds_skipped_beat(np.array(lengths_s))).tolist()
    measured_s = list(compress(lengths_s, sure))
    count = len(measured_s)
    if count < 2:
        return None
    # The window's two ends cut an interval each, so that much is not in doubt.
    longest_s, total_s = max(measured_s), sum(measured_s)
    ends_s = min(RATE_WINDOW_S + times_s[0], longest_s) + min(-times_s[-1], longest_s)
    doubt_s = RATE_WINDOW_S - ends_s - total_s
    leeway = PULSE_LEEWAY if skips_beats else 1.0
    if doubt_s > MOST_DOUBT_S * leeway:
        return None
    rate, quality = 60 * count / total_s, sum(trust) / len(trust) * (1 - doubt_s / RATE_WINDOW_S / 2)
    if count < len(trust):
        whole_rate = 60 * len(trust) / (times_s[-1] - times_s[0])
        error = rate * float(np.std(measured_s)) * math.sqrt(len(trust) - count) / total_s
        if not skips_beats and len(trust) - sum(trust) < 1.0 and min(trust) > PLAUSIBLE:
            rate = whole_rate
        elif error > MOST_ERROR_BPM * leeway:
            return None
    return round(rate, 2), round(min(quality, 1.0), 3)


def _holds_skipped_beat(intervals_s: Samples) -> Flags:
    """A long interval that stands alone: no short one before it accounts for it, and it is not part of a slowing."""
    lengths = intervals_s / np.sort(intervals_s)[(len(intervals_s) - 1) // 2]
    before, after = np.append(1.0, lengths[:-1]), np.append(lengths[1:], 1.0)
    steady = (np.abs(before / lengths - 1) < 0.15) | (np.abs(after / lengths - 1) < 0.15)
    return np.asarray((lengths > 1.3) & (before + lengths > 2.3) & ~steady)


def recent_rates(train: BeatTrain) -> tuple[float, float] | None:
    """Bounds on the rate of the last few beats before time zero, if those can be trusted."""
    count = max(len(train.times_s) - int(train.times_s.searchsorted(-RECENT_S)), RECENT_INTERVALS)
    if len(train.times_s) <= count:
        return None
    times_s, trust = train.times_s[-count - 1 :].tolist(), train.trust[-count:].tolist()
    intervals_s = list(map(sub, times_s[1:], times_s))
    overdue = -times_s[-1] > 1.5 * max(intervals_s) + 0.5
    if overdue or sum(map(mul, trust, intervals_s)) < TRUSTED * (times_s[-1] - times_s[0]):
        return None
    return rate_bounds(intervals_s)


def rate_bounds(intervals_s: Sequence[float]) -> tuple[float, float]:
    """The mean and the median rate, lower first. One pause or one extra beat moves only the mean."""
    ordered_s = sorted(intervals_s)
    rates = (
        len(ordered_s) / sum(ordered_s),
        1 / ordered_s[len(ordered_s) // 2],
        1 / ordered_s[(len(ordered_s) - 1) // 2],
    )
    return round(60 * min(rates), 2), round(60 * max(rates), 2)
