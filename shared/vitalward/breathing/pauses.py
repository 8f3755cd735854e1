"""The marks of a pause in breathing, shared by the live alarm and the scoring of a night."""

import math

import numpy as np
from numba import njit

from vitalward.breathing.trace import GRID_HZ, SPAN, Trace, excursions, span_products
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples

# The scoring rule asks for a tenth of the usual excursion, judged by eye. Peak to peak, what is left of the heartbeat,
# drift and noise add about as much again.
STILL = 0.2
SHAKING = 0.25  # ripple this strong (root mean square, in breaths) is panting or movement, not a heartbeat
OPPOSED = -0.6  # correlation of thorax and abdomen
CANCELLED = 0.4  # the most that their sum keeps of a usual breath when no air moves
SETTLED = 0.25 / GRID_HZ  # breaths a step
LONGEST_TAIL = round(1.5 * GRID_HZ)


def relative_excursion(trace: Trace, depth: Samples | float) -> Samples:
    """The excursion of each span in usual breaths. NaN where the trace is lost, or too shaken to call still."""
    relative = trace.excursion / depth
    shaken = span_products(trace.ripple, trace.ripple) > SPAN * (SHAKING * depth) ** 2
    relative[shaken & (relative < 1)] = np.nan
    return relative


def belt_agreement(thorax: Trace, abdomen: Trace) -> Samples:
    """For each span, 1 where the belts move together and -1 where they move against each other."""
    agreement: Samples = _correlate_steps(thorax.movement, abdomen.movement)
    return agreement


@njit(cache=True)
def _correlate_steps(first: Samples, second: Samples) -> Samples:
    one, other = np.zeros(len(first)), np.zeros(len(first))
    for step in range(1, len(first)):
        one[step], other[step] = first[step] - first[step - 1], second[step] - second[step - 1]
    joint, own, others = span_products(one, other), span_products(one, one), span_products(other, other)
    for span in range(len(joint)):
        joint[span] /= math.sqrt(abs(own[span] * others[span]) + 1e-300)
    return joint


def obstructed(agreement: Samples, volume: Samples, lost: Mask) -> Mask:
    """The spans in which the belts oppose each other, and their mean `volume` (in breaths) hardly changes."""
    return (agreement < OPPOSED) & (excursions(volume, lost) < CANCELLED)


def settle(volume: Samples, step: int, direction: int) -> int:
    """Move the edge of a still stretch inwards, past the tail of the breath beside it."""
    tail = volume[step::direction][: LONGEST_TAIL + 1].tolist()
    sign = 1.0 if len(tail) > 1 and tail[1] > tail[0] else -1.0
    moved = 0
    while moved + 1 < len(tail) and sign * (tail[moved + 1] - tail[moved]) > SETTLED:
        moved += 1
    return step + direction * moved


def has_heartbeat(ripple: Samples) -> bool:
    """Whether the ripple repeats itself, as a heartbeat of 35 to 170 a minute does."""
    count, shortest, longest = len(ripple), round(0.35 * GRID_HZ), round(1.7 * GRID_HZ)
    if count < SPAN:
        return False
    ripple = np.clip(ripple, -(limit := 3 * np.abs(ripple).mean()), limit)  # so that one jolt hides nothing
    repeats = np.correlate(ripple, ripple[: count - longest])
    return bool(repeats[shortest:].max() > max(0.4, 4 / np.sqrt(count)) * repeats[0] > 0)


def left_the_body(trace: Trace, start: int, end: int, depth: float) -> bool:
    """Whether a still stretch lies at a level that the breaths before it never had, with no heartbeat on it.

    A coil's level moves far when the chair or bed is left, and a belt's when it is undone. If heart and breathing both
    stop, the level stays, and that must count as a pause.
    """
    before = slice(max(start - 6 * SPAN, 0), max(start - SPAN // 2, 1))
    earlier = np.sort(trace.movement[before])
    usual = earlier[len(earlier) // 4], earlier[3 * len(earlier) // 4]
    level = trace.movement[start:end].mean()
    if usual[0] - 1.5 * depth < level < usual[1] + 1.5 * depth:
        return False
    return not has_heartbeat(trace.ripple[start + SPAN // 2 : end])  # after the filter has rung out
