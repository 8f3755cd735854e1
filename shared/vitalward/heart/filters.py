"""Compiled filters for beat detection. On a short live window, calling SciPy would be most of the cost."""

from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.signal import butter

from vitalward.signals import Samples

Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]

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
                steps[max(i - equal - 1, 0) : i] = 0.0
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
    for i in range(len(x)):
        first = min(max(i - reach, 0), len(x) - width)
        for j in range(width):
            k = j
            while k > 0 and ordered[k - 1] > x[first + j]:
                ordered[k] = ordered[k - 1]
                k -= 1
            ordered[k] = x[first + j]
        result[i] = ordered[int(share * (width - 1) + 0.5)]
    return result
