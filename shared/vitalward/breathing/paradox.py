"""Obstructed breaths in the last minute: two belts that move against each other, and so move no air."""

import numpy as np

from vitalward.breathing import pauses
from vitalward.breathing.channel import NO_SPANS, Channel
from vitalward.breathing.trace import SPAN
from vitalward.filtering.compiling import compiled
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples


def airless_spans(belts: list[Channel]) -> tuple[Mask, bool]:
    """The spans of paradoxical movement; and True instead, if the belts have not agreed once in the whole window."""
    if len(belts) != 2 or not all(belt.quality or belt.shows_a_breath for belt in belts):
        return NO_SPANS, False
    thorax, abdomen = belts
    agreement = pauses.belt_agreement(thorax.trace.movement, abdomen.trace.movement)
    opposed = np.count_nonzero(agreement < pauses.OPPOSED)
    if not opposed:
        return NO_SPANS, False
    # Laboured efforts may outnumber the free breaths, so the belts are weighed by the free ones alone.
    depths = _free_depths(agreement, thorax.trace.excursion, abdomen.trace.excursion, thorax.depth, abdomen.depth)
    if not depths[0]:
        return NO_SPANS, bool(opposed > len(agreement) / 2)
    volume = thorax.trace.movement * (0.5 / depths[0]) + abdomen.trace.movement * (0.5 / depths[1])
    return pauses.obstructed(agreement, volume, thorax.unusable | abdomen.unusable), False


@compiled
def _free_depths(
    agreement: Samples, one: Samples, other: Samples, depth: float, other_depth: float
) -> tuple[float, float]:
    """The mean of each belt's excursions where the two move together; zeros if they hardly ever do."""
    count, total, other_total = 0, 0.0, 0.0
    for span in range(len(agreement)):
        moving = np.minimum(one[span] / depth, other[span] / other_depth)
        if agreement[span] > -pauses.OPPOSED and 2 * pauses.STILL < moving < 2.5:
            count, total, other_total = count + 1, total + one[span], other_total + other[span]
    return (total / count, other_total / count) if count >= SPAN // 2 else (0.0, 0.0)
