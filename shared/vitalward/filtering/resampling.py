"""Puts a channel of any rate on an even grid, and says where it was missing or stuck."""

import math

import numpy as np
from numpy.typing import NDArray

from vitalward.filtering.compiling import compiled_sums
from vitalward.signals import Samples, Signal

Mask = NDArray[np.bool_]


def resample(signal: Signal, from_s: float, count: int, grid_hz: float) -> tuple[Samples, Mask]:
    """The signal's mean over each of `count` steps from `from_s`, and whether it stayed constant through the step.

    A step that holds no sample is NaN. No sample from the end of the grid onwards is used.
    """
    samples, start_s = cut(signal, from_s, from_s + count / grid_hz)
    return _step_means(samples, (from_s - start_s) * signal.rate_hz, signal.rate_hz / grid_hz, count)


def cut(signal: Signal, from_s: float, to_s: float) -> tuple[Samples, float]:
    """The samples of `signal.between` and the time of the first, always as the same type of array for Numba."""
    first, end = signal.index_at(from_s), signal.index_at(to_s)
    first = first if first > 0 else 0
    samples = np.ascontiguousarray(signal.samples[first : end if end > first else first])
    samples.setflags(write=False)
    return samples, signal.start_s + first / signal.rate_hz


@compiled_sums
def _step_means(samples: Samples, first: float, width: float, count: int) -> tuple[Samples, Mask]:
    """`first` and `width` place the steps, in samples."""
    means = np.empty(count)
    constant = np.zeros(count, np.bool_)
    # Samples on a step's edge count in part, so that a rate which is no multiple of the grid's adds no jitter.
    # For a slow signal that makes this a linear interpolation.
    length = max(width, 1.0)
    whole, one = np.uint64(length), np.uint64(1)  # an unsigned index spares a test for wrapping round
    total: float
    lowest, highest = first + (width - length) / 2 + 0.5, float(len(samples) - int(length) - 1)
    for step in range(count):
        low = lowest + step * width
        if 1 <= low < highest:
            # The usual step: nothing is missing, and the signal moves. Every such step takes the same turns.
            start = np.uint64(np.int64(low))
            head = 1 - (low - np.int64(low))
            rest = length - (int(length) - 1) - head
            total = head * samples[start] + min(rest, 1.0) * samples[start + whole]
            total += max(rest - 1, 0.0) * samples[start + whole + one]
            for offset in range(one, whole):
                total += samples[start + offset]
            means[step] = total / length
            middle = np.uint64(np.int64(low + length / 2))
            if math.isfinite(total) and samples[middle] != samples[middle - one]:
                continue
        total = weight = 0.0
        same = True
        for signed in range(max(math.floor(low), 0), min(math.ceil(low + length), len(samples))):
            index = np.uint64(signed)
            share = min(low + length, signed + 1.0) - max(low, float(signed))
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
