"""A lead on one grid, the shape that most of its beats have, and how it would look if all of them had that."""

import math

import numpy as np

from vitalward.filtering.compiling import compiled_sums, inner_step
from vitalward.filtering.resampling import Mask, bridged, resample
from vitalward.heart.filters import NOTHING, band_pass, band_pass_design
from vitalward.signals import Samples, Signal

GRID_HZ = 128.0
BAND_HZ = (0.7, 35.0)
BEFORE, AFTER = 36, 56  # steps of a beat, from its P wave to its T wave
CORE_FROM, CORE_TO = BEFORE - 13, BEFORE + 19  # its QRS complex
SLIP = 5  # steps; the detector may time one beat by its R wave, and the next by its S wave
ALIKE = 0.9
FEWEST_ALIKE = 4


def on_grid(lead: Signal, from_s: float, count: int) -> tuple[Samples, Mask, Mask]:
    """The filtered lead, where it is missing, and where it is missing or stuck."""
    values, constant = resample(lead, from_s - 0.5 / GRID_HZ, count, GRID_HZ)
    missing = np.isnan(values)
    values = bridged(values, missing)
    wave = band_pass(values - values[0], band_pass_design(*BAND_HZ, GRID_HZ)[None], count + int(GRID_HZ))
    return wave[0, :count], missing, missing | constant


@compiled_sums
def alike_pairs(wave: Samples, places: Samples) -> Samples:
    """1 for each two beats whose QRS complexes have one shape, and else 0."""
    cores, alike = np.empty((len(places), CORE_TO - CORE_FROM)), np.zeros((len(places), len(places)))
    for k, place in enumerate(places):
        _cut(wave, place - BEFORE + CORE_FROM, cores[k])
        _standardise(cores[k])
        for j in range(k):
            alike[k, j] = alike[j, k] = _product(cores[k], cores[j]) > ALIKE
    return alike


@compiled_sums
def commonest_shape(wave: Samples, places: Samples, weights: Samples) -> Samples:
    """The mean of the beats that are like the one with the most weight behind it. Empty if those are few."""
    alike, most, best = alike_pairs(wave, places), 0.0, 0
    for k in range(len(places)):
        alike[k, k] = 1.0
        behind = _product(alike[k], weights)
        if behind > most * (1 + 1e-6):
            most, best = behind, k
    mean, shape, count = np.zeros(BEFORE + AFTER), np.empty(BEFORE + AFTER), 0
    for k, place in enumerate(places):
        if weights[k] and alike[best, k]:
            _cut(wave, place - BEFORE, shape)
            count += 1
            for i in range(len(mean)):
                mean[i] += (shape[i] - mean[i]) / count
    return mean[: len(mean) * (count >= FEWEST_ALIKE)]


@compiled_sums
def compare(wave: Samples, places: Samples, usual: Samples) -> tuple[Samples, Samples]:
    """The usual beat drawn at each place, and each beat's likeness to it: 1 for the same shape and size."""
    drawn, likeness = np.zeros(len(wave)), np.empty(len(places))
    core, around = usual[CORE_FROM:CORE_TO] + 0.0, np.empty(CORE_TO - CORE_FROM + 2 * SLIP)
    level = core.sum() / len(core)
    for i in range(len(core)):
        core[i] -= level
    power = _product(core, core) + NOTHING
    for k, place in enumerate(places):
        _cut(wave, place - BEFORE + CORE_FROM - SLIP, around)
        likeness[k], best = -1.0, 0
        for slip in range(2 * SLIP + 1):
            own = around[slip : slip + len(core)]
            alike = 2 * _product(own, core) / (power + _product(own, own) - own.sum() ** 2 / len(own))
            if alike > likeness[k]:
                likeness[k], best = alike, slip - SLIP
        start = place + best - BEFORE
        first = max(start, 0.4 * places[k - 1] + 0.6 * place if k else 0.0, 0.0)
        for step in range(math.ceil(first), min(int(start + len(usual) - 1), len(wave))):
            at = int(step - start)
            drawn[step] = usual[at] + (step - start - at) * (usual[at + 1] - usual[at])
    return drawn, likeness


@inner_step
def _cut(wave: Samples, start: float, part: Samples) -> None:
    first = math.floor(start)
    for i in range(len(part)):
        at = min(max(first + i, 0), len(wave) - 2)
        part[i] = wave[at] + (start - first) * (wave[at + 1] - wave[at])


@inner_step
def _standardise(values: Samples) -> None:
    level = values.sum() / len(values)
    scale = 1 / math.sqrt(max(_product(values, values) - len(values) * level**2, NOTHING))
    for i in range(len(values)):
        values[i] = (values[i] - level) * scale


@inner_step
def _product(one: Samples, other: Samples) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
