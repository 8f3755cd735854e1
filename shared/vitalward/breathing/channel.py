"""What the last minute of one channel says about breathing."""

from dataclasses import dataclass

import numpy as np

from vitalward.breathing.pauses import STILL, has_heartbeat
from vitalward.breathing.resampling import Mask
from vitalward.breathing.swings import MIDDLE, SIZE, SOUND, breath_intervals, evenness, find_swings
from vitalward.breathing.trace import GRID_HZ, SPAN, Trace
from vitalward.monitoring.results import Reason
from vitalward.signals import Samples

RATE_WINDOW = 30.0 * GRID_HZ
RATE_RANGE = (3.0, 48.0)  # per minute
LEAST_BREATH = 0.27  # of a usual one; heartbeat ripple and notches in a breath stay below it
LEVEL_WIDTH = 0.4  # excursions down to this share of another count as the same size
JOLT = 3.0  # an excursion of this many usual breaths is movement of the body
FAST_RATE = 30.0  # from here on a slow heartbeat could pass for breathing, were it not for its harmonics
CLEAN = 0.15  # ripple, as a root mean square in breaths


@dataclass(frozen=True, slots=True)
class Channel:
    trace: Trace
    depth: float  # of a usual breath, in the signal's unit
    swings: Samples
    unusable: Mask  # lost, or swamped by movement
    quality: float  # 0 unless the swings are convincing as breaths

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
    sizes = np.sort(trace.excursion[trace.excursion > 0])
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
            best = level if best is None or _is_breathing_rather_than(level, best) else best
        top = bottom
    return best


def _is_breathing_rather_than(shallow: Channel, deep: Channel) -> bool:
    if not shallow.quality:
        return not deep.quality and not deep.shows_a_breath and shallow.shows_a_breath
    if shallow.depth > STILL * deep.depth:
        return shallow.quality > deep.quality
    # What is left of the effort in an apnea keeps the rhythm of the breaths before it. Movement does not.
    return not (deep.shows_a_breath and _same_rhythm(deep.swings, shallow.swings))


def _at_depth(trace: Trace, depth: float) -> Channel:
    unusable = trace.lost
    jolts = (trace.excursion > JOLT * depth).nonzero()[0]
    if len(jolts):
        unusable = unusable.copy()
        for offset in (SPAN // 3, SPAN // 2, 2 * SPAN // 3):
            unusable[jolts + offset] = True
        unusable[-SPAN:] |= jolts[-1] == len(trace.excursion) - 1
    swings = find_swings(trace.movement, np.full(len(unusable), LEAST_BREATH * depth), unusable)
    quality = evenness(swings)
    if quality:
        ripple = _ripple_beside(trace, swings[swings[:, SOUND] > 0]) / depth
        lengths = np.sort(swings[2:, MIDDLE] - swings[:-2, MIDDLE])
        rate = 60 * GRID_HZ / lengths[len(lengths) // 2]
        believable = RATE_RANGE[0] <= rate <= RATE_RANGE[1] and ripple < (0.22 if rate > FAST_RATE else 0.6)
        quality = quality / (1 + (2 * ripple) ** 2) if believable else 0.0
    return Channel(trace, depth, swings, unusable, quality)


def _ripple_beside(trace: Trace, swings: Samples) -> float:
    """The root mean square of the ripple in the second around each swing."""
    steps = swings[:, MIDDLE, None].astype(np.intp) + np.arange(-5, 6)
    ripple = trace.ripple.take(steps.ravel(), mode="clip")
    return float(np.sqrt(ripple @ ripple / len(ripple)))


def _same_rhythm(swings: Samples, others: Samples) -> bool:
    lengths, other_lengths = (s[2:, MIDDLE] - s[:-2, MIDDLE] for s in (swings, others))
    if not len(lengths):
        return False
    return bool(np.mean(np.abs(np.log(lengths / np.median(other_lengths))) < 0.2) > 0.6)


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
