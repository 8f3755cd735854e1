"""How likely an ECG interval is to be right. A small fitted network judges it; docs/analysis.md has its card."""

import json
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numba import njit

from vitalward.filtering.compiling import inner_loop, inner_step
from vitalward.heart.filters import NOTHING, Indices
from vitalward.signals import Samples

MODEL_FILE = "trust.json"
FEATURE_COUNT = 20


class Beats(NamedTuple):
    """What the detector knows of each chosen beat. All is relative to the beats around, so no unit enters."""

    positions: Indices
    heights: Samples
    noise: Samples
    likeness: Samples
    likeness_to_previous: Samples
    rivals: Samples
    usual_count: Samples  # the usual interval, in samples
    irregularity: Samples


def judge(features: Samples, trust: Samples) -> None:
    """Multiply `trust` by the probability that each interval joins two true neighbouring beats."""
    model = load_model()
    _network(features, model["weights"], model["biases"], model["outputs"], float(model["offset"]), trust)


@njit(cache=True, fastmath={"reassoc", "contract"})
def _network(
    features: Samples, weights: Samples, biases: Samples, outputs: Samples, offset: float, trust: Samples
) -> None:
    """One hidden layer of tanh units, and a logistic output."""
    weights = weights.T.copy()
    for k in range(len(features)):
        log_odds = offset
        for unit in range(len(biases)):
            total = biases[unit]
            for j in range(FEATURE_COUNT):
                total += features[k, j] * weights[unit, j]
            log_odds += outputs[unit] * (1 - 2 / (math.exp(2 * total) + 1))  # tanh, at a third of its cost
        trust[k] /= 1 + math.exp(-log_odds)


@cache
def load_model() -> dict[str, Samples]:
    model = json.loads(files("vitalward.heart").joinpath(MODEL_FILE).read_text())
    return {name: np.array(values) for name, values in model.items()}


@inner_step
def interval_features(beats: Beats, level: Samples, reach: int) -> Samples:
    """One row for each beat, about the interval that it ends. `reach` is half a QRS complex, in samples."""
    count, at = len(beats.positions), beats.positions
    own = np.empty((count, 5))  # the complex's size; the step across it; the swing before it; the stray; the size's log
    for k in range(count):
        first, last, previous = max(at[k] - reach, 0), min(at[k] + reach, len(level) - 1), at[max(k - 1, 0)]
        own[k, 0] = _swing(level, first, last) + NOTHING
        own[k, 4] = math.log(own[k, 0])
        own[k, 1] = abs(level[last] - level[first]) / own[k, 0]
        own[k, 2] = _swing(level, min(previous + reach, first), first)
        own[k, 3] = min(max(math.log((at[k] - previous + 1) / beats.usual_count[k]), -1.2), 1.2) if k else 0.0
    features = np.empty((count, FEATURE_COUNT))
    for k in range(count):
        j, row = max(k - 1, 0), features[k]
        first, last = max(k - 6, 0), min(k + 4, count)
        log_size = unlike = rivals = swing = 0.0
        share = 1 / (last - first)
        for i in range(first, last):
            log_size += own[i, 4] * share
            unlike += (1 - beats.likeness[i]) * share
            rivals += min(beats.rivals[i], 1.0) * share
            swing += min(own[i, 2] / own[i, 0], 2.0) * share
        row[0] = math.log(min(max(min(beats.heights[j], beats.heights[k]), 0.15), 1.5))
        row[1] = math.log(min(max(beats.heights[j], beats.heights[k], 0.5), 5.0))
        row[2] = math.log(max(beats.noise[j], beats.noise[k], 0.03))
        row[3] = math.log(1.02 - min(beats.likeness[j], beats.likeness[k]))
        row[4] = math.log(1.02 - max(beats.likeness[j], beats.likeness[k]))
        row[5] = math.log(0.02 + unlike)
        row[6] = min(beats.rivals[k], 1.2)
        row[7] = rivals
        row[8] = max(own[k, 3], 0.0)
        row[9] = min(own[k, 3], 0.0)
        row[10] = own[j, 3]
        row[11] = own[k + 1, 3] if k + 1 < count else 0.0
        row[12] = math.log(0.02 + min(beats.irregularity[k], 0.4))
        row[13] = max(own[j, 1], own[k, 1])
        row[14] = math.log(0.2 + min(own[k, 2] / math.exp(log_size), 3.0))
        row[15] = swing
        row[16] = min(max(max(own[j, 4], own[k, 4]) - log_size, -0.5), 1.5)
        row[17] = min((at[k] - at[j]) / reach, 6.0)
        row[18] = math.log(1.05 - min(max(beats.likeness_to_previous[k], 0.0), 1.0))
        row[19] = math.log(1.05 - min(max(beats.likeness_to_previous[j], 0.0), 1.0))
    return features


@inner_loop
def _swing(x: Samples, first: int, last: int) -> float:
    low = high = x[first]
    for i in range(np.uint64(first), np.uint64(last + 1)):
        low, high = min(low, x[i]), max(high, x[i])
    return float(high - low)
