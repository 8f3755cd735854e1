"""An ECG's energy in three bands, each weighed by how clearly it shows the beats just then."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from vitalward.filtering.compiling import compiled, inner_loop
from vitalward.heart.filters import band_pass, band_pass_design, in_long_gaps, level_out, local_levels
from vitalward.heart.pacing import without_spikes
from vitalward.signals import Samples, Signal

WORKING_RATE_HZ = 120.0  # faster signals are averaged down to between this and twice this
STUCK_S = 2.0  # equal samples for this long are a dead channel, not a baseline
BANDS_HZ = ((6.0, 11.0), (7.0, 21.0), (20.0, 40.0))  # wide ventricular beats; most beats; the sharpest part of a beat
BAND_WEIGHTS = (1.2, 1.0, 1.0)
CLEAN = 1 / 16  # a band whose floor is this far below its beats is as good as any
SMOOTHING_S = 0.06  # merges the Q, R and S waves into one crest
CROSS_TERM = 0.7  # of the energy operator; at 1, as published, it is nearly blind to wide beats
CACHE_SAMPLES = 1024  # smoothing passes over its samples many times, so it takes what fits the fastest cache
WIDE_WAVE_WEIGHT = 0.12  # a narrow complex has about 0.2 of its height as activity
REDONE_S = 2  # of a stream's end, which the filters could only guess; they get as long again to start up
KEPT_S = 14  # of a stream, before what is new: the beats that a new one is compared with
KEPT_TOPS = 13
SPARE_S = 6  # of room, so that they are seldom copied

# The rows of a filtered lead. The last three are relative to a usual beat.
LEVEL = 0  # the samples at the working rate
MISSING = 1
ACTIVITY = 2  # the middle band's envelope, in the signal's unit; infinite where a gap could hide a beat
WAVE, ENVELOPE, NOISE = 3, 4, 5  # of the bands together

_NO_TOPS = np.empty((len(BANDS_HZ), 0))


class Filtered(NamedTuple):
    rows: Samples  # a stream's have room to grow, and only the columns from `first` up to `last` count
    first: int
    last: int
    start_s: float  # when the first of those was sampled
    rate_hz: float
    tops: Samples  # each band's highest energy in each 2 s, by which the next samples are weighed


def filter_lead(samples: Samples, rate_hz: float, start_s: float = 0.0) -> Filtered:
    """A second or more of one lead."""
    factor = max(int(rate_hz / WORKING_RATE_HZ), 1)
    working_hz = rate_hz / factor
    rows, tops = _filter(np.ascontiguousarray(samples), factor, _designs(working_hz), _NO_TOPS, working_hz)
    return Filtered(rows, 0, rows.shape[1], start_s + (factor - 1) / 2 / rate_hz, working_hz, tops)


def filter_on(before: Filtered, lead: Signal, last: int) -> Filtered | None:
    """Go on up to the sample `last`, which is a second or two further. None if the lead does not join up.

    This writes over the end of `before`, which can still be gone on from.
    """
    factor, redone = max(int(lead.rate_hz / WORKING_RATE_HZ), 1), round(REDONE_S * before.rate_hz)
    cut, working_hz = before.last - redone, lead.rate_hz / factor
    from_s = before.start_s + (cut - before.first - redone) / before.rate_hz
    first = round((from_s - lead.start_s) * lead.rate_hz - (factor - 1) / 2)
    is_same_rate = abs(working_hz / before.rate_hz - 1) < 1e-3  # a measured one wanders
    if not (is_same_rate and 0 <= first < last - 2 * redone * factor and math.isfinite(lead.samples[first])):
        return None
    kept = min(round(KEPT_S * before.rate_hz) - redone, cut - before.first)
    rows, end = before.rows, cut - redone + (last - first) // factor
    if not end <= rows.shape[1] < 2 * KEPT_S * working_hz:
        rows, end = np.empty((len(rows), end - cut + kept + round(SPARE_S * working_hz))), end - cut + kept
        rows[:, :kept], cut = before.rows[:, cut - kept : cut], kept
    samples = np.array(lead.samples[first:last])
    tops = _filter_into(rows, cut, redone, samples, factor, _designs(working_hz), before.tops, working_hz)
    start_s = lead.start_s + (first + (factor - 1) / 2) / lead.rate_hz + (redone - kept) / working_hz
    return Filtered(rows, cut - kept, end, start_s, working_hz, tops)


@lru_cache(maxsize=256)
def _designs(rate_hz: float) -> Samples:
    return np.array([band_pass_design(*band_hz, rate_hz) for band_hz in BANDS_HZ])


@compiled
def _filter_into(
    rows: Samples, cut: int, run_up: int, samples: Samples, factor: int, designs: Samples, tops: Samples, rate_hz: float
) -> Samples:
    """Write the columns from `cut` on, for which the samples begin `run_up` columns earlier. Gives the new tops."""
    samples = without_spikes(samples, rate_hz * factor)
    new, tops = _filter(samples, factor, designs, tops[:, -KEPT_TOPS - REDONE_S : -REDONE_S].copy(), rate_hz)
    for k in range(len(rows)):
        own, target = new[k, run_up:], rows[k, cut:]
        offset = rows[LEVEL, cut - 1] - new[LEVEL, run_up - 1] if k == LEVEL else 0.0
        for i in range(len(own)):
            target[i] = own[i] + offset
    return np.asarray(tops)


@compiled
def _filter(samples: Samples, factor: int, designs: Samples, earlier: Samples, rate_hz: float) -> tuple[Samples, ...]:
    level, missing = level_out(samples, factor, int(STUCK_S * rate_hz))
    waves = band_pass(level, designs, len(level) + int(0.3 * rate_hz))
    count, block = len(level), int(rate_hz / 2)
    rows, blocks = np.empty((6, count)), -(-count // block)
    heights, floors = np.empty((3, blocks)), np.empty((3, blocks))
    tops = np.empty((3, earlier.shape[1] + max(blocks // 4, 1)))
    for k in range(3):
        energy = rows[(ENVELOPE, ACTIVITY, NOISE)[k]]  # until the bands are joined
        _smoothed_energy(waves[k][:count], round(SMOOTHING_S * rate_hz), energy)
        own_heights, own_floors, own_tops = local_levels(energy, block, 0.2**2, earlier[k])
        for b in range(blocks):
            heights[k, b], floors[k, b] = own_heights[b], own_floors[b] / own_heights[b]
        for b in range(len(own_tops)):
            tops[k, b] = own_tops[b]
    _join(rows, waves, heights, floors, block)
    _add_wide_waves(rows[ACTIVITY], level, round(0.1 * rate_hz))
    gaps = 0
    for i in range(count):
        rows[LEVEL, i], rows[MISSING, i] = level[i], missing[i]
        gaps += missing[i]
    if gaps:
        for i, is_lost in enumerate(in_long_gaps(missing, rate_hz)):
            if is_lost:
                rows[ACTIVITY, i] = np.inf
    return rows, tops


@inner_loop
def _smoothed_energy(x: Samples, reach: int, smoothed: Samples) -> None:
    """The non-linear energy operator, under a triangular window."""
    energy = np.empty(CACHE_SAMPLES + 2 * reach)
    for first in range(0, len(x), CACHE_SAMPLES):
        part = smoothed[first : first + CACHE_SAMPLES]
        start, end = max(first - reach, 1), min(first + len(part) + reach, len(x) - 1)
        energy.fill(0.0)
        inner, before, middle, after = energy[start - first + reach :], x[start - 1 :], x[start:end], x[start + 1 :]
        for i in range(len(middle)):
            inner[i] = abs(middle[i] ** 2 - CROSS_TERM * before[i] * after[i])
        part.fill(0.0)
        for j in range(reach + 1):
            weight, earlier, later = (
                (j + 1) / (reach + 1) ** 2 / (1 + (j == reach)),
                energy[j:],
                energy[2 * reach - j :],
            )
            for i in range(len(part)):
                part[i] += weight * (earlier[i] + later[i])


@njit(cache=True, fastmath=True, error_model="numpy")
def _join(rows: Samples, waves: Samples, heights: Samples, floors: Samples, block: int) -> None:
    """Turn the rows that hold the low, middle and high band's energy into what they are named for."""
    weights, of_energy, of_wave = np.empty(3), np.empty(3), np.empty(3)
    envelope, activity, noise, wave = rows[ENVELOPE], rows[ACTIVITY], rows[NOISE], rows[WAVE]
    for b in range(heights.shape[1]):
        total = floor = 0.0
        for k in range(3):
            weights[k] = BAND_WEIGHTS[k] * (floors[k, b] + CLEAN**2) ** -1.35
            total += weights[k]
        for k in range(3):
            weight = weights[k] / total
            of_energy[k], of_wave[k] = weight / heights[k, b], weight / math.sqrt(heights[k, b])
            floor += weight * floors[k, b]
        first, last = np.uint64(b * block), np.uint64(min((b + 1) * block, len(wave)))
        low, middle, high, floor = of_energy[0], of_energy[1], of_energy[2], math.sqrt(floor)
        for i in range(first, last):
            envelope[i], noise[i] = low * envelope[i] + middle * activity[i] + high * noise[i], floor
        low, middle, high = of_wave[0], of_wave[1], of_wave[2]
        for i in range(first, last):
            wave[i] = low * waves[0, i] + middle * waves[1, i] + high * waves[2, i]
    for row in (envelope, activity):
        for j in range(len(row)):
            row[j] = math.sqrt(row[j])


@inner_loop
def _add_wide_waves(activity: Samples, level: Samples, reach: int) -> None:
    """A wide complex has as little energy in the QRS band as a P wave. Only its size shows that it is no silence."""
    inner, before, middle, after = activity[reach:], level[: -2 * reach], level[reach:], level[2 * reach :]
    for i in range(len(before)):
        inner[i] = max(inner[i], WIDE_WAVE_WEIGHT * abs(middle[i] - (before[i] + after[i]) / 2))
