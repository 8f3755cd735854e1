"""Follows the beat interval through a window, by how well each stretch of a wave repeats the one before it.

No beat has to be picked, so the pulse may have any shape and either sign.
"""

import numpy as np
from numba import njit

from vitalward.coils.bands import GRID_HZ
from vitalward.signals import Samples

SHORTEST = round(GRID_HZ * 60 / 240)  # beat intervals, in steps
LONGEST = round(GRID_HZ * 60 / 27)
COMPARED = round(1.5 * GRID_HZ)  # or one interval, if that is longer
HOP = round(0.25 * GRID_HZ)
HOPS = 34  # with what the first one looks back on, they cover the last 10 s
NEEDED = HOP * (HOPS - 1) + 2 * (LONGEST + 1)

DRIFT_COST = 1.5  # in likeness, for each unit of the logarithm of a change in the interval
JUMP_COST = 1.5
ALIKE = 0.4  # a wave that repeats this well after a half or a third of an interval has that shorter one


@njit(cache=True, fastmath=True)
def track_intervals(waves: Samples) -> tuple[Samples, Samples]:
    """For each wave and each hop: the interval in steps, and the likeness (up to 1) of the stretches it joins."""
    intervals = np.empty((len(waves), HOPS))
    likeness = np.empty((len(waves), HOPS))
    table = np.zeros((HOPS, LONGEST + 2))
    for row in range(len(waves)):
        _fill_likeness(waves[row], table)
        _follow(table, intervals[row], likeness[row])
    return intervals, likeness


@njit(fastmath=True, inline="always")
def _fill_likeness(wave: Samples, table: Samples) -> None:
    blocks = (len(wave) - LONGEST - 1) // HOP
    first = len(wave) - blocks * HOP
    energy = np.zeros(len(wave) + 1)
    for step in range(len(wave)):
        energy[step + 1] = energy[step] + wave[step] ** 2
    products = np.zeros(blocks + 1)
    for lag in range(SHORTEST - 1, LONGEST + 2):
        for block in range(blocks):
            total = 0.0
            for step in range(HOP):
                at = np.uint64(first + block * HOP + step)
                total += wave[at] * wave[at - np.uint64(lag)]
            products[block + 1] = products[block] + total
        width = max(COMPARED, lag) // HOP
        for hop in range(HOPS):
            block = blocks - (HOPS - 1 - hop)
            end = first + block * HOP
            start = end - width * HOP
            both = energy[end] - energy[start] + energy[end - lag] - energy[start - lag]
            table[hop, lag] = 2 * (products[block] - products[block - width]) / (both + 1e-9 * energy[-1] + 1e-300)


@njit(fastmath=True, inline="always")
def _follow(table: Samples, intervals: Samples, likeness: Samples) -> None:
    """The Viterbi path through the table."""
    came_from = np.zeros((HOPS, LONGEST + 2), np.int64)
    score = np.zeros(LONGEST + 2)
    best = SHORTEST
    for hop in range(HOPS):
        floor = score[best] - JUMP_COST
        for lag in range(SHORTEST, LONGEST + 1):
            came_from[hop, lag] = lag
            if score[lag] < floor:
                score[lag], came_from[hop, lag] = floor, best
            if lag > SHORTEST and score[lag - 1] - DRIFT_COST / lag > score[lag]:
                score[lag], came_from[hop, lag] = score[lag - 1] - DRIFT_COST / lag, came_from[hop, lag - 1]
        for lag in range(LONGEST - 1, SHORTEST - 1, -1):
            if score[lag + 1] - DRIFT_COST / lag > score[lag]:
                score[lag], came_from[hop, lag] = score[lag + 1] - DRIFT_COST / lag, came_from[hop, lag + 1]
        row = table[hop]
        for lag in range(SHORTEST, LONGEST + 1):
            part = max(row[lag // 2], row[(lag + 1) // 2], row[lag // 3], row[(lag + 2) // 3], row[(lag + 2) // 5])
            score[lag] += row[lag] - max(part - ALIKE, 0.0) - 0.001 * lag
        for lag in range(SHORTEST, LONGEST + 1):
            if score[lag] > score[best]:
                best = lag
    for hop in range(HOPS - 1, -1, -1):
        before, peak, after = table[hop, best - 1], table[hop, best], table[hop, best + 1]
        bend = 2 * peak - before - after
        shift = min(max((after - before) / (2 * bend), -1.0), 1.0) if bend > 1e-9 else 0.0
        intervals[hop] = best + shift
        # A slow wave is like itself at any short lag. Only a peak is a repetition.
        likeness[hop] = min(peak + (after - before) * shift / 4, 1.0) if bend > 1e-9 and abs(shift) < 1 else 0.0
        best = came_from[hop, best]
