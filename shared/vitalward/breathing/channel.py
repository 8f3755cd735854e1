"""What the last minute of one channel says about breathing."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vitalward.breathing.pauses import STILL, has_heartbeat
from vitalward.breathing.results import Usual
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
from vitalward.breathing.trace import GRID_HZ, SPAN, Trace, count_true
from vitalward.filtering.compiling import compiled, compiled_sums, inner_step
from vitalward.filtering.ranks import middle
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples
from vitalward.vocabulary import Reason

RATE_WINDOW = round(30.0 * GRID_HZ)
RATE_RANGE = (3.0, 48.0)  # per minute
LEAST_BREATH = 0.27  # of a usual one; heartbeat ripple and notches in a breath stay below it
LEVEL_WIDTH = 0.4  # excursions down to this share of another count as the same size
LEAVING = 20.0 * GRID_HZ  # the oldest steps of the window
JOLT = 3.0  # an excursion of this many usual breaths is movement of the body
FAST_RATE = 30.0  # from here on a slow heartbeat could pass for breathing, were it not for its harmonics
CLEAN = 0.15  # ripple, as a root mean square in breaths
FAINT = 0.12  # likewise
NOISY = 0.5  # likewise
SAME_PACE = 0.25  # as the logarithm of a ratio
RIPPLE_REACH = round(0.5 * GRID_HZ)
NO_SPANS = np.zeros(0, dtype=bool)


@dataclass(slots=True, eq=False)
class Channel:
    trace: Trace
    depth: float  # of a usual breath, in the signal's unit
    swings: Samples
    unusable: Mask  # lost, or swamped by movement
    rate: float  # the median, per minute; 0 if there is no whole breath
    quality: float  # 0 unless the swings are convincing as breaths
    is_faint: bool  # they are, but hardly larger than heartbeat and noise, or far smaller than earlier swings

    @property
    def shows_a_breath(self) -> bool:
        """Whether there is at least one smooth rise and fall, which a knock or a step of the level is not."""
        return _shows_a_breath(self.swings, self.trace.ripple, self.depth)

    @property
    def shows_only_heartbeat(self) -> bool:
        """Whether the heartbeat is all that moves the sensor."""
        ripple = self.trace.ripple
        return not self.quality and self.depth < 3 * _deviation(ripple) and has_heartbeat(ripple)

    def still_spans(self, first: int = 0) -> int:
        """How many of the spans from `first` on hardly move."""
        return int(np.count_nonzero(self.trace.excursion[first:] < STILL * self.depth))


def read_channel(trace: Trace, usual: Usual | None = None) -> Channel | None:
    """Find the depth of a usual breath, and the breaths. None where no span is readable."""
    sizes = trace.excursion.copy()
    sizes.sort()
    best = None
    for depth in _depths(sizes).tolist():
        level = _at_depth(trace, depth)
        best = level if best is None else _breathing_of(best, level)
    if best and usual and not best.quality and (as_usual := _at_depth(trace, usual.depth)).quality:
        return as_usual
    return best


def shallow_breaths(trace: Trace, start: int, usual: Usual, least_depth: float) -> Channel | None:
    """The stretch from `start` on at its own scale, if its swings are breaths: even ones, or in the usual rhythm."""
    sizes = trace.excursion[start:]
    if not len(sizes := sizes[sizes > 0]) or (depth := middle(sizes)) < least_depth:
        return None
    lost = trace.lost.copy()
    lost[:start] = True
    channel = _at_depth(replace(trace, lost=lost), depth)
    swings = channel.swings[channel.swings[:, SOUND] > 0]
    if len(swings) < 4 or _ripple_beside(trace.ripple, swings, 0.0) > NOISY * depth:
        return None
    # Drift too swings at about that pace, but not from one breath to the next.
    lengths = swings[2:, MIDDLE] - swings[:-2, MIDDLE]
    in_rhythm = np.abs(np.log(lengths * usual.rate / (60 * GRID_HZ))) < SAME_PACE
    fills_it = lengths[in_rhythm].sum() / 2 > 0.4 * (len(lost) - start)
    return channel if fills_it or (channel.quality > 0 and channel.rate < FAST_RATE) else None


@compiled
def _depths(sizes: Samples) -> Samples:
    """From sorted excursions. Movement of the body, breaths and a pause each have their own size: the largest first."""
    first, end = 0, len(sizes)
    while end and not sizes[end - 1] > 0:
        end -= 1
    while first < end and not sizes[first] > 0:
        first += 1
    sizes = sizes[first:end]
    depths, count, top = np.empty(len(sizes) // SPAN + 1), 0, len(sizes)
    if top and sizes[top // 5] > LEVEL_WIDTH * sizes[-1]:
        depths[0] = sizes[top * 3 // 5]
        return depths[:1]
    while top and sizes[top - 1] > 1e-3 * sizes[-1]:
        bottom = top - 1
        while bottom and sizes[bottom - 1] >= LEVEL_WIDTH * sizes[top - 1]:
            bottom -= 1
        if not count or top - bottom >= SPAN:
            depths[count] = sizes[(bottom + top) // 2]
            count += 1
        top = bottom
    return depths[:count]


def _breathing_of(deep: Channel, shallow: Channel) -> Channel:
    """Which of two sizes of swing is the breathing."""
    # Shallow breaths, and what is left of the effort in an apnea, keep the rhythm of the breaths before them.
    # Movement does not, and neither does the heartbeat.
    keeps_rhythm = deep.shows_a_breath and _has_rate(deep.swings, shallow.rate)
    if shallow.depth > STILL * deep.depth:
        if keeps_rhythm:
            shallow = _at_depth(deep.trace, deep.depth, LEAST_BREATH * shallow.depth)
        return shallow if shallow.quality > deep.quality or not (deep.quality or deep.shows_a_breath) else deep
    if not shallow.quality and not (shallow.shows_a_breath and shallow.rate < FAST_RATE):
        return deep
    if shallow.quality and shallow.rate < FAST_RATE and not (deep.swings[:, MIDDLE] > LEAVING).any():
        return replace(shallow, is_faint=True)  # too little of the deep swings is left in the window to judge them
    if deep.quality:
        return deep if keeps_rhythm or not shallow.quality or shallow.rate > FAST_RATE else shallow
    # Too few deep swings to convince by themselves. They may be the last breaths before a pause, or a few gasps in it.
    if keeps_rhythm and _alike_in_size(deep.swings):
        return deep
    return shallow if shallow.quality or not deep.shows_a_breath or _goes_on_evenly(shallow.swings) else deep


def _at_depth(trace: Trace, depth: float, least: float | None = None) -> Channel:
    least = least or LEAST_BREATH * depth
    return Channel(trace, depth, *_breaths(trace.movement, trace.ripple, trace.excursion, trace.lost, depth, least))


@compiled
def _breaths(
    movement: Samples, ripple: Samples, excursion: Samples, lost: Mask, depth: float, least: float
) -> tuple[Samples, Mask, float, float, bool]:
    """The fields of a Channel that follow from its depth."""
    unusable = lost.copy()
    for span in range(len(excursion)):
        if excursion[span] > JOLT * depth:
            unusable[span + SPAN // 3] = unusable[span + SPAN // 2] = unusable[span + 2 * SPAN // 3] = True
    if excursion[-1] > JOLT * depth:
        unusable[-SPAN:] = True
    swings = find_swings(movement, np.full(len(movement), least), unusable)
    rate, quality, beside = _median_rate(swings), evenness(swings), 0.0
    if quality:
        beside = _ripple_beside(ripple, swings, 0.0) / depth
        believable = RATE_RANGE[0] <= rate <= RATE_RANGE[1] and beside < (0.22 if rate > FAST_RATE else 0.6)
        quality = quality / (1 + (2 * beside) ** 2) if believable else 0.0
    return swings, unusable, rate, quality, beside > FAINT


@compiled
def _shows_a_breath(swings: Samples, ripple: Samples, depth: float) -> bool:
    count, smallest = 0, math.inf
    for swing in range(len(swings)):
        if swings[swing, SOUND] and abs(swings[swing, SIZE]) > depth / 2:
            count, smallest = count + 1, min(smallest, abs(swings[swing, SIZE]))
    if count < 2 or smallest > 1.5 * depth:  # larger than any span: drift
        return False
    return _ripple_beside(ripple, swings, depth / 2) < CLEAN * depth


@compiled_sums
def _ripple_beside(ripple: Samples, swings: Samples, least: float) -> float:
    """The root mean square of the ripple in the second around a swing: the median over the sound ones above `least`."""
    energies, count = np.empty(len(swings)), 0
    for swing in range(len(swings)):
        if swings[swing, SOUND] and abs(swings[swing, SIZE]) > least:
            energy = 0.0
            for offset in range(-RIPPLE_REACH, RIPPLE_REACH + 1):
                energy += ripple[min(max(int(swings[swing, MIDDLE]) + offset, 0), len(ripple) - 1)] ** 2
            energies[count] = energy
            count += 1
    return math.sqrt(middle(energies[:count]) / (2 * RIPPLE_REACH + 1))


@compiled_sums
def _deviation(values: Samples) -> float:
    total = energy = 0.0
    for step in range(len(values)):
        total, energy = total + values[step], energy + values[step] ** 2
    return math.sqrt(max(energy / len(values) - (total / len(values)) ** 2, 0.0))


@inner_step
def _median_rate(swings: Samples) -> float:
    lengths = np.empty(max(len(swings) - 2, 0))
    for swing in range(len(lengths)):
        lengths[swing] = swings[swing + 2, MIDDLE] - swings[swing, MIDDLE]
    return 60 * GRID_HZ / middle(lengths) if len(lengths) else 0.0


@compiled
def _has_rate(swings: Samples, rate: float) -> bool:
    """Whether most of these breaths are as long as those of that rate."""
    count, alike = len(swings) - 2, 0
    for swing in range(count):
        alike += abs((swings[swing + 2, MIDDLE] - swings[swing, MIDDLE]) * rate / (60 * GRID_HZ) - 1) < 0.15
    return count > 1 and alike / count > 0.6


def warm_up_rare_steps() -> None:
    _has_rate(np.ones((3, 4)), 1.0)
    unevenness(np.ones((3, 4)))
    _ripple_beside(np.ones(3), np.ones((3, 4)), 0.0)


def _alike_in_size(swings: Samples) -> bool:
    inner = np.abs(swings[1:-1, SIZE]).tolist()  # the outer ones may be cut short
    return bool(min(inner) > 0.75 * max(inner))


def _goes_on_evenly(swings: Samples) -> bool:
    """Whether the newest swings are more like breaths than like noise, though too few to give a rate."""
    changes = [change for change in unevenness(swings)[-8:].tolist() if change >= 0]
    return len(changes) > 1 and sum(changes) / len(changes) < 0.7 * NOISE_UNEVENNESS


def breathing_rate(channel: Channel, airless: Mask = NO_SPANS) -> float | Reason:
    """Breaths a minute over the last 30 s, leaving out those in spans that moved no air; or why there is no rate."""
    rate, spoilt = _recent_rate(channel.swings, channel.unusable, airless)
    if channel.quality and rate:
        return rate
    return why_unreadable(channel.trace, Reason.ARTEFACT if spoilt or channel.shows_a_breath else Reason.NO_BREATHS)


@compiled
def _recent_rate(swings: Samples, unusable: Mask, airless: Mask) -> tuple[float, int]:
    """The rate, or 0; and how many steps of its window are unusable."""
    spoilt = count_true(unusable[-RATE_WINDOW:])
    if spoilt >= RATE_WINDOW / 2 or count_true(unusable[-2 * SPAN :]) == 2 * SPAN:
        return 0.0, spoilt
    since = len(unusable) - RATE_WINDOW
    tops, intervals = breath_intervals(swings)
    count, total, skipped, straddling, is_first = 0, 0.0, 0.0, 0.0, True
    for breath in range(len(tops)):
        top, interval = tops[breath], intervals[breath]
        if is_airless(airless, top):
            skipped += interval if interval > 0 else 0.0
            continue
        interval, skipped, is_first = math.nan if is_first else interval + skipped, 0.0, False
        if top - interval >= since:
            count, total = count + 1, total + interval
        elif top >= since and interval > 0:
            straddling = interval
    # An interval counts if it lies in the window. Slow breathing may have none that does, so then the last one will do.
    length = total / count if count else straddling
    return 60 * GRID_HZ / length if length else 0.0, spoilt


@compiled
def is_airless(airless: Mask, top: float) -> bool:
    """Whether the span around the top of a breath is."""
    return len(airless) > 0 and bool(airless[min(max(int(top) - SPAN // 2, 0), len(airless) - 1)])


def why_unreadable(trace: Trace, otherwise: Reason) -> Reason:
    lost, older = trace.lost, trace.lost[: 1 - RATE_WINDOW]
    if not lost[-1] and np.count_nonzero(older) == len(older):
        return Reason.NOT_ENOUGH_DATA
    if lost[-1] or np.count_nonzero(lost[-RATE_WINDOW:]) > 0.3 * RATE_WINDOW:
        return Reason.FLAT_SIGNAL if trace.stuck[lost.nonzero()[0][-1]] else Reason.MISSING_SAMPLES
    return otherwise
