"""Puts a channel of any rate on an even grid, and says where it was missing or stuck."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from vitalward.signals import Samples, Signal

Mask = NDArray[np.bool_]


def resample(signal: Signal, from_s: float, count: int, grid_hz: float) -> tuple[Samples, Mask]:
    """The signal's mean over each of `count` steps from `from_s`, and whether it stayed constant through the step.

    A step that holds no sample is NaN. No sample from the end of the grid onwards is used.
    """
    part = signal.between(from_s, from_s + count / grid_hz)
    first = (from_s - part.start_s) * part.rate_hz
    means, constant = _step_means(np.array(part.samples), first, part.rate_hz / grid_hz, count)
    return means, constant


@njit(cache=True)
def _step_means(samples: Samples, first: float, width: float, count: int) -> tuple[Samples, Mask]:
    """`first` and `width` place the steps, in samples."""
    means = np.empty(count)
    constant = np.empty(count, np.bool_)
    # Samples on a step's edge count in part, so that a rate which is no multiple of the grid's adds no jitter.
    # For a slow signal that makes this a linear interpolation.
    reach = max(width, 1.0) / 2
    for step in range(count):
        middle = first + (step + 0.5) * width + 0.5
        low, high = middle - reach, middle + reach
        total = weight = 0.0
        same = True
        for signed in range(max(math.floor(low), 0), min(math.ceil(high), len(samples))):
            index = np.uint64(signed)  # spares a test for wrapping round
            share = min(high, signed + 1.0) - max(low, float(signed))
            if share > 1e-4 and math.isfinite(samples[index]):
                total += share * samples[index]
                weight += share
                same &= samples[index] == samples[np.uint64(max(signed - 1, 0))]
        means[step] = total / weight if weight else math.nan
        constant[step] = same and weight > 0
    return means, constant


def runs(mask: Mask, at_least: int = 1) -> list[tuple[int, int]]:
    """The start and the end of each stretch of True that is long enough."""
    if np.count_nonzero(mask) < at_least:
        return []
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end - start >= at_least]


def bridged(values: Samples, unknown: Mask) -> Samples:
    """Straight lines across the unknown values, so that a filter can pass. The caller keeps them out of its results."""
    if not np.count_nonzero(unknown):
        return values
    known = (~unknown).nonzero()[0]
    return np.asarray(np.interp(np.arange(len(values)), known, values[known])) if len(known) else np.zeros(len(values))
