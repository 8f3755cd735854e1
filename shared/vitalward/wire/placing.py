"""Puts the pieces of one channel on an even grid. Compiled, as the live worker does it for each patient each second."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from vitalward.signals import TIME_TOLERANCE_S, Samples
from vitalward.wire import US_PER_S
from vitalward.wire.seams import Seam, seam_of

Integers = Sequence[int]
_seam_of: Any = njit(seam_of)


@njit(cache=True)
def lay_out(
    samples: Samples,
    starts_us: Integers,
    rates_hz: Sequence[float],
    counts: Integers,
    seqs: Integers,
    origin_us: int,
    hz: float,
) -> Samples:
    """The grid from the first piece's start. `samples` holds the pieces one after another."""
    starts_s, periods_s = np.empty(len(counts)), np.empty(len(counts))
    for k in range(len(counts)):
        starts_s[k], periods_s[k] = (starts_us[k] - origin_us) / US_PER_S, 1 / rates_hz[k]
    runs_on = _close_seams(starts_s, periods_s, counts, seqs)
    return _place(samples, starts_s, periods_s, counts, runs_on, hz)


@njit(cache=True)
def _close_seams(starts_s: Samples, periods_s: Samples, counts: Integers, seqs: Integers) -> NDArray[np.bool_]:
    """Close in place the seams that only the timestamps make, and say which pieces then run on into the next."""
    runs_on = np.zeros(len(counts), np.bool_)
    for k in range(len(counts) - 1):
        length_s = counts[k] * periods_s[k]
        apart_s = starts_s[k + 1] - (starts_s[k] + length_s)
        seam = _seam_of(apart_s, periods_s[k + 1], seqs[k + 1] - 1 == seqs[k])
        runs_on[k] = seam == Seam.CLOSED or seam == Seam.JITTER
        if seam == Seam.JITTER and abs(apart_s) <= length_s / 4:  # a shorter piece would lose its shape
            periods_s[k] = (starts_s[k + 1] - starts_s[k]) / counts[k]
        elif runs_on[k]:
            starts_s[k + 1] = starts_s[k] + length_s
    return runs_on


@njit(cache=True)
def _place(
    samples: Samples, starts_s: Samples, periods_s: Samples, counts: Integers, runs_on: NDArray[np.bool_], hz: float
) -> Samples:
    end_s, even = starts_s[0], True
    for k in range(len(counts)):
        end_s = max(end_s, starts_s[k] + counts[k] * periods_s[k])
        even = even and periods_s[k] == 1 / hz and (runs_on[k] or k == len(counts) - 1)
    if even:
        return samples
    grid = np.empty(max(math.ceil((end_s - starts_s[0] - TIME_TOLERANCE_S) * hz), 1))
    grid.fill(np.nan)
    offset = 0
    for k in range(len(counts)):
        start_s, count = starts_s[k] - starts_s[0], counts[k]
        first = max(math.ceil((start_s - TIME_TOLERANCE_S) * hz), 0)
        last = min(math.ceil((start_s + count * periods_s[k] - TIME_TOLERANCE_S) * hz), len(grid))
        on_grid = abs(first / hz - start_s) <= TIME_TOLERANCE_S and periods_s[k] == 1 / hz and last - first == count
        for slot in range(first, last):
            if math.isnan(grid[slot]):
                position = float(slot - first) if on_grid else (slot / hz - start_s) / periods_s[k]
                position = min(max(position, 0.0), count - 1.0 + runs_on[k])
                before = int(position)
                grid[slot] = samples[offset + before]
                if position > before:
                    grid[slot] += (position - before) * (samples[offset + before + 1] - grid[slot])
        offset += count
    return grid
