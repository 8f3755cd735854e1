"""One channel made ready for breathing analysis: slow movement apart from heartbeat ripple, and gaps marked."""

import math
from dataclasses import dataclass

import numpy as np

from vitalward.filtering.compiling import compiled, inner_step
from vitalward.filtering.resampling import Mask, cut, resample, runs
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
_AROUND = round(20.0 * GRID_HZ)
_PART = round(math.sqrt(SPAN))


@dataclass(slots=True)
class Trace:
    """Values on a grid of GRID_HZ. Where `lost`, they are a bridge for the filter and mean nothing."""

    name: str
    movement: Samples  # below CUTOFF_HZ
    ripple: Samples  # the rest: heartbeat, noise and jolts
    lost: Mask  # missing or stuck
    stuck: Mask
    excursion: Samples  # of the movement, peak to peak, in the SPAN that starts at each step; NaN if any of it is lost
    offset: float  # of the signal, where the movement is 0


def make_trace(signal: Signal, from_s: float, count: int) -> Trace:
    """`count` steps from `from_s`; there must be at least SPAN of them."""
    values, constant = resample(signal, from_s, count, GRID_HZ)
    stuck = np.zeros(count, dtype=bool)
    for start, end in runs(constant, STUCK):
        around, _ = cut(
            signal, from_s + max(start - _AROUND, 0) / GRID_HZ, from_s + min(end + _AROUND, count) / GRID_HZ
        )
        if not _could_be_rest(around, values[start]):
            # The steps on either side are part stuck, part live.
            stuck[max(start - 2, 0) : end + 2] = True
    movement, ripple, lost, excursion, offset = _separate(values, stuck)
    return Trace(signal.name, movement, ripple, lost, stuck, excursion, offset)


@compiled
def _could_be_rest(samples: Samples, level: float) -> bool:
    """Whether a constant stretch among these samples can be a chest at rest: the sensor shows no noise elsewhere."""
    live, count, low, high, finest = np.empty(len(samples)), 0, math.inf, -math.inf, math.inf
    for sample in samples:
        if math.isfinite(sample) and abs(sample - level) > 1e-12 * abs(level):
            if count and sample != live[count - 1]:
                finest = min(finest, abs(sample - live[count - 1]))
            live[count], count, low, high = sample, count + 1, min(low, sample), max(high, sample)
    size = high - low
    if count < 10 or not size or not low - size / 2 <= level <= high + size / 2:
        return False
    for order in range(1, 5):
        for index in range(count - order):
            live[index] = live[index + 1] - live[index]
    # The median of those fourth differences is 5.64 times the deviation of white noise.
    limit, quiet = 5.64 * max(NOISE_FREE * size, 0.4 * finest), 0
    for index in range(count - 4):
        quiet += abs(live[index]) < limit
    return quiet > (count - 4) / 2


@compiled
def _separate(values: Samples, stuck: Mask) -> tuple[Samples, Samples, Mask, Samples, float]:
    """The movement, the ripple (in place of `values`), what is lost, the excursions, and the first value."""
    lost = _bridge_gaps(values, stuck)
    count, first = len(values), values[0]
    # Past each end the signal is taken to stay at its mean over the last heartbeat, which keeps the ripple out.
    padded = np.empty(count + 2 * _REACH)
    for step in range(count):
        padded[_REACH + step] = values[step] - first
    before = after = 0.0
    for step in range(_EDGE):
        before += (values[step] - first) / _EDGE
        after += (values[count - 1 - step] - first) / _EDGE
    for step in range(_REACH):
        padded[step], padded[-1 - step] = before, after
    movement = np.empty(count)
    for step in range(count):
        smooth = _LOW_PASS[_REACH] * padded[step + _REACH]
        for tap in range(_REACH):  # the filter is symmetric
            smooth += _LOW_PASS[tap] * (padded[step + tap] + padded[step + 2 * _REACH - tap])
        movement[step] = smooth
    for step in range(count):
        values[step] = padded[_REACH + step] - movement[step]
    return movement, values, lost, excursions(movement, lost), first


@inner_step
def _bridge_gaps(values: Samples, stuck: Mask) -> Mask:
    """Draw straight lines across what is missing or stuck, so that the filter can pass. Returns what is lost."""
    lost, unknown = stuck.copy(), 0
    for step in range(len(values)):
        unknown += math.isnan(values[step]) | stuck[step]
    if not unknown:
        return lost
    missing, known = 0, -1
    for step in range(len(values)):
        missing = missing + 1 if math.isnan(values[step]) else 0
        if missing >= HARMLESS_GAP:
            for gone in range(step - HARMLESS_GAP + 1 if missing == HARMLESS_GAP else step, step + 1):
                lost[gone] = True
        if not (missing or stuck[step]):
            slope = (values[step] - values[known]) / (step - known) if known >= 0 else 0.0
            for gone in range(known + 1, step):
                values[gone] = values[step] - slope * (step - gone)
            known = step
    for gone in range(known + 1, len(values)):
        values[gone] = values[known] if known >= 0 else 0.0
    return lost


@compiled
def excursions(movement: Samples, lost: Mask) -> Samples:
    """Peak to peak in the SPAN that starts at each step; NaN if any of it is lost."""
    # The extremes of a span are those of the few short parts that cover it.
    lows, highs = np.empty(len(movement) - _PART + 1), np.empty(len(movement) - _PART + 1)
    for start in range(len(lows)):
        low = high = movement[start]
        for offset in range(1, _PART):
            low, high = min(low, movement[start + offset]), max(high, movement[start + offset])
        lows[start], highs[start] = low, high
    sizes = np.empty(len(movement) - SPAN + 1)
    for start in range(len(sizes)):
        low, high = lows[start + SPAN - _PART], highs[start + SPAN - _PART]
        for part in range((SPAN - 1) // _PART):
            low, high = min(low, lows[start + part * _PART]), max(high, highs[start + part * _PART])
        sizes[start] = high - low
    if count_true(lost):
        last_lost = -SPAN
        for end in range(len(lost)):
            last_lost = end if lost[end] else last_lost
            if last_lost > end - SPAN >= -1:
                sizes[end - SPAN + 1] = math.nan
    return sizes


@compiled
def span_products(one: Samples, other: Samples) -> Samples:
    """The sum of the products over the SPAN that starts at each step."""
    sums = np.empty(len(one) - SPAN + 1)
    total = 0.0
    for step in range(SPAN):
        total += one[step] * other[step]
    sums[0] = total
    for step in range(len(one) - SPAN):
        total += one[step + SPAN] * other[step + SPAN] - one[step] * other[step]
        sums[step + 1] = total
    return sums


@inner_step
def count_true(mask: Mask) -> int:
    count = 0
    for step in range(len(mask)):
        count += mask[step]
    return count
