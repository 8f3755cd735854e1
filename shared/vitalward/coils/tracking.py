"""Follows the beat interval through a window, by how well each stretch of a wave repeats the one before it.

No beat has to be picked, so the pulse may have any shape and either sign. Sixteen waves are followed at once.
"""

import numpy as np

from vitalward.coils.bands import GRID_HZ, Waves
from vitalward.coils.lanes import LANES, Rows, each, get, if_above, larger, put
from vitalward.filtering.compiling import compiled_sums, inner_step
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

_LAGS = LONGEST + 2  # the table has a row for each hop and lag
_BLOCKS = (NEEDED - LONGEST - 1) // HOP
_FIRST = NEEDED - _BLOCKS * HOP
_LAG = np.arange(_LAGS, dtype=np.float32)
_DRIFT = DRIFT_COST / np.maximum(_LAG, 1)
_BONUS = ALIKE - 0.001 * _LAG  # of two lags that are alike, the shorter wins
_PARTS = np.array([(lag // 2, (lag + 1) // 2, lag // 3, (lag + 2) // 3, (lag + 2) // 5) for lag in range(_LAGS)])


@compiled_sums
def track_intervals(waves: Waves, end: int) -> tuple[Samples, Samples]:
    """For each wave and each hop up to step `end`: the interval in steps, and the likeness (up to 1) across it."""
    intervals, likeness = np.empty((len(waves), HOPS)), np.empty((len(waves), HOPS))
    steps, table, came_from = _rows(NEEDED), _rows(HOPS * _LAGS), _rows(HOPS * _LAGS)
    for first in range(0, len(waves), LANES):
        for lane in range(LANES):
            _fill_lane(waves[min(first + lane, len(waves) - 1), max(end - NEEDED, 0) : end], steps, lane)
        _fill_likeness(steps, table)
        last = _follow(table, came_from)
        for lane in range(min(LANES, len(waves) - first)):
            best = int(last[0, lane])
            for hop in range(HOPS - 1, -1, -1):
                at = hop * _LAGS + best
                before, peak, after = (
                    np.float64(table[at - 1, lane]),
                    np.float64(table[at, lane]),
                    np.float64(table[at + 1, lane]),
                )
                bend = 2 * peak - before - after
                shift = min(max((after - before) / (2 * bend), -1.0), 1.0) if bend > 1e-9 else 0.0
                intervals[first + lane, hop] = best + shift
                # A slow wave is like itself at any short lag. Only a peak is a repetition.
                is_peak = bend > 1e-9 and abs(shift) < 1
                likeness[first + lane, hop] = min(peak + (after - before) * shift / 4, 1.0) if is_peak else 0.0
                best = int(came_from[at, lane])
    return intervals, likeness


@inner_step
def _rows(count: int) -> Rows:
    return np.empty((count, LANES), np.float32)


@inner_step
def _fill_lane(wave: Waves, steps: Rows, lane: int) -> None:
    """At an energy of 1, with zeros before a wave that is too short."""
    energy = 1e-300
    for step in range(len(wave)):
        energy += np.float64(wave[step]) * np.float64(wave[step])
    scale, lacking = 1 / np.sqrt(energy), NEEDED - len(wave)
    for step in range(lacking):
        steps[step, lane] = 0.0
    for step in range(len(wave)):
        steps[np.uint64(lacking + step), np.uint64(lane)] = scale * wave[step]


@inner_step
def _fill_likeness(steps: Rows, table: Rows) -> None:
    energies, products, both = _rows(NEEDED), _rows(_BLOCKS), _rows(_BLOCKS)
    for start in range(NEEDED - HOP + 1):
        total = each(0.0)
        for step in range(HOP):
            total = total + get(steps, start + step) * get(steps, start + step)
        put(energies, start, total)
    for hop in range(HOPS):
        for lag in range(SHORTEST - 1):
            put(table, hop * _LAGS + lag, each(0.0))
    for lag in range(SHORTEST - 1, _LAGS):
        for block in range(_BLOCKS):
            start, total = _FIRST + block * HOP, each(0.0)
            for step in range(HOP):
                total = total + get(steps, start + step) * get(steps, start + step - lag)
            put(products, block, total + total)
            put(both, block, get(energies, start) + get(energies, start - lag))
        # Each sum is taken afresh: float32 could not take a movement off a running sum and leave the pulse.
        for hop in range(HOPS):
            last, product, energy = _BLOCKS - HOPS + hop, each(0.0), each(1e-9)
            for back in range(COMPARED // HOP):
                product, energy = product + get(products, last - back), energy + get(both, last - back)
            for back in range(COMPARED // HOP, lag // HOP):
                product, energy = product + get(products, last - back), energy + get(both, last - back)
            put(table, hop * _LAGS + lag, product / energy)


@inner_step
def _follow(table: Rows, came_from: Rows) -> Rows:
    """The Viterbi path through the table. Gives one row: the lag at which it ends."""
    scores, last = _rows(_LAGS), _rows(1)
    for lag in range(_LAGS):
        put(scores, lag, each(0.0))
    top, best = each(0.0), each(SHORTEST)
    for hop in range(HOPS):
        row = hop * _LAGS
        floor, score, origin = top - each(JUMP_COST), each(-np.inf), best
        for lag in range(SHORTEST, LONGEST + 1):
            own, drifted = larger(floor, get(scores, lag)), score - each(_DRIFT[lag])
            origin = if_above(drifted, own, origin, if_above(floor, get(scores, lag), best, each(_LAG[lag])))
            score = larger(drifted, own)
            put(scores, lag, score)
            put(came_from, row + lag, origin)
        top = score = each(-np.inf)
        for lag in range(LONGEST, SHORTEST - 1, -1):
            own, drifted = get(scores, lag), score - each(_DRIFT[lag])
            origin = if_above(drifted, own, origin, get(came_from, row + lag))
            score = larger(drifted, own)
            put(came_from, row + lag, origin)
            part = each(ALIKE)
            for which in range(_PARTS.shape[1]):
                part = larger(part, get(table, row + _PARTS[lag, which]))
            gained = score + (get(table, row + lag) - part + each(_BONUS[lag]))
            put(scores, lag, gained)
            best, top = if_above(top, gained, best, each(_LAG[lag])), larger(top, gained)
    put(last, 0, best)
    return last
