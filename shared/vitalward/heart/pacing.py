"""A pacemaker's spikes. They go on when the heart no longer follows, so they must never count as beats."""

import numpy as np

from vitalward.filtering.compiling import compiled
from vitalward.signals import Samples

WIDEST_S = 0.0125  # as a recorder's filters leave it; the narrowest R wave is three times as wide
LOWEST_RATE_HZ = 120.0  # below it an R wave too can be a single sample
ABRUPT = 6.0  # times the change just before and just after


def without_spikes(samples: Samples, rate_hz: float) -> Samples:
    return _without_spikes(np.array(samples), int(WIDEST_S * rate_hz) * (rate_hz >= LOWEST_RATE_HZ))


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
                for at in range(first, end):
                    x[at] = start + (x[end] - start) * (at - first + 1) / (end - first + 1)
                break
    return x
