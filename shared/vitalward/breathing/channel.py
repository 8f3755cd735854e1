"""What the last minute of one channel says about breathing."""

import math
from dataclasses import dataclass, replace
from operator import sub

import numpy as np
from numba import njit

from vitalward.breathing.pauses import STILL, has_heartbeat
from vitalward.breathing.swings import (
    MIDDLE,
    NOISE_UNEVENNESS,
    SIZE,
    SOUND,
    breath_intervals,
    evenness,
    find_swings,
    unevenness,
)
from vitalward.breathing.trace import GRID_HZ, SPAN, Trace
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples
from vitalward.vocabulary import Reason

RATE_WINDOW = 30.0 * GRID_HZ
RATE_RANGE = (3.0, 48.0)  # per minute
LEAST_BREATH = 0.27  # of a usual one; heartbeat ripple and notches in a breath stay below it
LEVEL_WIDTH = 0.4  # excursions down to this share of another count as the same size
LEAVING = 20.0 * GRID_HZ  # the oldest steps of the window
JOLT = 3.0  # an excursion of this many usual breaths is movement of the body
FAST_RATE = 30.0  # from here on a slow heartbeat could pass for breathing, were it not for its harmonics
CLEAN = 0.15  # ripple, as a root mean square in breaths
FAINT = 0.12  # likewise
RIPPLE_REACH = round(0.5 * GRID_HZ)


@dataclass(frozen=True, slots=True)
class Channel:
    trace: Trace
    depth: float  # of a usual breath, in the signal's unit
    swings: Samples
    unusable: Mask  # lost, or swamped by movement
    quality: float  # 0 unless the swings are convincing as breaths
    is_faint: bool  # they are, but hardly larger than heartbeat and noise, or far smaller than earlier swings

    @property
    def shows_a_breath(self) -> bool:
        """Whether there is at least one smooth rise and fall, which a knock or a step of the level is not."""
        swings = self.swings[(np.abs(self.swings[:, SIZE]) > self.depth / 2) & (self.swings[:, SOUND] > 0)]
        if len(swings) < 2 or np.abs(swings[:, SIZE]).min() > 1.5 * self.depth:  # larger than any span: drift
            return False
        return _ripple_beside(self.trace, swings) < CLEAN * self.depth

    @property
    def shows_only_heartbeat(self) -> bool:
        """Whether the heartbeat is all that moves the sensor."""
        ripple = self.trace.ripple
        return not self.quality and self.depth < 3 * ripple.std() and has_heartbeat(ripple)


def read_channel(trace: Trace) -> Channel | None:
    """Find the depth of a usual breath, and the breaths. None where no span is readable."""
    sizes = trace.excursion[trace.excursion > 0]
    sizes.sort()
    if not len(sizes):
        return None
    if sizes[len(sizes) // 5] > LEVEL_WIDTH * sizes[-1]:
        return _at_depth(trace, float(sizes[len(sizes) * 3 // 5]))
    # Movement of the body, breaths and a pause each have their own size. Try them from the largest down.
    best = None
    top = len(sizes)
    while top and sizes[top - 1] > 1e-3 * sizes[-1]:
        bottom = int(np.searchsorted(sizes, LEVEL_WIDTH * sizes[top - 1]))
        if best is None or top - bottom >= SPAN:
            level = _at_depth(trace, float(sizes[(bottom + top) // 2]))
            best = level if best is None else _breathing_of(best, level)
        top = bottom
    return best


def _breathing_of(deep: Channel, shallow: Channel) -> Channel:
    """Which of two sizes of swing is the breathing."""
    # Shallow breaths, and what is left of the effort in an apnea, keep the rhythm of the breaths before them.
    # Movement does not, and neither does the heartbeat.
    keeps_rhythm = deep.shows_a_breath and _same_rhythm(deep.swings, shallow.swings)
    if shallow.depth > STILL * deep.depth:
        if keeps_rhythm:
            shallow = _at_depth(deep.trace, deep.depth, LEAST_BREATH * shallow.depth)
        return shallow if shallow.quality > deep.quality or not (deep.quality or deep.shows_a_breath) else deep
    if not shallow.quality and not (shallow.shows_a_breath and _rate(shallow.swings) < FAST_RATE):
        return deep
    if shallow.quality and _rate(shallow.swings) < FAST_RATE and not (deep.swings[:, MIDDLE] > LEAVING).any():
        return replace(shallow, is_faint=True)  # too little of the deep swings is left in the window to judge them
    if deep.quality:
        return deep if keeps_rhythm or not shallow.quality or _rate(shallow.swings) > FAST_RATE else shallow
    # Too few deep swings to convince by themselves. They may be the last breaths before a pause, or a few gasps in it.
    if keeps_rhythm and _alike_in_size(deep.swings):
        return deep
    return shallow if shallow.quality or not deep.shows_a_breath or _goes_on_evenly(shallow.swings) else deep


def _at_depth(trace: Trace, depth: float, least: float | None = None) -> Channel:
    unusable = trace.lost
    jolts = (trace.excursion > JOLT * depth).nonzero()[0]
    if len(jolts):
        unusable = unusable.copy()
        for offset in (SPAN // 3, SPAN // 2, 2 * SPAN // 3):
            unusable[jolts + offset] = True
        unusable[-SPAN:] |= jolts[-1] == len(trace.excursion) - 1
    swings = find_swings(trace.movement, np.full(len(unusable), least or LEAST_BREATH * depth), unusable)
    quality, ripple = evenness(swings), 0.0
    if quality:
        ripple = _ripple_beside(trace, swings) / depth
        rate = _rate(swings)
        believable = RATE_RANGE[0] <= rate <= RATE_RANGE[1] and ripple < (0.22 if rate > FAST_RATE else 0.6)
        quality = quality / (1 + (2 * ripple) ** 2) if believable else 0.0
    return Channel(trace, depth, swings, unusable, quality, ripple > FAINT)


def _ripple_beside(trace: Trace, swings: Samples) -> float:
    """The root mean square of the ripple in the second around a swing: the median over the sound swings."""
    energies = sorted(_energies_beside(trace.ripple, swings).tolist())
    return math.sqrt(energies[len(energies) // 2] / (2 * RIPPLE_REACH + 1))


@njit(cache=True)
def _energies_beside(ripple: Samples, swings: Samples) -> Samples:
    energies, count = np.zeros(len(swings)), 0
    for k in range(len(swings)):
        if swings[k, SOUND]:
            for step in range(int(swings[k, MIDDLE]) - RIPPLE_REACH, int(swings[k, MIDDLE]) + RIPPLE_REACH + 1):
                energies[count] += ripple[min(max(step, 0), len(ripple) - 1)] ** 2
            count += 1
    return energies[:count]


def _rate(swings: Samples) -> float:
    """The median, per minute; 0 if there is no whole breath."""
    middles = swings[:, MIDDLE].tolist()
    lengths = sorted(map(sub, middles[2:], middles))
    return 60 * GRID_HZ / float(lengths[len(lengths) // 2]) if lengths else 0.0


def _same_rhythm(swings: Samples, others: Samples) -> bool:
    in_others = (swings[2:, MIDDLE] - swings[:-2, MIDDLE]) * _rate(others) / (60 * GRID_HZ)
    return len(in_others) > 1 and bool(np.mean(np.abs(in_others - 1) < 0.15) > 0.6)


def _alike_in_size(swings: Samples) -> bool:
    inner = np.abs(swings[1:-1, SIZE])  # the outer ones may be cut short
    return bool(inner.min() > 0.75 * inner.max())


def _goes_on_evenly(swings: Samples) -> bool:
    """Whether the newest swings are more like breaths than like noise, though too few to give a rate."""
    changes = unevenness(swings)[-8:]
    changes = changes[changes >= 0]
    return len(changes) > 1 and bool(changes.mean() < 0.7 * NOISE_UNEVENNESS)


def breathing_rate(channel: Channel, airless: Mask | None = None) -> float | Reason:
    """Breaths a minute over the last 30 s, leaving out those in spans that moved no air; or why there is no rate."""
    count = len(channel.unusable)
    since = count - RATE_WINDOW
    tops, intervals = breath_intervals(channel.swings)
    if airless is not None and airless.any():
        moved_air = ~airless.take(tops.astype(np.intp) - SPAN // 2, mode="clip")
        lengths = np.nancumsum(intervals)[moved_air]
        tops, intervals = tops[moved_air], np.diff(lengths, prepend=np.nan) + 0 * intervals[moved_air]
    # An interval counts if it lies in the window. Slow breathing may have none that does, so then the last one will do.
    recent = intervals[tops - intervals >= since]
    if not len(recent):
        recent = intervals[(tops >= since) & (intervals > 0)]
    spoilt = np.count_nonzero(channel.unusable[int(since) :]) / RATE_WINDOW
    if channel.quality and len(recent) and spoilt < 0.5 and not channel.unusable[-2 * SPAN :].all():
        return 60 * GRID_HZ * len(recent) / float(recent.sum())
    return why_unreadable(channel.trace, Reason.ARTEFACT if spoilt or channel.shows_a_breath else Reason.NO_BREATHS)


def why_unreadable(trace: Trace, otherwise: Reason) -> Reason:
    recent = trace.lost[-int(RATE_WINDOW) :]
    if not recent[-1] and trace.lost[: -int(RATE_WINDOW) + 1].all():
        return Reason.NOT_ENOUGH_DATA
    if recent[-1] or recent.mean() > 0.3:
        return Reason.FLAT_SIGNAL if trace.stuck[trace.lost.nonzero()[0][-1]] else Reason.MISSING_SAMPLES
    return otherwise
