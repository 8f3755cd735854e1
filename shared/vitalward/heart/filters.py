"""Compiled filters for beat detection. On a short live window, calling SciPy would be most of the cost."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.signal import butter

from vitalward.filtering.compiling import compiled, inner_loop, inner_step
from vitalward.signals import Samples

Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]

HIDES_A_BEAT_S = 0.05
NOTHING = 1e-40  # smaller than a signal or its energy in any unit
_KEEP_NORMAL = 1e-60  # a filter that rings down into subnormal numbers runs many times slower


@lru_cache(maxsize=256)
def band_pass_design(low_hz: float, high_hz: float, rate_hz: float) -> Samples:
    """The gain and the four feedback terms of a Butterworth band-pass, with its top kept below half the rate."""
    first, second = butter(2, (low_hz, min(high_hz, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    return np.array([first[0] * second[0], *first[4:], *second[4:]])


@compiled
def level_out(samples: Samples, factor: int, stuck_count: int) -> tuple[Samples, Flags]:
    """Means of `factor` samples, starting from zero, and which of them are missing.

    The level is held across a gap, and the jumps into and out of `stuck_count` equal values are left out, so that
    neither edge looks like a beat.
    """
    count = len(samples) // factor
    levels, missing = np.empty(count), np.zeros(count, np.bool_)
    previous, level, equal = np.nan, 0.0, 0
    for i in range(count):
        total, present = 0.0, 0
        for j in range(i * factor, (i + 1) * factor):
            sample = samples[np.uint64(j)]
            if abs(sample) < 1e100:
                total, present = total + sample, present + 1
        if not present:
            missing[i] = True
            if i > 2 and missing[i - 1] and missing[i - 2]:
                previous = np.nan
        else:
            mean = total * (1 / factor) if present == factor else total / present
            if mean == previous:
                equal += 1
                if equal == stuck_count:
                    level = 0.0
                    if i - equal >= 2:
                        level = levels[i - equal - 2]
                    levels[max(i - equal - 1, 0) : i] = level
            elif equal >= stuck_count:
                equal = -1  # a mean may straddle the jump, so the next step goes too
            else:
                if equal >= 0 and previous == previous:
                    level += mean - previous
                equal = 0
            previous = mean
        levels[i] = level
    return levels, missing


@njit(cache=True, fastmath={"contract"})
def band_pass(x: Samples, designs: Samples, count: int) -> Samples:
    """A row of `count` for each of one or three zero-phase filters. `x` starts from zero, and holds its last value.

    Each step of a filter waits for the one before, so three side by side take little longer than one.
    """
    y, last = np.empty((len(designs), count)), len(designs) - 1
    for k in range(len(designs)):
        for i in range(len(x)):
            y[k, i] = x[i]
        y[k, len(x) :] = x[-1]
    first, second, third = y[0], y[last // 2], y[last]
    terms = _terms(designs[0]), _terms(designs[last // 2]), _terms(designs[last])
    for backward in range(2):
        one: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        two = three = one
        for step in range(count):
            at = np.uint64(count - 1 - step if backward else step)  # unsigned spares a test for wrapping round
            keep_normal = -_KEEP_NORMAL if step & 2 else _KEEP_NORMAL
            one = _filtered(first[at], one, terms[0], keep_normal)
            two = _filtered(second[at], two, terms[1], keep_normal)
            three = _filtered(third[at], three, terms[2], keep_normal)
            first[at], second[at], third[at] = one[4], two[4], three[4]
    return y


@njit(inline="always")
def _terms(design: Samples) -> tuple[float, ...]:
    return design[0], design[1], design[2], design[3], design[4]


@njit(inline="always")
def _filtered(u: float, before: tuple[float, ...], terms: tuple[float, ...], keep_normal: float) -> tuple[float, ...]:
    """The last two values of the input, of the first section and of the second, after one more sample."""
    (u1, u2, v1, v2, w1, w2), (gain, a1, a2, c1, c2) = before, terms
    v = gain * (u - u2) + keep_normal - a2 * v2 - a1 * v1
    return u, u1, v, v1, v - v2 - c2 * w2 - c1 * w1, w1


@compiled
def in_long_gaps(missing: Flags, rate_hz: float) -> Flags:
    """The missing samples, without those in gaps too short to hide a beat."""
    lost, run, least = np.zeros(len(missing), np.bool_), 0, math.ceil(HIDES_A_BEAT_S * rate_hz)
    for i in range(len(missing)):
        run = run + 1 if missing[i] else 0
        if run >= least:
            lost[i + 1 - least : i + 1] = True
    return lost


@compiled
def pick(values: NDArray[Any], indices: Indices) -> NDArray[Any]:
    """`values[indices]`, which takes Numba many times as long to compile."""
    picked = np.empty(len(indices), values.dtype)
    for k in range(len(indices)):
        picked[k] = values[indices[k]]
    return picked


@inner_step
def find_crests(x: Samples, reach: int, lowest: float) -> Indices:
    """The samples above `lowest` that are the highest within `reach` samples on either side."""
    crests = np.empty(len(x) // (reach + 1) + 1, np.int64)
    found = 0
    i = 1
    while i < len(x) - 1:
        if x[i] > x[i - 1] and x[i] >= x[i + 1] and x[i] > lowest:
            highest = True
            for j in range(max(i - reach, 0), min(i + reach + 1, len(x))):
                if x[j] > x[i]:
                    highest = False
                    break
            if highest:
                crests[found] = i
                found += 1
                i += reach
        i += 1
    return crests[:found]


@inner_loop
def extremes_around(x: Samples, positions: Indices, reach: int) -> tuple[Samples, Samples]:
    """The highest and the lowest value within `reach` samples of each position."""
    highest, lowest = np.empty(len(positions)), np.empty(len(positions))
    for k, position in enumerate(positions):
        high = low = x[position]
        for value in x[max(position - reach, 0) : position + reach + 1]:
            high, low = max(high, value), min(low, value)
        highest[k], lowest[k] = high, low
    return highest, lowest


@compiled
def ordered(x: Samples) -> Samples:
    """A few values, sorted. Numba's own sort takes seconds to compile."""
    result = np.empty(len(x))
    for j in range(len(x)):
        _insert(result, j, x[j])
    return result


@njit(cache=True, inline="always")
def running_quantile(x: Samples, reach: int, share: float) -> Samples:
    """The quantile of each value and `reach` neighbours on either side. Near an end the window moves inward."""
    return _running_quantile(x, reach + 0, share)  # a bare constant would have it compiled once for each value


@inner_step
def _running_quantile(x: Samples, reach: int, share: float) -> Samples:
    width = min(2 * reach + 1, len(x))
    result = np.empty(len(x))
    window = ordered(x[:width])
    for i in range(len(x)):
        if reach < i < len(x) - reach:
            leaving = 0
            while window[leaving] < x[i - reach - 1]:
                leaving += 1
            for j in range(leaving, width - 1):
                window[j] = window[j + 1]
            _insert(window, width - 1, x[i + reach])
        result[i] = window[int(share * (width - 1) + 0.5)]
    return result


@inner_loop
def local_levels(x: Samples, block: int, least_share: float, earlier_tops: Samples) -> tuple[Samples, Samples, Samples]:
    """For each half-second `block` of a positive signal, the usual height of its peaks and its floor.

    The height is a median over 18 s of the highest value in each 2 s, which few artefacts or pauses can move. Through
    a longer pause it stays above `least_share` of what it was nearby. The floor is a median over 2.5 s.
    Those highest values are given too, after those of the signal before.
    """
    count, known = (len(x) + block - 1) // block, len(earlier_tops)
    tops, floors, probes = np.zeros(known + max(count // 4, 1)), np.empty(count), np.empty(7)
    for k in range(known):
        tops[k] = earlier_tops[k]
    for b in range(count):
        first = min(b * block, len(x) - block)
        top = other_top = 0.0  # two at a time, because each comparison waits for the one before
        span = x[first : first + block]
        for i in range((block + 1) // 2):
            top, other_top = max(top, span[i]), max(other_top, span[np.uint64(block - 1 - i)])
        own = min(known + b // 4, len(tops) - 1)
        tops[own] = max(tops[own], top, other_top)
        for k in range(7):
            _insert(probes, k, x[first + (2 * k + 1) * block // 14])
        floors[b] = probes[3]
    usual, high = running_quantile(tops, 4, 0.5), running_quantile(tops, 10, 0.85)
    heights = np.empty(count)
    for b in range(count):
        k = min(known + b // 4, len(tops) - 1)
        heights[b] = max(usual[k], least_share * high[k], NOTHING)
    return heights, running_quantile(floors, 2, 0.5), tops


@inner_loop
def _insert(values: Samples, count: int, value: float) -> None:
    """Add a value to the first `count`, which are in order."""
    for i in range(count):  # with no branch, which noise would keep mispredicting
        values[i], value = min(values[i], value), max(values[i], value)
    values[count] = value
