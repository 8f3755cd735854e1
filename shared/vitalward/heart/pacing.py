"""A pacemaker's spikes. They go on when the heart no longer follows, so they must never count as beats."""

import numpy as np

from vitalward.filtering.compiling import compiled, inner_step
from vitalward.signals import Samples

WIDEST_S = 0.0125  # as a recorder's filters leave it; the narrowest R wave is three times as wide
LOWEST_RATE_HZ = 120.0  # below it an R wave too can be a single sample
TAIL_STEPS = 5  # each as long as the widest spike
ABRUPT = 6.0  # times the change just before and just after


def without_spikes(samples: Samples, rate_hz: float) -> Samples:
    return _without_spikes(np.array(samples), int(WIDEST_S * rate_hz) * (rate_hz >= LOWEST_RATE_HZ))


@inner_step
def _end_of_tail(x: Samples, end: int, level: float, step: int) -> int:
    """The electrode discharges after a spike. That only fades, where a beat would grow."""
    for _ in range(TAIL_STEPS):
        if end + step < len(x) and abs(x[end + step] - level) < abs(x[end] - level):
            end += step
    return end


@compiled
def _without_spikes(x: Samples, widest: int) -> Samples:
    """Draws a line across each, in place."""
    for first in range(widest + 1 if widest else len(x), len(x) - 2 * widest - 1):
        start, before = x[first - 1], abs(x[first - 1] - x[first - 1 - widest])
        if not abs(x[first] - start) > ABRUPT * before + abs(x[first - 1] - x[first - 2]):
            continue
        size = 0.0
        for end in range(first + 1, first + widest + 1):
            size = max(size, abs(x[end - 1] - start))
            if size > ABRUPT * max(before, abs(x[end + widest] - x[end]), abs(x[end] - start) / 2):
                last = _end_of_tail(x, end, start, widest)
                for at in range(first, last):
                    x[at] = start + (x[last] - start) * (at - first + 1) / (last - first + 1)
                break
    return x
