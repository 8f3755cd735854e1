"""Single breaths, as swings of the movement up and down, and how much they look like breathing."""

import math

import numpy as np

from vitalward.filtering.compiling import compiled, inner_step
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples

# Columns of the table that `find_swings` returns.
MIDDLE = 0  # the step, with its fraction, at which the swing is half done
SIZE = 1  # above 0 for a rise
SOUND = 2  # 1 if nothing was lost between the swing before and this one, else 0

ODD_CHANGE = 0.5  # no one pause or sigh counts for more than this change, as the logarithm of a ratio
NOISE_UNEVENNESS = 0.35


@compiled
def find_swings(movement: Samples, least: Samples, lost: Mask) -> Samples:
    """Alternate rises and falls, each larger than `least` where it happens. The last one may be unfinished."""
    swings = np.empty((len(movement), 3))
    count = checked = origin = extreme = 0
    step, end = 0, len(movement)
    while step < end and movement[extreme] - movement[origin] <= least[max(step - 1, 0)]:
        origin = step if movement[step] < movement[origin] else origin
        extreme = step if movement[step] > movement[extreme] else extreme
        step += 1
    if movement[extreme] - movement[origin] <= least[step - 1]:
        return swings[:0]
    direction, origin, extreme = (1.0, origin, extreme) if extreme > origin else (-1.0, extreme, origin)
    while step <= end:
        furthest = direction * movement[extreme]
        while step < end:
            value = direction * movement[np.uint64(step)]  # an unsigned index spares a test for wrapping round
            if furthest - value > least[np.uint64(step)]:
                break
            if value > furthest:
                furthest, extreme = value, step
            step += 1
        half = (movement[origin] + movement[extreme]) / 2
        past = extreme
        while past > origin + 1 and direction * (movement[np.uint64(past - 1)] - half) > 0:
            past -= 1
        sound = True
        for between in range(checked, past + 1):
            sound &= not lost[np.uint64(between)]
        swings[count, MIDDLE] = past - (movement[past] - half) / (movement[past] - movement[past - 1])
        swings[count, SIZE] = movement[extreme] - movement[origin]
        swings[count, SOUND] = sound
        count += 1
        direction, origin, extreme, checked = -direction, extreme, step, past
        step += 1
    return swings[:count]


@compiled
def unevenness(swings: Samples) -> Samples:
    """For each swing, how far the length and depth of its breath differ from the breath before; NaN if not known.

    About 0.1 for resting breaths, and NOISE_UNEVENNESS for noise of any colour.
    """
    changes = np.empty(len(swings))
    sound = 0
    for index in range(len(swings)):
        sound = sound + 1 if swings[index, SOUND] and index else 0
        changes[index] = math.nan
        if sound >= 4:
            length = swings[index, MIDDLE] - swings[index - 2, MIDDLE]
            length_before = swings[index - 2, MIDDLE] - swings[index - 4, MIDDLE]
            in_length = min(abs(math.log(length / length_before)), ODD_CHANGE)
            in_depth = min(abs(math.log(swings[index, SIZE] / swings[index - 2, SIZE])), ODD_CHANGE)
            changes[index] = (in_length + in_depth) / 2
    return changes


@inner_step
def evenness(swings: Samples) -> float:
    """0 for swings that noise could have made, rising to 1 for perfectly even breaths."""
    total, count = 0.0, 0
    for change in unevenness(swings):
        if change >= 0:
            total, count = total + change, count + 1
    if count < 2:
        return 0.0
    # The fewer the swings, the more even noise can be by chance. This bound lets through about 1 window in 1,000.
    bound = max(NOISE_UNEVENNESS - 0.5 / math.sqrt(count), 0.06)
    change = total / count
    return 1 - change / NOISE_UNEVENNESS if change < bound else 0.0


@compiled
def breath_intervals(swings: Samples) -> tuple[Samples, Samples]:
    """The top of each whole breath, and the steps since the one before: NaN for the first, and across a gap."""
    tops, intervals = np.empty(len(swings) // 2), np.empty(len(swings) // 2)
    count, before = 0, math.nan
    for rise in range(1 if len(swings) and swings[0, SIZE] < 0 else 0, len(swings) - 1, 2):
        top = (swings[rise, MIDDLE] + swings[rise + 1, MIDDLE]) / 2 if swings[rise + 1, SOUND] else math.nan
        if not math.isnan(top):
            tops[count], intervals[count] = top, top - before if swings[rise, SOUND] else math.nan
            count += 1
        before = top
    return tops[:count], intervals[:count]
