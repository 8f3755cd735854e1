"""Learns a wearer's pulse from a few guessed beats, and finds the others with it.

A filter over all channels is fitted to give a narrow bump at each beat and nothing between, so it learns the pulse's
shape and how to cancel breathing and movement. It finds the beats, is fitted again to all of them, and finds them once
more. It is about one beat long and expects no rhythm, so it follows an irregular one and puts no beat into a pause.
Times are in steps of the grid.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import lapack

from vitalward.coils.bands import GRID_HZ
from vitalward.coils.pulse import HARMLESS_GAP, STUCK
from vitalward.filtering.compiling import compiled, compiled_sums
from vitalward.filtering.ranks import middle
from vitalward.filtering.resampling import Mask, bridged, resample, runs
from vitalward.signals import Samples, Signal, SignalKind

FEWEST = 4  # beats to learn from
RIDGE = 1e-3  # of a channel's power
LEAST_HEIGHT = 0.35  # of a bump
# How well the filter's output fits the bumps, up to 1.
NOISE_FIT, READABLE_FIT, SURE_FIT = 0.5, 0.7, 0.9
UNAIDED_FIT = 0.85  # asked of most beats where no pulse rate vouches for them
# The share of a coil's slope that its mean beat explains.
SHOWS, CLEAR = 0.08, 0.2
TREND = 9  # steps to either side over which a slope's mean is breathing's
RIPPLE = 0.75  # of the beats to either side

# From second differences to the slope half a step later, less its trend.
_TO_SLOPE = np.cumsum(np.eye(2 * TREND + 1)[TREND] - np.hanning(2 * TREND + 3)[1:-1] / (TREND + 1))


@dataclass(frozen=True, slots=True)
class Coils:
    names: list[str]
    bends: Samples  # by channel and step: second differences, all of one size
    is_coil: Mask  # by channel
    missing: Mask  # by step

    @staticmethod
    def of(worn: list[Signal], start_s: float, count: int) -> "Coils | None":
        """The most complete channels, if a coil is among them."""
        bends, missing = np.zeros((len(worn), count)), np.zeros((len(worn), count), bool)
        for signal, row, lost in zip(worn, bends, missing, strict=True):
            values, constant = resample(signal, start_s, count, GRID_HZ)
            unknown = np.isnan(values)
            for start, end in runs(unknown, HARMLESS_GAP // 2) + runs(constant, STUCK):
                lost[max(start - 2, 0) : end + 2] = True
            row[1:-1] = np.diff(bridged(values, unknown | lost), 2)
            row[lost] = 0.0
        sizes, losses = np.abs(bends).mean(axis=1), missing.sum(axis=1)
        is_coil = np.array([signal.kind is SignalKind.MI for signal in worn])
        used = (losses <= losses[is_coil].min() + GRID_HZ) & (sizes > 0)
        if not is_coil[used].any():
            return None
        names = [signal.name for signal, use in zip(worn, used, strict=True) if use]
        return Coils(names, bends[used] / sizes[used, None], is_coil[used], missing[used].any(axis=0))


def learn_beats(coils: Coils, beats: Samples, *, has_rate: bool) -> tuple[Samples, Samples] | None:
    """The beats and their qualities, or None if the guessed ones lead to no pulse."""
    if len(beats) < FEWEST:
        return None
    interval = middle(np.diff(beats))
    width = min(max(0.085 * interval, 1.5), 3.0)  # of a bump
    spacing = min(max(0.45 * interval, 0.22 * GRID_HZ), 0.33 * GRID_HZ)  # leaves room for a step in the rate
    taps = _taps(coils.bends, round(min(max(0.45 * interval, 0.25 * GRID_HZ), 0.4 * GRID_HZ)))
    steps = np.arange(len(coils.missing))
    known = (steps > beats[0]) & (steps < beats[-1]) & ~coils.missing
    for is_first in (True, False):
        wave = _filtered(taps, _bumps(beats, width, len(steps)), known)
        beats = _without_ripples(wave, peaks(wave, spacing, LEAST_HEIGHT), interval)
        if len(beats) < FEWEST:
            return None
        fits = _fits(wave, _bumps(beats, width, len(steps)), beats, coils.missing)
        readable = _median_of_five(fits) > READABLE_FIT
        if np.count_nonzero(readable) < FEWEST:
            return None
        if is_first:
            shift, clarity = _to_steepest_edge(coils.bends[coils.is_coil], beats[readable], interval)
            if not has_rate and len(clarity) > 2 and np.count_nonzero(clarity > SHOWS) < 2:
                return None  # one coil among several has this rhythm to itself: it is being moved
            beats += shift
            known = np.append(readable & (fits > READABLE_FIT), False)[np.searchsorted(beats, steps)]
    if not has_rate and middle(fits) < UNAIDED_FIT:
        return None
    kept = (readable | np.append(readable[1:], False)) & ~coils.missing[np.rint(beats).astype(int)]
    quality = np.clip((fits - NOISE_FIT) / (SURE_FIT - NOISE_FIT), 0, 1) * readable * np.append(False, kept[:-1])
    intervals = np.diff(beats, prepend=beats[0])
    quality[intervals > 1.6 * _median_of_five(intervals)] /= 2  # a pause, or a beat too weak to show
    return beats[kept], quality[kept]


@compiled
def peaks(wave: Samples, spacing: float, least: float) -> Samples:
    """Those above `least`, placed between the steps. Of two closer than `spacing`, the higher stays."""
    found, count, height = np.empty(len(wave)), 0, 0.0
    for step in range(1, len(wave) - 1):
        before, peak, after = wave[step - 1], wave[step], wave[step + 1]
        if peak > least and before < peak >= after:
            at = step + (after - before) / (2 * (2 * peak - before - after))
            if not count or at - found[count - 1] >= spacing:
                count += 1
            elif peak <= height:
                continue
            found[count - 1], height = at, peak
    return found[:count]


@compiled_sums
def skewness(waves: Samples) -> Samples:
    skews = np.empty(len(waves))
    for row in range(len(waves)):
        mean = squares = cubes = 0.0
        for value in waves[row]:
            mean += value / waves.shape[1]
        for value in waves[row]:
            squares += (value - mean) * (value - mean)
            cubes += (value - mean) * (value - mean) * (value - mean)
        skews[row] = cubes / (squares * np.sqrt(squares / waves.shape[1]) + 1e-300)
    return skews


def _without_ripples(wave: Samples, beats: Samples, interval: float) -> Samples:
    """Drops a low peak between two beats that are one interval apart: it is the pulse's second wave."""
    heights = wave[np.rint(beats).astype(int)]
    is_low = heights[1:-1] < RIPPLE * np.minimum(heights[:-2], heights[2:])
    return np.delete(beats, np.flatnonzero(is_low & (beats[2:] - beats[:-2] < 1.25 * interval)) + 1)


def _taps(bends: Samples, reach: int) -> NDArray[np.float32]:
    """A row for each channel at each shift."""
    padded = np.zeros((len(bends), bends.shape[1] + 2 * reach), np.float32)
    padded[:, reach:-reach] = bends
    return sliding_window_view(padded, bends.shape[1], axis=1).reshape(-1, bends.shape[1])


@compiled
def _bumps(beats: Samples, width: float, count: int) -> Samples:
    """Of height 1. Each has a mean of 0, so that the filter need not pass what is as slow as breathing."""
    bumps, nearest = np.empty(count), 0
    for step in range(count):
        while nearest + 1 < len(beats) and 2 * step > beats[nearest] + beats[nearest + 1]:
            nearest += 1
        wide = np.exp(-min(((step - beats[nearest]) / width) ** 2, 60.0) / 8)
        bumps[step] = 2 * wide * wide * wide * wide - wide
    return bumps


def _filtered(taps: NDArray[np.float32], bumps: Samples, known: Mask) -> Samples:
    """The output of the filter that comes closest to the bumps over the known steps."""
    rows = taps.compress(known, axis=1)
    products = (rows @ rows.T).astype(float)
    products.flat[:: len(rows) + 1] += RIDGE * (rows.shape[1] + 1)
    _, weights, failed = lapack.dposv(products, rows @ bumps[known].astype(np.float32))
    return np.zeros(len(bumps)) if failed else np.asarray(weights.astype(np.float32) @ taps, float)


@compiled
def _fits(wave: Samples, bumps: Samples, beats: Samples, missing: Mask) -> Samples:
    """For each beat, up to 1: how like the bumps the wave is from the beat before to this one."""
    fits = np.zeros(len(beats))
    for beat in range(1, len(beats)):
        shared, both, lost = 0.0, 0.0, False
        for step in range(int(beats[beat - 1] + 0.5), int(beats[beat] + 0.5)):
            shared += 2 * wave[step] * bumps[step]
            both += wave[step] * wave[step] + bumps[step] * bumps[step]
            lost |= missing[step]
        fits[beat] = 0.0 if lost else shared / both
    return fits


@compiled
def _median_of_five(values: Samples) -> Samples:
    medians = np.empty(len(values))
    for index in range(len(values)):
        first = max(min(index - 2, len(values) - 5), 0)
        medians[index] = middle(values[first : first + 5])
    return medians


def _to_steepest_edge(bends: Samples, beats: Samples, interval: float) -> tuple[float, Samples]:
    """The shift from these beats to the steepest edge of the coils' mean beats, and how clear each of those is.

    That edge does not depend on the guess or the filter, so it keeps its place from one span to the next.
    """
    reach = round(min(0.5 * interval, 0.4 * GRID_HZ)) + 1
    at = np.rint(beats).astype(int)
    slopes = np.array([np.convolve(row, _TO_SLOPE, "same") for row in bends])
    slopes = slopes.take(at[:, None] + np.arange(-reach, reach + 1), axis=1, mode="clip")
    means = (slopes / np.sqrt((slopes**2).sum(axis=2, keepdims=True) + 1e-300)).mean(axis=1)
    clarity = (means**2).sum(axis=1)
    # Upright, a pulse has a steep rise, a narrow top or both. With neither it counts as upright: noise must not decide.
    means *= np.where(skewness(means) + skewness(means.cumsum(axis=1)) > -0.15, 1, -1)[:, None]
    top = means[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = means[np.arange(len(means)), top + np.arange(-1, 2)[:, None]]
    edges = top + np.clip((after - before) / (2 * (2 * peak - before - after) + 1e-300), -1, 1)
    weights = clarity**4 / (clarity**4 + CLEAR**4) * (np.abs(edges - edges[clarity.argmax()]) < 0.15 * GRID_HZ) + 1e-300
    return float(edges @ weights / weights.sum() + 0.5 - reach + (at - beats).mean()), clarity
