"""Atrial fibrillation, from the intervals between beats and, where there is an ECG, from its waves too."""

import numpy as np

from vitalward.arrhythmia import networks
from vitalward.filtering.compiling import compiled
from vitalward.filtering.convolution import Waves, convolve
from vitalward.filtering.resampling import runs
from vitalward.heart.train import BeatTrain
from vitalward.pieces import PLAUSIBLE
from vitalward.signals import Samples

INTERVALS_S = (0.2, 3.0)
EVEN_STEP = 0.03  # in log units; in fibrillation most steps from one interval to the next are larger
STEPS_SEEN = 16
BLOCK, REACH = 20_000, 65  # intervals that are read at once, and those that a verdict sees either way
WAVES_WEIGHT, WAVES_OFFSET = 1.3, 2.1
ENTERS, LEAVES = 1.0, -1.0  # log odds: an episode has the first on the whole, and lasts while above the second
SHORTEST_S = 30.0  # by the guidelines
ENDS_S = 5.0  # of a recording that is no longer than that, the first and the last beats cannot be read
BRIDGED_S = 120.0  # of unreadable time within an episode
LEAST_COVER = 0.6


def usable_intervals(train: BeatTrain) -> tuple[Samples, Samples]:
    """When each ended, and its length."""
    lengths_s = train.times_s[1:] - train.times_s[:-1]
    usable = (train.trust[1:] >= PLAUSIBLE) & (lengths_s >= INTERVALS_S[0]) & (lengths_s <= INTERVALS_S[1])
    return train.times_s[1:][usable], lengths_s[usable]


def interval_inputs(lengths_s: Samples) -> Waves:
    logs = np.log(lengths_s / 0.75)
    steps = np.diff(logs, prepend=logs[0])
    return np.column_stack([2 * logs, 4 * steps.clip(-0.8, 0.8), np.log(np.abs(steps) + 0.015) + 3]).astype(np.float32)


@compiled
def may_fibrillate(lengths_s: Samples) -> bool:
    """Whether half of some steps in a row are uneven. If not, the network is spared."""
    uneven, count = np.zeros(len(lengths_s), np.int64), 0
    for k in range(1, len(lengths_s)):
        uneven[k] = abs(lengths_s[k] - lengths_s[k - 1]) > EVEN_STEP * lengths_s[k]
        count += uneven[k] - (uneven[k - STEPS_SEEN] if k >= STEPS_SEEN else 0)
        if 2 * count >= STEPS_SEEN:
            return True
    return False


def interval_odds(lengths_s: Samples) -> Samples:
    """The log odds that each lies in fibrillation."""
    inputs, odds = interval_inputs(lengths_s), []
    for first in range(0, len(inputs), BLOCK):
        start = max(first - REACH, 0)
        odds.append(
            convolve(networks.network("intervals"), inputs[start : first + BLOCK + REACH])[first - start :][:BLOCK]
        )
    return np.concatenate(odds)[:, 0].astype(np.float64)


def find_fibrillation(train: BeatTrain, wave_odds: Samples | None = None) -> list[tuple[float, float, float]]:
    """The start, the end and the mean log odds of each episode. `wave_odds` are for each beat, or NaN."""
    ends_s, lengths_s = usable_intervals(train)
    if not may_fibrillate(lengths_s):
        return []
    odds = interval_odds(lengths_s)
    if wave_odds is not None:
        odds += WAVES_WEIGHT * np.nan_to_num(wave_odds[train.times_s.searchsorted(ends_s)] + WAVES_OFFSET)
    width = min(STEPS_SEEN + 1, len(odds))
    odds = np.convolve(np.pad(odds, (width // 2, (width - 1) // 2), "edge"), np.full(width, 1 / width), "valid")
    starts_s, found = ends_s - lengths_s, []
    breaks = np.flatnonzero(starts_s[1:] - ends_s[:-1] > BRIDGED_S) + 1
    for first, end in runs(odds > LEAVES):
        edges = [first, *breaks[(breaks > first) & (breaks < end)].tolist(), end]
        for own in map(slice, edges, edges[1:]):
            start_s, end_s = float(starts_s[own.start]), float(ends_s[own.stop - 1])
            shortest_s = SHORTEST_S - ENDS_S * (own.start == 0) - ENDS_S * (own.stop == len(odds))
            is_read = lengths_s[own].sum() >= LEAST_COVER * max(min(end_s - start_s, 4 * SHORTEST_S), SHORTEST_S)
            if end_s - start_s >= shortest_s and is_read and odds[own].mean() >= ENTERS:
                found.append((start_s, end_s, float(odds[own].mean())))
    return found
