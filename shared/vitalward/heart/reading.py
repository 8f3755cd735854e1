"""What one source says about the heart at one moment."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from vitalward.filtering.compiling import compiled
from vitalward.heart.filters import ordered
from vitalward.heart.train import BeatTrain
from vitalward.heart.usual_contact import Contact
from vitalward.pieces import PLAUSIBLE, TRUSTED
from vitalward.signals import Samples, SignalKind
from vitalward.vocabulary import Reason

RATE_WINDOW_S = 10.0
RECENT_S = 5.0  # alarms use the beats of this long, and at least
RECENT_INTERVALS = 3
MOST_DOUBT_S = 3.5  # of the rate's window
MOST_ERROR_BPM = 1.0  # expected from leaving doubtful intervals out
PULSE_LEEWAY = 1.4  # on both; a pulse is disturbed more often than an ECG, and mostly where the rhythm is even
HEIGHT_BEATS = 15
SILENCE_S = 2.0  # from here on, a source's beats are remembered; the shortest asystole limit


@dataclass(slots=True)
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
    contact: Contact | None = None  # of the last seconds
    is_saturated: bool = False  # in those, it has hit a rail or drowned in hum
    is_off: bool = False  # and still does
    is_flutter: bool = False  # its rates are those of one oscillation, with no separate beats
    train: BeatTrain | None = None  # with this moment as time zero

    @property
    def may_be_silent(self) -> bool:
        return not self.recent_rates or self.pause_s >= SILENCE_S


def read_train(
    source: str, kind: SignalKind, train: BeatTrain, heights: Samples, *, skips_beats: bool = False
) -> PulseReading:
    """What the beats before time zero show by themselves. The caller gives the reason if there is no rate.

    `skips_beats` is for pulses, in which an early beat is often too weak to show and leaves one double interval.
    """
    rate, quality, slowest, fastest, age_s, height = _read(train.times_s, train.trust, heights, skips_beats)
    recent = (slowest, fastest) if fastest else None
    return PulseReading(source, kind, rate or None, quality, None, recent, age_s, 0.0, height, train=train)


@compiled
def _read(times_s: Samples, trust: Samples, heights: Samples, skips_beats: bool) -> tuple[float, ...]:
    """A rate or a height that is not known is 0."""
    age_s, sure_heights, count = np.inf, np.empty(HEIGHT_BEATS), 0
    for k in range(len(heights) - 1, -1, -1):
        if trust[k] >= PLAUSIBLE:
            age_s = min(age_s, -times_s[k])
        if trust[k] >= TRUSTED and count < HEIGHT_BEATS:
            sure_heights[count], count = heights[k], count + 1
    height = ordered(sure_heights[:count])[count // 2] if count >= 3 else 0.0
    first = len(times_s) - _count_since(times_s, -RATE_WINDOW_S)
    rate, quality = _mean_rate(times_s[first:], trust[first + 1 :], skips_beats)
    slowest, fastest = _recent_rates(times_s, trust)
    return rate, quality, slowest, fastest, age_s, height


@njit(inline="always")
def _count_since(times_s: Samples, from_s: float) -> int:
    count = 0
    for time_s in times_s:
        count += time_s >= from_s
    return count


@compiled
def _intervals(times_s: Samples) -> Samples:
    lengths_s = np.empty(len(times_s) - 1)
    for k in range(len(lengths_s)):
        lengths_s[k] = times_s[k + 1] - times_s[k]
    return lengths_s


@njit(inline="always")
def _mean_rate(times_s: Samples, trust: Samples, skips_beats: bool) -> tuple[float, float]:
    """The rate of the window's beats and its quality, unless doubt could make it wrong."""
    if len(trust) < 2:
        return 0.0, 0.0
    lengths_s = _intervals(times_s)
    usual_s = ordered(lengths_s)[(len(lengths_s) - 1) // 2]
    count, total_s, squares, longest_s, total_trust, least_trust = 0, 0.0, 0.0, 0.0, 0.0, 1.0
    for k, length_s in enumerate(lengths_s):
        total_trust, least_trust = total_trust + trust[k], min(least_trust, trust[k])
        if trust[k] >= TRUSTED and not (skips_beats and _holds_skipped_beat(lengths_s, k, usual_s)):
            count, total_s, squares = count + 1, total_s + length_s, squares + length_s**2
            longest_s = max(longest_s, length_s)
    # The window's two ends cut an interval each, so that much is not in doubt.
    doubt_s = RATE_WINDOW_S - min(RATE_WINDOW_S + times_s[0], longest_s) - min(-times_s[-1], longest_s) - total_s
    leeway = PULSE_LEEWAY if skips_beats else 1.0
    if count < 2 or doubt_s > MOST_DOUBT_S * leeway:
        return 0.0, 0.0
    rate, quality = 60 * count / total_s, total_trust / len(trust) * (1 - doubt_s / RATE_WINDOW_S / 2)
    if count < len(trust):
        variance = max(squares / count - (total_s / count) ** 2, 0.0)
        if not skips_beats and len(trust) - total_trust < 1.0 and least_trust > PLAUSIBLE:
            rate = 60 * len(trust) / (times_s[-1] - times_s[0])
        elif rate * math.sqrt(variance * (len(trust) - count)) / total_s > MOST_ERROR_BPM * leeway:
            return 0.0, 0.0
    return round(rate, 2), round(min(quality, 1.0), 3)


@njit(inline="always")
def _holds_skipped_beat(lengths_s: Samples, k: int, usual_s: float) -> bool:
    """A long interval that stands alone: no short one before it accounts for it, and it is not part of a slowing."""
    own_s, before_s = lengths_s[k], lengths_s[k - 1] if k else usual_s
    after_s = lengths_s[k + 1] if k + 1 < len(lengths_s) else usual_s
    is_steady = abs(before_s / own_s - 1) < 0.15 or abs(after_s / own_s - 1) < 0.15
    return bool(own_s > 1.3 * usual_s and before_s + own_s > 2.3 * usual_s and not is_steady)


@njit(inline="always")
def _recent_rates(times_s: Samples, trust: Samples) -> tuple[float, float]:
    """Bounds on the rate of the last few beats, if those can be trusted."""
    count = max(_count_since(times_s, -RECENT_S), RECENT_INTERVALS)
    if len(times_s) <= count:
        return 0.0, 0.0
    lengths_s, longest_s, surplus_s, doubts = _intervals(times_s[-count - 1 :]), 0.0, 0.0, 0.0
    for k, length_s in enumerate(lengths_s):
        longest_s, surplus_s = max(longest_s, length_s), surplus_s + (trust[k - count] - TRUSTED) * length_s
        doubts += 1 - trust[k - count]
    if -times_s[-1] > 1.5 * longest_s + 0.5 or surplus_s < 0:
        return 0.0, 0.0
    slowest, fastest = rate_bounds(lengths_s)
    # A false beat puts two intervals in doubt.
    without_false = 60 * (count - round(doubts / 2)) / (times_s[-1] - times_s[-count - 1])
    return min(slowest, round(without_false, 2)), fastest


@compiled
def rate_bounds(intervals_s: Samples) -> tuple[float, float]:
    """The mean and the median rate, lower first. One pause or one extra beat moves only the mean."""
    ordered_s, count, mean_s = ordered(intervals_s), len(intervals_s), 0.0
    for interval_s in ordered_s:
        mean_s += interval_s / count
    return round(60 / max(mean_s, ordered_s[count // 2]), 2), round(60 / min(mean_s, ordered_s[(count - 1) // 2]), 2)
