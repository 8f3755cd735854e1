"""What a beat detector finds in one channel, and how the findings of several are joined."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from vitalward.heart.filters import Flags
from vitalward.pieces import TRUSTED
from vitalward.signals import Samples

BLOCK_S = 600.0  # a long recording is read in blocks, so that the working memory stays small
BLOCK_MARGIN_S = 30.0  # more than the detectors look to either side
SAME_BEAT_S = 0.1
PAUSE_S = 3.0  # a longer interval gives way to the beats of another channel, as the sensor may have been off


def _none() -> Samples:
    return np.empty(0)


@dataclass(slots=True)
class BeatTrain:
    """Beats, in seconds from the first sample."""

    times_s: Samples = field(default_factory=_none)
    # For each beat, 0 to 1: how sure it is that this and the one before are true beats with none between them.
    trust: Samples = field(default_factory=_none)


@dataclass(slots=True)
class Detection(BeatTrain):
    """Beats, with what is needed to tell a silent channel from an unreadable one."""

    heights: Samples = field(default_factory=_none)  # the activity at each beat
    sharpness: Samples = field(default_factory=_none)  # each beat's activity over its size; of an ECG only
    activity: Samples = field(default_factory=_none)  # in proportion to the signal; infinite where that is missing
    activity_rate_hz: float = 1.0


Detector = Callable[[Samples, float], Detection]


def detect_in_blocks(detect: Detector, samples: Samples, rate_hz: float) -> BeatTrain:
    """Run a detector over a recording of any length."""
    block, margin = round(BLOCK_S * rate_hz), round(BLOCK_MARGIN_S * rate_hz)
    times, trust = [_none()], [_none()]
    last_s = -np.inf
    for first in range(0, len(samples), block):
        start = max(first - margin, 0)
        found = detect(samples[start : first + block + margin], rate_hz)
        times_s = found.times_s + start / rate_hz
        after_s = max(first / rate_hz - SAME_BEAT_S, last_s + SAME_BEAT_S)
        own = (times_s > after_s) & (times_s < (first + block) / rate_hz)
        times.append(times_s[own])
        trust.append(found.trust[own])
        last_s = times[-1].max(initial=last_s)
    return BeatTrain(np.concatenate(times), np.concatenate(trust))


def merge_trains(trains: Sequence[BeatTrain]) -> BeatTrain:
    """The first train, with its doubtful stretches replaced by what the others show with trust."""
    merged = trains[0]
    for other in trains[1:]:
        merged = _mend(merged, other)
    return merged


def _mend(train: BeatTrain, other: BeatTrain) -> BeatTrain:
    sure = other.trust >= TRUSTED
    if not sure[1:].any():
        return train
    own_sure = train.trust >= TRUSTED
    other_s = other.times_s - _lag_s(train.times_s[own_sure], other.times_s[sure])
    starts_s, ends_s, trust = other_s[:-1][sure[1:]], other_s[1:][sure[1:]], other.trust[1:][sure[1:]]
    stands = own_sure[1:] & (np.diff(train.times_s) < PAUSE_S)
    own_starts_s, own_ends_s = train.times_s[:-1][stands], train.times_s[1:][stands]
    free = ~_overlaps(starts_s + SAME_BEAT_S, ends_s - SAME_BEAT_S, own_starts_s, own_ends_s)
    starts_s, ends_s, trust = starts_s[free], ends_s[free], trust[free]
    if not len(starts_s):
        return train
    kept = ~_overlaps(train.times_s - SAME_BEAT_S, train.times_s + SAME_BEAT_S, starts_s, ends_s)
    kept |= own_sure | np.append(own_sure[1:], False)
    times_s = np.concatenate([train.times_s[kept], starts_s, ends_s])
    trust = np.concatenate([train.trust[kept], np.zeros(len(starts_s)), trust])
    order = np.argsort(times_s, kind="stable")
    firsts = np.flatnonzero(np.diff(times_s[order], prepend=-np.inf) > SAME_BEAT_S)
    return BeatTrain(times_s[order][firsts], np.maximum.reduceat(trust[order], firsts))


def _lag_s(times_s: Samples, other_s: Samples) -> float:
    """How much later the other channel usually shows a beat: about 0 for a lead, tenths of a second for a pulse.

    It may also be the earlier one. Only the right pairing gives the same lag for every beat.
    """
    before, choices = np.searchsorted(times_s, other_s + SAME_BEAT_S) - 1, []
    for partner, handicap in ((before, 1), (before + 1, 2)):
        paired = (partner >= 0) & (partner < len(times_s))
        lags_s = other_s[paired] - times_s[partner[paired]]
        if len(lags_s := lags_s[np.abs(lags_s) < 1.0]):
            lag_s = float(np.median(lags_s))
            choices.append((handicap * (np.median(np.abs(lags_s - lag_s)) + 1e-3), lag_s))
    return min(choices, default=(0.0, 0.0))[1]


def _overlaps(starts_s: Samples, ends_s: Samples, span_starts_s: Samples, span_ends_s: Samples) -> Flags:
    """Which of the first spans meet one of the second, which are in order."""
    return np.searchsorted(span_starts_s, ends_s) > np.searchsorted(span_ends_s, starts_s)
