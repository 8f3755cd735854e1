"""The time of each breath, a stretch at a time, from whichever of airflow, belts and coils shows them best."""

import math
from collections.abc import Sequence

import numpy as np

from vitalward.breathing.channel import Channel, is_airless, read_channel
from vitalward.breathing.paradox import airless_spans
from vitalward.breathing.reading import WAVEFORMS
from vitalward.breathing.swings import MIDDLE, NOISE_UNEVENNESS, SIZE, SOUND, unevenness
from vitalward.breathing.trace import GRID_HZ, SPAN, make_trace
from vitalward.filtering.compiling import compiled, compiled_sums
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples, Signal, SignalKind

BEFORE_S = 25.0
AFTER_S = 4.0  # even the slowest breath has begun to fall by then
SEAM_S = 0.6  # two channels place one breath closer together than this, and no two breaths are twice as close
CREST = 0.2  # of a breath: its time is the middle of this top part, as the very highest point wanders on a flat top
LONGEST_CREST = round(6.0 * GRID_HZ)  # a longer one is a pause, with the breath held or the wave upside down
LESS_THAN_NOISE = 0.85 * NOISE_UNEVENNESS
UNEVEN = 0.1  # the quality of breaths that are believed, though too uneven to give a rate
SAME_WAVE = 0.8  # the correlation of two channels that follow one movement
CHANGE = round(0.5 * GRID_HZ)  # channels are compared by how they change in this time, which leaves drift out

Breaths = tuple[str, Samples, Samples]  # the source, the times, and a quality for each


def breaths_between(signals: Sequence[Signal], from_s: float, to_s: float) -> Breaths | None:
    """The ends of the inhalations from `from_s` up to `to_s`. None if none of the signals is a breathing wave.

    Only the samples from BEFORE_S before the stretch to AFTER_S after it count. A quality says how sure it is that a
    breath and the one before are true neighbours.
    """
    waves = [signal for signal in signals if signal.kind in WAVEFORMS and not signal.is_too_slow]
    if not waves:
        return None
    source, times_s, quality = _breaths_around(waves, from_s, to_s)
    first, end = _breaths_before(waves, times_s, from_s), _breaths_before(waves, times_s, to_s)
    return source, np.minimum(np.maximum(times_s[first:end], from_s), to_s - 1e-3), quality[first:end]


def _breaths_before(waves: list[Signal], times_s: Samples, seam_s: float) -> int:
    """How many of these breaths belong to the stretch that ends at the seam.

    The stretches on either side may read different channels, which put one breath on different sides of the seam.
    So both let the samples that they share decide on a breath that is close to it.
    """
    near = int(times_s.searchsorted(seam_s - SEAM_S))
    if near < len(times_s) and times_s[near] < seam_s + SEAM_S:
        shared_s = _breaths_around(waves, seam_s, seam_s)[1].tolist()
        nearest_s = min(shared_s, key=lambda time_s: abs(time_s - seam_s), default=math.inf)
        if abs(nearest_s - seam_s) < SEAM_S:
            seam_s = nearest_s + (SEAM_S if nearest_s < seam_s else -SEAM_S)
    return int(times_s.searchsorted(seam_s))


def _breaths_around(waves: list[Signal], from_s: float, to_s: float) -> Breaths:
    """Those of the stretch and its surroundings, from the most direct kind of sensor that shows any."""
    # One grid for all stretches, so that neighbours see the same steps.
    first = math.ceil((from_s - BEFORE_S) * GRID_HZ)
    count = math.floor((to_s + AFTER_S) * GRID_HZ) - first
    for kind in WAVEFORMS:
        traces = [make_trace(wave, first / GRID_HZ, count) for wave in waves if wave.kind is kind]
        channels = [channel for trace in traces if (channel := read_channel(trace))]
        best, sign = _best_of(channels)
        if best:
            airless, is_doubtful = airless_spans(channels if kind is SignalKind.EFFORT else [])
            is_flow = kind is SignalKind.AIRFLOW
            steps, sureness = _tops(best.trace.movement, sign, best.swings, best.depth, airless, is_flow)
            quality = 0.0 if is_doubtful else max(best.quality, UNEVEN)
            return best.trace.name, ((first + 0.5 + steps) / GRID_HZ).round(3), quality * sureness
    return "+".join(wave.name for wave in waves), np.empty(0), np.empty(0)


def _best_of(channels: list[Channel]) -> tuple[Channel | None, float]:
    """The channel to read, and the sign of its inhalations.

    A loose sensor may swing evenly by chance, so one that another bears out comes first. A coil has no fixed sign and
    a belt may be wired the wrong way round, so of those that agree the first one sets it.
    """
    ranked = sorted(channels, key=_merit, reverse=True)
    for best in ranked:
        for other in channels:
            agreement = 0.0 if other is best else _agreement(best.trace.movement, other.trace.movement)
            if abs(agreement) > SAME_WAVE and _is_breathing(best, least_rest=1):
                return best, -1.0 if agreement < 0 and channels.index(other) < channels.index(best) else 1.0
    # Drift alone is often still for a span, but seldom for as long as an apnea.
    return next((channel for channel in ranked if _is_breathing(channel, least_rest=SPAN)), None), 1.0


def _is_breathing(channel: Channel, least_rest: int) -> bool:
    """Even swings are breaths. So are smooth ones that are more even than noise, or that have still spans between."""
    if channel.quality or not channel.shows_a_breath:
        return channel.quality > 0
    changes = [change for change in unevenness(channel.swings).tolist() if change >= 0]
    return (len(changes) > 3 and sum(changes) / len(changes) < LESS_THAN_NOISE) or channel.still_spans() >= least_rest


def _merit(channel: Channel) -> float:
    unusable = channel.unusable[round((BEFORE_S - AFTER_S) * GRID_HZ) :]  # what came before costs no breath
    return (channel.quality + UNEVEN) * (1 - int(np.count_nonzero(unusable)) / len(unusable))


@compiled_sums
def _agreement(one: Samples, other: Samples) -> float:
    joint = own = others = 0.0
    for step in range(len(one) - CHANGE):
        change, other_change = one[step + CHANGE] - one[step], other[step + CHANGE] - other[step]
        joint, own, others = joint + change * other_change, own + change**2, others + other_change**2
    return joint / math.sqrt(own * others)


@compiled
def _tops(
    movement: Samples, sign: float, swings: Samples, depth: float, airless: Mask, is_flow: bool
) -> tuple[Samples, Samples]:
    """The step at which each inhalation ends, and how sure it is of following the one before."""
    steps, sureness, count, unbroken = np.empty(len(swings)), np.empty(len(swings)), 0, False
    for rise in range(len(swings) - 1):
        unbroken &= swings[rise, SOUND] > 0
        if sign * swings[rise, SIZE] < 0 or not swings[rise + 1, SOUND]:
            continue
        first, end = int(swings[rise, MIDDLE]), int(swings[rise + 1, MIDDLE]) + 1
        size, top = min(abs(swings[rise, SIZE]), abs(swings[rise + 1, SIZE])), -math.inf
        for step in range(first, end):
            top = max(top, sign * movement[step])
        width, weight, moment = 0, 0.0, 0.0
        for step in range(first, end):
            above = sign * movement[step] - (top - CREST * size)
            if above > 0:
                width, weight, moment = width + 1, weight + above, moment + above * step
        # Air stops flowing in half way down from the peak of the flow.
        steps[count] = swings[rise + 1, MIDDLE] if is_flow else moment / weight
        if 0 < width <= LONGEST_CREST and not is_airless(airless, steps[count]):
            sureness[count] = min(2 * size / depth, 1.0) if unbroken else 0.0
            count, unbroken = count + 1, True
    return steps[:count], sureness[:count]
