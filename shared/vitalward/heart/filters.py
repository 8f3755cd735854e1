"""Compiled filters for beat detection. On a short live window, calling SciPy would be most of the cost."""

from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.signal import butter

from vitalward.signals import Samples

Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]

NOTHING = 1e-40  # smaller than a signal or its energy in any unit
_KEEP_NORMAL = 1e-60  # a filter that rings down into subnormal numbers runs many times slower


@lru_cache(maxsize=256)
def band_pass_design(low_hz: float, high_hz: float, rate_hz: float) -> Samples:
    """The two second-order sections of a Butterworth band-pass, with its top kept below the Nyquist frequency."""
    sections: Samples = butter(2, (low_hz, min(high_hz, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    return sections


@njit(cache=True)
def level_out(samples: Samples, factor: int, stuck_count: int) -> tuple[Samples, Flags]:
    """Means of `factor` samples, starting from zero, and which of them are missing.

    The level is held across a gap, and the jumps into and out of `stuck_count` equal values are left out, so that
    neither edge looks like a beat.
    """
    count = len(samples) // factor
    steps = np.zeros(count)
    missing = np.zeros(count, np.bool_)
    previous = np.nan
    equal = 0
    for i in range(count):
        total, present = 0.0, 0
        for j in range(i * factor, (i + 1) * factor):
            if abs(samples[j]) < 1e100:
                total += samples[j]
                present += 1
        if present == 0:
            missing[i] = True
            if i > 2 and missing[i - 1] and missing[i - 2]:
                previous = np.nan
            continue
        mean = total / present
        if mean == previous:
            equal += 1
            if equal == stuck_count:
                steps[i - equal] = steps[max(i - equal - 1, 0)] = 0.0
        elif equal >= stuck_count:
            equal = -1  # a mean may straddle the jump, so the next step goes too
        else:
            if equal >= 0 and previous == previous:
                steps[i] = mean - previous
            equal = 0
        previous = mean
    for i in range(1, count):
        steps[i] += steps[i - 1]
    return steps, missing


@njit(cache=True, fastmath={"contract"})
def band_pass(x: Samples, sections: Samples, settle_count: int) -> Samples:
    """Zero-phase filtering of a signal that starts from zero and is taken to hold its last value."""
    count = len(x)
    y = np.empty(count + settle_count)
    for i in range(len(y)):
        y[i] = x[min(i, count - 1)]
    b0, b1, b2, a1, a2 = sections[0, 0], sections[0, 1], sections[0, 2], sections[0, 4], sections[0, 5]
    d0, d1, d2, c1, c2 = sections[1, 0], sections[1, 1], sections[1, 2], sections[1, 4], sections[1, 5]
    for backward in range(2):
        u1 = u2 = v1 = v2 = w1 = w2 = 0.0
        for step in range(len(y)):
            i = len(y) - 1 - step if backward else step
            u = y[i]
            v = _KEEP_NORMAL * (step & 2) + b0 * u + b1 * u1 + b2 * u2 - a2 * v2 - a1 * v1
            w = d1 * v1 + d2 * v2 - c2 * w2 + d0 * v - c1 * w1
            u2, u1, v2, v1, w2, w1 = u1, u, v1, v, w1, w
            y[i] = w
    return y[:count]


@njit(cache=True)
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


@njit(cache=True)
def running_quantile(x: Samples, reach: int, share: float) -> Samples:
    """The quantile of each value and `reach` neighbours on either side. Near an end the window moves inward."""
    width = min(2 * reach + 1, len(x))
    result = np.empty(len(x))
    ordered = np.empty(width)
    for j in range(width):
        _insert(ordered, j, x[j])
    for i in range(len(x)):
        if reach < i < len(x) - reach:
            leaving = 0
            while ordered[leaving] < x[i - reach - 1]:
                leaving += 1
            for j in range(leaving, width - 1):
                ordered[j] = ordered[j + 1]
            _insert(ordered, width - 1, x[i + reach])
        result[i] = ordered[int(share * (width - 1) + 0.5)]
    return result


@njit(cache=True)
def local_levels(x: Samples, block: int, least_share: float) -> tuple[Samples, Samples]:
    """For each half-second `block` of a positive signal, the usual height of its peaks and its floor.

    The height is a median over 18 s of the highest value in each 2 s, which few artefacts or pauses can move. Through
    a longer pause it stays above `least_share` of what it was nearby. The floor is a median over 2.5 s.
    """
    count = (len(x) + block - 1) // block
    tops, floors, probes = np.zeros(max(count // 4, 1)), np.empty(count), np.empty(7)
    for b in range(count):
        first = min(b * block, len(x) - block)
        top = 0.0
        for i in range(first, first + block):
            top = max(top, x[i])
        tops[min(b // 4, len(tops) - 1)] = max(tops[min(b // 4, len(tops) - 1)], top)
        for k in range(7):
            _insert(probes, k, x[first + (2 * k + 1) * block // 14])
        floors[b] = probes[3]
    usual, high = running_quantile(tops, 4, 0.5), running_quantile(tops, 10, 0.85)
    heights = np.empty(count)
    for b in range(count):
        k = min(b // 4, len(tops) - 1)
        heights[b] = max(usual[k], least_share * high[k], NOTHING)
    return heights, running_quantile(floors, 2, 0.5)


@njit(cache=True)
def _insert(ordered: Samples, count: int, value: float) -> None:
    """Add a value to the first `count`, which are in order."""
    while count > 0 and ordered[count - 1] > value:
        ordered[count] = ordered[count - 1]
        count -= 1
    ordered[count] = value
