"""Each candidate's exact time, and how much it looks like the beats around it."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from vitalward.filtering.compiling import inner_loop
from vitalward.heart.filters import NOTHING, Indices
from vitalward.signals import Samples

Shapes = NDArray[np.float32]  # one row for each crest, of about unit length

TEMPLATE_BEATS = 25


@inner_loop
def compare_shapes(
    wave: Samples, crests: Indices, beats: Indices, signs: Samples, search: int, half_width: int
) -> tuple[Samples, Samples, Shapes]:
    """For each crest: the exact position of its peak in `wave`, its correlation with nearby beats, and its shape.

    `beats` index the crests first taken for beats. A peak is the extreme, in the direction that `signs` gives for the
    nearest beat, within `search` samples. A beat is left out of its own template, so that noise resembles nothing.
    """
    count, width, pad = len(crests), 2 * half_width + 1, half_width + search + 2
    x = np.zeros(len(wave) + 2 * pad)
    for i in range(len(wave)):
        x[pad + i] = wave[i]
    positions, likeness, shapes = np.empty(count), np.zeros(count), np.empty((count, width), np.float32)
    near = 0
    for i in range(count):
        near += near < len(beats) - 1 and beats[near] < i
        sign = signs[near]
        peak = pad + crests[i] - search
        for j in range(peak, peak + 2 * search + 1):
            if sign * x[j] > sign * x[peak]:
                peak = j
        bend = x[peak - 1] - 2 * x[peak] + x[peak + 1]
        shift = min(max(0.5 * (x[peak - 1] - x[peak + 1]) / bend, -0.5), 0.5) if bend else 0.0
        positions[i] = peak + shift - pad
        first, part = peak - half_width - (shift < 0), shift + (shift < 0)
        span, shape = x[first : first + width + 1], shapes[i]
        power = NOTHING
        for j in range(width):
            power += span[j] ** 2
        scale = sign / math.sqrt(power)
        for j in range(width):
            shape[j] = scale * (span[j] + part * (span[j + 1] - span[j]))

    template = np.zeros(width)
    near = oldest = newest = 0
    for i in range(count):
        near += near < len(beats) - 1 and beats[near] < i
        while newest < min(max(near + TEMPLATE_BEATS // 2 + 1, TEMPLATE_BEATS), len(beats)):
            for j in range(width):
                template[j] += shapes[beats[newest], j]
            newest += 1
        while oldest < newest - TEMPLATE_BEATS:
            for j in range(width):
                template[j] -= shapes[beats[oldest], j]
            oldest += 1
        shape, own = shapes[i], 1.0 if beats[near] == i else 0.0
        product, power, own_power = 0.0, 1e-6, 1e-6
        for j in range(width):
            others = template[j] - own * shape[j]
            product += others * shape[j]
            power += others * others
            own_power += shape[j] * shape[j]
        likeness[i] = product / math.sqrt(power * own_power)
    return positions, likeness, shapes


@njit(cache=True, fastmath=True)
def likeness_to_previous(shapes: Shapes, beats: Indices) -> Samples:
    """Each beat's correlation with the one before. It stays high when the beats have taken a new shape."""
    products = np.zeros(len(beats))
    for k in range(1, len(beats)):
        for j in range(shapes.shape[1]):
            products[k] += shapes[beats[k], j] * shapes[beats[k - 1], j]
    return products
