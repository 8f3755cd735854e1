"""A pacemaker's spikes. They go on when the heart no longer follows, so they must never count as beats."""

import numpy as np

from vitalward.filtering.compiling import compiled, inner_step
from vitalward.signals import Samples

WIDEST_S = 0.0125  # as a recorder's filters leave it; the narrowest R wave is three times as wide
LOWEST_RATE_HZ = 120.0  # below it an R wave too can be a single sample
SMALLEST = 0.1  # of the steepest step in sight
TAIL_STEPS = 5  # each as long as the widest spike
ABRUPT = 6.0  # times the change just before and just after


@inner_step
def _steepest(x: Samples) -> float:
    steepest, later = 0.0, x[1:]
    for k in range(len(later)):
        step = abs(later[k] - x[k])
        steepest = step if step > steepest else steepest
    return steepest


@inner_step
def _end_of_tail(x: Samples, end: int, level: float, step: int) -> int:
    """The electrode discharges after a spike. That only fades, where a beat would grow."""
    for _ in range(TAIL_STEPS):
        if end + step < len(x) and abs(x[end + step] - level) < abs(x[end] - level):
            end += step
    return end


@compiled
def without_spikes(samples: Samples, rate_hz: float) -> Samples:
    """A copy, with a line drawn across each."""
    x, widest = samples.copy(), int(WIDEST_S * rate_hz)
    least_step = SMALLEST * _steepest(x) if rate_hz >= LOWEST_RATE_HZ else np.inf
    for first in range(widest + 1, len(x) - 2 * widest - 1):
        at = np.uint64(first)  # an unsigned index spares a test for wrapping round
        if not abs(x[at] - x[at - np.uint64(1)]) > least_step:
            continue
        start, before = x[first - 1], abs(x[first - 1] - x[first - 1 - widest])
        if not abs(x[first] - start) > ABRUPT * before + abs(x[first - 1] - x[first - 2]):
            continue
        size = 0.0
        for end in range(first + 1, first + widest + 1):
            size = max(size, abs(x[end - 1] - start))
            if size > ABRUPT * max(before, abs(x[end + widest] - x[end]), abs(x[end] - start) / 2):
                last = _end_of_tail(x, end, start, widest)
                for k in range(first, last):
                    x[k] = start + (x[last] - start) * (k - first + 1) / (last - first + 1)
                break
    return x
