"""Medians and quantiles for compiled code, where Numba's own sort is slow to run and slow to compile."""

import numpy as np

from vitalward.filtering.compiling import compiled
from vitalward.signals import Samples


@compiled
def ranked(values: Samples, rank: int) -> float:
    """`sorted(values)[rank]`, for values that hold no NaN."""
    left, count = values.copy(), len(values)
    while True:
        pivot = left[count // 2]
        below = above = 0
        for index in range(count):
            below += left[index] < pivot
            above += left[index] > pivot
        if below <= rank < count - above or not below + above:
            return float(pivot)
        lower = rank < below
        if not lower:
            rank -= count - above
        kept = np.uint64(0)
        for index in range(count):  # without a branch, which would be guessed wrong half the time
            value = left[index]
            left[kept] = value
            kept += np.uint64(value < pivot if lower else value > pivot)
        count = int(np.int64(kept))


@compiled
def middle(values: Samples) -> float:
    """The median; of an even number of values, the upper of the two in the middle."""
    return ranked(values, len(values) // 2)
