"""The marks of a pause in breathing, shared by the live alarm and the scoring of a night."""

import math

import numpy as np

from vitalward.breathing.trace import GRID_HZ, SPAN, Trace, excursions, span_products
from vitalward.filtering.compiling import compiled, compiled_sums
from vitalward.filtering.ranks import ranked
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


@compiled
def relative_excursion(excursion: Samples, ripple: Samples, depth: Samples) -> Samples:
    """The excursion of each span in usual breaths. NaN where the trace is lost, or too shaken to call still."""
    relative = span_products(ripple, ripple)
    for span in range(len(relative)):
        shaken = relative[span] > SPAN * (SHAKING * depth[span]) ** 2
        share = excursion[span] / depth[span]
        relative[span] = math.nan if shaken & (share < 1) else share
    return relative


@compiled
def belt_agreement(first: Samples, second: Samples) -> Samples:
    """For each span of two movements, 1 where the belts move together and -1 where they move against each other."""
    one, other = np.zeros(len(first)), np.zeros(len(first))
    for step in range(len(first) - 1):
        one[step + 1], other[step + 1] = first[step + 1] - first[step], second[step + 1] - second[step]
    joint, own, others = span_products(one, other), span_products(one, one), span_products(other, other)
    for span in range(len(joint)):
        joint[span] /= math.sqrt(abs(own[span] * others[span]) + 1e-300)
    return joint


@compiled
def obstructed(agreement: Samples, volume: Samples, lost: Mask) -> Mask:
    """The spans in which the belts oppose each other, and their mean `volume` (in breaths) hardly changes."""
    sizes, airless = excursions(volume, lost), np.empty(len(agreement), np.bool_)
    for span in range(len(airless)):
        airless[span] = (agreement[span] < OPPOSED) & (sizes[span] < CANCELLED)
    return airless


@compiled
def settle(volume: Samples, step: int, direction: int) -> int:
    """Move the edge of a still stretch inwards, past the tail of the breath beside it."""
    sign = 0.0
    for _ in range(min(LONGEST_TAIL, len(volume) - 1 - step if direction > 0 else step)):
        change = volume[step + direction] - volume[step]
        sign = sign or (1.0 if change > 0 else -1.0)
        if not sign * change > SETTLED:
            break
        step += direction
    return step


@compiled_sums
def has_heartbeat(ripple: Samples) -> bool:
    """Whether the ripple repeats itself, as a heartbeat of 35 to 170 a minute does."""
    count, shortest, longest = len(ripple), round(0.35 * GRID_HZ), round(1.7 * GRID_HZ)
    if count < SPAN:
        return False
    clipped, limit = np.empty(count), 0.0
    for step in range(count):
        limit += abs(ripple[step]) * (3 / count)
    for step in range(count):
        clipped[step] = min(max(ripple[step], -limit), limit)  # so that one jolt hides nothing
    energy = best = 0.0
    for lag in range(longest + 1):
        repeat = 0.0
        for step in range(count - longest):
            repeat += clipped[step] * clipped[step + lag]
        energy, best = energy if lag else repeat, max(best, repeat) if lag >= shortest else 0.0
    return best > max(0.4, 4 / math.sqrt(count)) * energy > 0


def left_the_body(trace: Trace, start: int, end: int, depth: float) -> bool:
    """Whether a still stretch lies at a level that the breaths before it never had, with no heartbeat on it.

    A coil's level moves far when the chair or bed is left, and a belt's when it is undone. If heart and breathing both
    stop, the level stays, and that must count as a pause.
    """
    earlier = trace.movement[max(start - 6 * SPAN, 0) : max(start - SPAN // 2, 1)]
    low, high = ranked(earlier, len(earlier) // 4), ranked(earlier, 3 * len(earlier) // 4)
    still = trace.movement[start:end]
    if low - 1.5 * depth < np.add.reduce(still) / len(still) < high + 1.5 * depth:
        return False
    return not has_heartbeat(trace.ripple[start + SPAN // 2 : end])  # after the filter has rung out
