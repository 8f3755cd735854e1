"""Chooses the beats among candidates: the sequence with the most evidence and the least unlikely rhythm."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from vitalward.filtering.compiling import inner_step
from vitalward.heart.filters import HIDES_A_BEAT_S, Flags, Indices, pick, running_quantile
from vitalward.signals import Samples


class Waves(NamedTuple):
    """What follows and precedes a beat in one kind of signal."""

    refractory_s: float  # no two beats are closer
    after_s: float  # until then a lower crest may be the beat's own T wave or dicrotic wave
    before_s: float  # and this long before it, its P wave
    lower: float  # "lower" starts at this share of the beat's height
    lower_cost: float  # evidence lost for each further factor of e


FAST_S = 0.3  # an interval this short is more often noise, unless the rhythm is that fast
IRREGULAR_RELIEF = 5.5  # how quickly the rhythm loses its say as it gets irregular
LONG_COST = 0.7  # favours a weak candidate in a gap that is twice the usual interval


@inner_step
def choose_by_evidence(times_s: Samples, heights: Samples, evidence: Samples, waves: Waves) -> Indices:
    """A first choice, which assumes nothing about the rhythm."""
    nothing = np.zeros(len(times_s))
    return _best_sequence(times_s, heights, evidence, nothing, nothing, waves)


@inner_step
def choose_by_rhythm(
    times_s: Samples, heights: Samples, evidence: Samples, waves: Waves, beats: Indices, weight: Samples
) -> tuple[Indices, Samples, Samples]:
    """A second choice, in which straying from the rhythm of `beats` costs up to `weight` of evidence.

    Also gives, at each candidate, the usual interval and the usual departure from it as a logarithm.
    """
    if len(beats) < 2:
        return beats, np.ones(len(times_s)), np.ones(len(times_s))
    usual_s, irregularity = _rhythm_at(times_s, pick(times_s, beats))
    relieved = np.empty(len(weight))
    for i in range(len(weight)):
        relieved[i] = weight[i] / (1 + IRREGULAR_RELIEF * irregularity[i])
    return _best_sequence(times_s, heights, evidence, usual_s, relieved, waves), usual_s, irregularity


@inner_step
def _rhythm_at(times_s: Samples, beats_s: Samples) -> tuple[Samples, Samples]:
    """The usual interval and the usual departure from it, on straight lines between their values at the beats."""
    count = len(beats_s) - 1
    intervals_s, strays = np.empty(count), np.empty(count)
    for k in range(count):
        intervals_s[k] = beats_s[k + 1] - beats_s[k]
    usual_s = running_quantile(intervals_s, 6, 0.5)
    for k in range(count):
        strays[k] = abs(math.log(intervals_s[k] / usual_s[k]))
    strays = running_quantile(strays, 10, 0.5)
    usual_at_s, strays_at = np.empty(len(times_s)), np.empty(len(times_s))
    k = 0
    for i, time_s in enumerate(times_s):
        while k < count - 1 and beats_s[k + 2] <= time_s:
            k += 1
        later = min(k + 1, count - 1)
        share = max(time_s - beats_s[k + 1], 0.0) / intervals_s[later]
        usual_at_s[i] = usual_s[k] + share * (usual_s[later] - usual_s[k])
        strays_at[i] = strays[k] + share * (strays[later] - strays[k])
    return usual_at_s, strays_at


@inner_step
def _best_sequence(
    times_s: Samples, heights: Samples, evidence: Samples, usual_s: Samples, weight: Samples, waves: Waves
) -> Indices:
    """Dynamic programming over the candidates. A `usual_s` of 0 means that the rhythm is not known."""
    count = len(times_s)
    totals, previous, log_heights = np.empty(count), np.empty(count, np.int64), np.empty(count)
    log_lower = math.log(waves.lower)
    best_total, best, settled = 0.0, -1, 0  # the best sequence that ends so long ago that its cost no longer varies
    for i in range(count):
        log_heights[i] = math.log(heights[i])
        while times_s[i] - times_s[settled] > min(max(2.5 * usual_s[i], waves.after_s), 5.0):
            if totals[settled] > best_total:
                best_total, best = totals[settled], settled
            settled += 1
        total, previous[i] = best_total - (weight[i] + 0.5 * LONG_COST if usual_s[i] else 0.0), best
        for j in range(settled, i):
            interval_s = times_s[i] - times_s[j]
            if interval_s < waves.refractory_s:
                break
            if totals[j] <= total:
                continue
            drop, cost = log_heights[j] - log_heights[i], 0.0
            if interval_s < waves.after_s:
                cost += waves.lower_cost * min(3 * (1 - interval_s / waves.after_s), 1.0) * max(log_lower + drop, 0.0)
            if interval_s < waves.before_s:
                cost += waves.lower_cost * max(log_lower - drop, 0.0)
            if usual_s[i]:
                stray = math.log(interval_s / usual_s[i])
                cost += weight[i] * min(abs(stray), 1.0) + LONG_COST * min(max(stray - 0.3, 0.0), 0.5)
                if interval_s < FAST_S and stray < -0.4:
                    cost += 10 * (FAST_S - interval_s)
            if totals[j] - cost > total:
                total, previous[i] = totals[j] - cost, j
        totals[i] = total + evidence[i]
    for j in range(settled, count):
        if totals[j] > best_total:
            best_total, best = totals[j], j
    chosen, first = np.empty(count, np.int64), count
    while best >= 0:
        first -= 1
        chosen[first], best = best, previous[best]
    return chosen[first:]


@inner_step
def highest_rivals(times_s: Samples, heights: Samples, beats: Indices, waves: Waves) -> Samples:
    """For each beat, the highest crest passed over since the beat before, as a share of the lower of the two.

    One that may be a beat's own wave counts half.
    """
    rivals = np.zeros(len(beats))
    for k in range(1, len(beats)):
        first, last = beats[k - 1], beats[k]
        for i in range(first + 1, last):
            own = times_s[i] - times_s[first] < waves.after_s or times_s[last] - times_s[i] < waves.refractory_s
            rivals[k] = max(rivals[k], heights[i] * (0.5 if own else 1.0) / min(heights[first], heights[last]))
    return rivals


@njit(cache=True, fastmath=True)
def unbroken(positions: Indices, missing: Samples, rate_hz: float) -> Flags:
    """For each beat, whether the signal since the one before is whole, but for gaps too short to hide a beat."""
    whole = np.zeros(len(positions), np.bool_)
    for k in range(1, len(positions)):
        lost, between = 0.0, missing[positions[k - 1] : positions[k]]
        for i in range(len(between)):
            lost += between[i]
        whole[k] = lost < HIDES_A_BEAT_S * rate_hz
    return whole
