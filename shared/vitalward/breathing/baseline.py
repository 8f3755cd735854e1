"""A whole recording's breathing, measured against the breaths around each moment."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from vitalward.breathing.channel import CLEAN, JOLT, LEAST_BREATH
from vitalward.breathing.pauses import STILL, relative_excursion
from vitalward.breathing.swings import MIDDLE, find_swings, unevenness
from vitalward.breathing.trace import GRID_HZ, SPAN, Trace, excursions, span_products
from vitalward.filtering.resampling import runs
from vitalward.signals import Samples

STRIDE = round(2 * GRID_HZ)  # baselines change slowly, so they are worked out for every 2 s
SIDE = 90  # strides: the 3 minutes on each side, which is longer than most apneas
LONGEST_APNEA_S = 240.0
FULL_SHARE = 0.85  # in severe sleep apnea, free breaths fill only a quarter of the time
USUAL_SHARE = 0.65
SLOW_SMOOTHING = round(1.5 * GRID_HZ)
EVEN_ENOUGH = 0.27  # over minutes, noise does not come below 0.3
DRIFT_LAG = 10  # strides
DRIFT = 0.28  # the level moves less than this many breaths in that time; a random walk moves more
WAXING = 3.0  # full breaths over the stillest spans, where breathing comes and goes; noise stays near 2


@dataclass(frozen=True, slots=True)
class Baselined:
    """Arrays have a value for the span that starts at each step, NaN where breathing cannot be read."""

    trace: Trace
    depth: Samples  # of a full breath, in the signal's unit
    of_full: Samples  # the excursion as a share of a full breath
    of_usual: Samples  # and of a usual one, which is smaller where breathing is uneven
    slow_of_full: Samples  # like `of_full`, without what is faster than a sleeper's breaths

    @property
    def volume(self) -> Samples:
        """The movement in full breaths, for each step. Only its changes mean something."""
        steps = np.diff(self.trace.movement, prepend=0.0) / np.pad(self.depth, (0, SPAN - 1), mode="edge")
        return np.cumsum(np.nan_to_num(steps))


def measure_against_baseline(trace: Trace) -> Baselined:
    sizes = np.where(trace.excursion[::STRIDE] > 0, trace.excursion[::STRIDE], np.nan)
    (typical,) = _quantiles(sizes, 2 * SIDE, 2 * SIDE, [0.8])
    sizes[maximum_filter1d(sizes > JOLT * typical, 3)] = np.nan
    # The lower side counts: a belt that slips or a sleeper who turns over changes the size for good, and is no event.
    breaths = sizes.copy()
    for first, last in runs(sizes < STILL * typical, 2 * SIDE // 3):  # so long an apnea would become its own baseline
        if (last - first) * STRIDE <= LONGEST_APNEA_S * GRID_HZ:
            breaths[first:last] = np.nan
    before, after = (_quantiles(breaths, *reach, [FULL_SHARE, USUAL_SHARE]) for reach in ((SIDE, 0), (0, SIDE)))
    full, usual = np.fmin(before, after)
    full = np.where(_is_breathing(trace, sizes, np.fmin(np.fmax(before[0], after[0]), 2 * full)), full, np.nan)

    depth, usual = (np.repeat(size, STRIDE)[: len(trace.excursion)] for size in (full, usual))
    of_full = relative_excursion(trace.excursion, trace.ripple, depth)
    of_full[trace.excursion > JOLT * np.repeat(typical, STRIDE)[: len(depth)]] = np.nan
    slow = excursions(uniform_filter1d(trace.movement, SLOW_SMOOTHING), trace.lost)
    slow[np.isnan(of_full)] = np.nan
    return Baselined(trace, depth, of_full, of_full * depth / usual, slow / _slow_depth(slow, sizes))


def _slow_depth(slow: Samples, sizes: Samples) -> Samples:
    kept = np.where(sizes > 0, slow[::STRIDE], np.nan)
    (before,), (after,) = (_quantiles(kept, *reach, [FULL_SHARE]) for reach in ((SIDE, 0), (0, SIDE)))
    return np.asarray(np.repeat(np.fmin(before, after), STRIDE)[: len(slow)] + 1e-300)


def _quantiles(sizes: Samples, back: int, ahead: int, shares: list[float]) -> Samples:
    """One row for each share, over a window around each stride. One that holds under 20 s takes its neighbour's."""
    every = 3
    windows = sliding_window_view(np.pad(sizes, (back, ahead), constant_values=np.nan), back + ahead + 1)
    ordered = np.sort(windows[::every])  # NaN sorts last
    known = np.isfinite(ordered).sum(axis=1)
    values = ordered[np.arange(len(ordered)), (np.array(shares)[:, None] * known).astype(np.intp)]
    enough = (known >= 10).nonzero()[0]
    if not len(enough):
        return np.full((len(shares), len(sizes)), np.nan)
    nearest = enough[np.minimum(np.searchsorted(enough, np.arange(len(sizes)) // every), len(enough) - 1)]
    return np.asarray(values[:, nearest])


def _is_breathing(trace: Trace, sizes: Samples, depth: Samples) -> Samples:
    """For each stride, whether the minutes around it hold breaths: even ones, or clean ones that come and go."""
    least = np.repeat(np.nan_to_num(LEAST_BREATH * depth, nan=np.inf), STRIDE)
    swings = find_swings(trace.movement, np.pad(least, (0, SPAN), mode="edge"), trace.lost)
    changes = unevenness(swings)
    known = np.isfinite(changes)
    strides = np.minimum(swings[known, MIDDLE] // STRIDE, len(sizes) - 1).astype(np.intp)
    count, total = (
        SIDE * uniform_filter1d(np.bincount(strides, weights, len(sizes)).astype(float), SIDE, mode="constant")
        for weights in (None, changes[known])
    )
    (ripple,) = _quantiles(
        np.sqrt(np.abs(span_products(trace.ripple, trace.ripple)[::STRIDE]) / SPAN), SIDE // 2, SIDE // 2, [0.5]
    )
    (stillest,) = _quantiles(np.where(trace.excursion[::STRIDE] == 0, 0, sizes), SIDE // 2, SIDE // 2, [0.1])
    even = (count > 7.5) & (total < EVEN_ENOUGH * count) & (ripple < 3 * CLEAN * depth)
    level = uniform_filter1d(trace.movement, 2 * SPAN)[::STRIDE][: len(sizes)]
    (drift,) = _quantiles(np.abs(level - np.roll(level, DRIFT_LAG)), SIDE // 2, SIDE // 2, [0.5])
    return np.asarray(even | ((depth > WAXING * stillest) & (ripple < CLEAN * depth) & (drift < DRIFT * depth)))
