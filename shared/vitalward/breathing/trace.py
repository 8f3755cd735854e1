"""One channel made ready for breathing analysis: slow movement apart from heartbeat ripple, and gaps marked."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from vitalward.filtering.resampling import Mask, bridged, resample, runs
from vitalward.signals import Samples, Signal

GRID_HZ = 10.0
CUTOFF_HZ = 0.8  # 48 a minute: above breathing, below most heartbeats
SPAN = round(5.0 * GRID_HZ)  # excursions are measured over 5 s, which holds most of even a slow breath
HARMLESS_GAP = round(1.5 * GRID_HZ)  # too short to hide a breath
STUCK = round(4.0 * GRID_HZ)  # a clipped breath stays at the rail for less
NOISE_FREE = 0.002  # noise below this share of the signal's range may round to a constant

_REACH = round(2.0 * GRID_HZ)
_LOW_PASS = np.sinc(2 * CUTOFF_HZ / GRID_HZ * np.arange(-_REACH, _REACH + 1)) * np.hanning(2 * _REACH + 3)[1:-1]
_LOW_PASS /= _LOW_PASS.sum()
_EDGE = round(0.8 * GRID_HZ)  # about one heartbeat


@dataclass(frozen=True, slots=True)
class Trace:
    """Values on a grid of GRID_HZ. Where `lost`, they are a bridge for the filter and mean nothing."""

    name: str
    movement: Samples  # below CUTOFF_HZ
    ripple: Samples  # the rest: heartbeat, noise and jolts
    lost: Mask  # missing or stuck
    stuck: Mask
    excursion: Samples  # of the movement, peak to peak, in the SPAN that starts at each step; NaN if any of it is lost


def make_trace(signal: Signal, from_s: float, count: int) -> Trace:
    """`count` steps from `from_s`; there must be at least SPAN of them."""
    values, constant = resample(signal, from_s, count, GRID_HZ)
    stuck = np.zeros(count, dtype=bool)
    for start, end in runs(constant, STUCK):
        around = signal.between(from_s + start / GRID_HZ - 20, from_s + min(end / GRID_HZ + 20, count / GRID_HZ))
        if not _could_be_rest(around.between(from_s, around.end_s).samples, values[start]):
            # The steps on either side are part stuck, part live.
            stuck[max(start - 2, 0) : end + 2] = True
    missing, lost = np.isnan(values), stuck.copy()
    for start, end in runs(missing, HARMLESS_GAP):
        lost[start:end] = True
    movement, ripple = _separate(bridged(values, missing | stuck), _LOW_PASS)
    return Trace(signal.name, movement, ripple, lost, stuck, excursions(movement, lost))


def _could_be_rest(samples: Samples, level: float) -> bool:
    """Whether a constant stretch among these samples can be a chest at rest: the sensor shows no noise elsewhere."""
    live = samples[np.isfinite(samples) & (np.abs(samples - level) > 1e-12 * abs(level))]
    if len(live) < 10:
        return False
    size = np.ptp(live)
    if not live.min() - size / 2 <= level <= live.max() + size / 2 or not size:
        return False
    noise = np.median(np.abs(np.diff(live, 4))) / 5.64  # what that median is for white noise of unit deviation
    steps = np.abs(np.diff(live))
    return bool(noise < max(NOISE_FREE * size, 0.4 * steps[steps > 0].min()))


@njit(cache=True)
def _separate(values: Samples, taps: Samples) -> tuple[Samples, Samples]:
    """What passes the filter, counted from the first value, and the rest.

    Past each end the signal is taken to stay at its mean over the last heartbeat, which keeps the ripple out.
    """
    count = len(values)
    padded = np.empty(count + 2 * _REACH)
    inner = padded[_REACH:-_REACH]
    for index in range(count):
        inner[index] = values[index] - values[0]
    before = after = 0.0
    for index in range(_EDGE):
        before += inner[index] / _EDGE
        after += inner[count - 1 - index] / _EDGE
    for index in range(_REACH):
        padded[index], padded[-1 - index] = before, after
    smooth = np.zeros(count)
    for tap in range(len(taps)):
        shifted, weight = padded[tap:], taps[tap]
        for index in range(count):
            smooth[index] += weight * shifted[index]
    for index in range(count):
        inner[index] -= smooth[index]
    return smooth, inner


@njit(cache=True)
def excursions(movement: Samples, lost: Mask) -> Samples:
    """Peak to peak in the SPAN that starts at each step; NaN if any of it is lost."""
    sizes = np.empty(len(movement) - SPAN + 1)
    last_lost = -1
    low = high = 0.0
    for end in range(len(movement)):
        start = end - SPAN + 1
        if lost[end]:
            last_lost = end
        if start == 0 or (start > 0 and not low < movement[start - 1] < high):  # an extreme has left the span
            low = high = movement[start]
            for index in range(start, end):
                low, high = min(low, movement[index]), max(high, movement[index])
        if start >= 0:
            low, high = min(low, movement[end]), max(high, movement[end])
            sizes[start] = high - low if last_lost < start else np.nan
    return sizes


@njit(cache=True)
def span_products(one: Samples, other: Samples) -> Samples:
    """The sum of the products over the SPAN that starts at each step."""
    sums = np.empty(len(one) - SPAN + 1)
    total = 0.0
    for end in range(len(one)):
        total += one[end] * other[end]
        if end >= SPAN - 1:
            sums[end - SPAN + 1] = total
            total -= one[end - SPAN + 1] * other[end - SPAN + 1]
    return sums
