"""Pulse detection in a photoplethysmogram (PPG). A pulse is an upstroke: sized by its rise, timed where steepest."""

import math

import numpy as np

from vitalward.filtering.compiling import compiled, inner_loop, inner_step
from vitalward.heart.filters import (
    NOTHING,
    Flags,
    Indices,
    band_pass,
    band_pass_design,
    in_long_gaps,
    level_out,
    local_levels,
    pick,
)
from vitalward.heart.likeness import compare_shapes, likeness_to_previous
from vitalward.heart.selection import (
    Waves,
    choose_by_evidence,
    choose_by_rhythm,
    highest_rivals,
    unbroken,
)
from vitalward.heart.train import Detection
from vitalward.signals import Samples

WORKING_RATE_HZ = 50.0
PULSE_BAND_HZ = (0.4, 6.0)  # above most breathing, and up to the harmonics that shape the upstroke
STUCK_S = 2.0
SLOWEST_UPSTROKE_S = 0.4  # what rises for longer is the baseline
WAVES = Waves(refractory_s=0.22, after_s=0.75, before_s=0.3, lower=0.8, lower_cost=2.0)


def find_pulses(samples: Samples, rate_hz: float, start_s: float = 0.0) -> Detection:
    """The pulses of a PPG of up to some minutes, in any unit and either way up."""
    if len(samples) < rate_hz:
        return Detection()
    factor = max(int(rate_hz / WORKING_RATE_HZ), 1)
    rate_hz /= factor
    level, missing = level_out(np.ascontiguousarray(samples), factor, int(STUCK_S * rate_hz))
    steps = np.zeros(len(level) + 1)
    steps[1:-1] = level[1:] - level[:-1]
    slope = band_pass(steps, band_pass_design(*PULSE_BAND_HZ, rate_hz)[None], len(steps) + int(2 * rate_hz))
    positions, trust, heights, activity = _choose(slope[0, : len(level)], steps, missing, rate_hz)
    times_s = start_s + np.maximum(positions - 0.5 / factor, 0.0) / rate_hz
    return Detection(times_s, trust, heights, activity=activity, activity_rate_hz=rate_hz)


@compiled
def _choose(slope: Samples, steps: Samples, missing: Flags, rate_hz: float) -> tuple[Samples, ...]:
    """The pulses' exact positions, trust and rises; and the rise at each sample, which is infinite in a gap."""
    block, nothing = int(rate_hz / 2), np.empty(0)
    _turn_upright(slope, 4 * block)
    crests, rises = _upstrokes(slope, round(SLOWEST_UPSTROKE_S / 2 * rate_hz))
    usual, gaps = local_levels(rises, block, 0.3, nothing)[0], np.empty(len(slope))
    for i, is_lost in enumerate(in_long_gaps(missing, rate_hz)):
        gaps[i] = missing[i]
        if is_lost:
            rises[i] = np.inf
    times_s, heights, evidence, count = np.empty(len(crests)), np.empty(len(crests)), np.empty(len(crests)), 0
    for crest in crests:
        height = rises[crest] / usual[crest // block]
        if 0.08 < height < np.inf:
            crests[count], times_s[count], heights[count] = crest, crest / rate_hz, height
            evidence[count] = min(math.log(height / 0.28), 0.9)
            count += 1
    crests, times_s, heights, evidence = crests[:count], times_s[:count], heights[:count], evidence[:count]
    beats = choose_by_evidence(times_s, heights, evidence, WAVES)
    if not len(beats):
        return nothing, nothing, nothing, rises

    positions, likeness, shapes = compare_shapes(slope, crests, beats, np.ones(len(beats)), 0, round(0.3 * rate_hz))
    for i in range(count):
        evidence[i] += max(likeness[i], 0.0) - 0.8
    beats = choose_by_evidence(times_s, heights, evidence, WAVES)
    beats, usual_s, _ = choose_by_rhythm(times_s, heights, evidence, WAVES, beats, np.full(count, 0.5))
    at, rivals = pick(crests, beats), highest_rivals(times_s, heights, beats, WAVES)
    repeats, whole = likeness_to_previous(shapes, beats), unbroken(at, gaps, rate_hz)
    trust = _trust(
        pick(times_s, beats), pick(heights, beats), pick(likeness, beats), repeats, rivals, pick(usual_s, beats)
    )
    for k, position in enumerate(at):
        travelled = 0.0  # an idle sensor flickers in its last bit, sometimes quite regularly
        for i in range(max(position - block, 0) + 1, position + 1):
            travelled += abs(steps[i])
        trust[k] *= whole[k] and rises[position] > travelled / block
    return pick(positions, beats), trust, pick(rises, at), rises


@inner_loop
def _turn_upright(slope: Samples, span: int) -> None:
    """Make the steeper flank the rising one. Each `span` has one vote, however large its artefacts."""
    votes = 0.0
    for first in range(0, len(slope) - span + 1, span):
        rise, fall = slope[first], -slope[first]
        for value in slope[first : first + span]:
            rise, fall = max(rise, value), max(fall, -value)
        # Upright is the rule, so a wave as steep on both sides stays so.
        votes += (rise - fall) / (rise + fall + NOTHING) + 0.03
    if votes < 0:
        for i in range(len(slope)):
            slope[i] = -slope[i]


@inner_step
def _upstrokes(slope: Samples, reach: int) -> tuple[Indices, Samples]:
    """The steepest sample of each stretch that rises, and at those samples the rise within `reach` of them."""
    crests, rises = np.empty(len(slope), np.int64), np.zeros(len(slope))
    found = first = 0
    for i in range(len(slope) + 1):
        if i < len(slope) and slope[i] > 0:
            continue
        steepest = first
        for j in range(first, i):
            if slope[j] > slope[steepest]:
                steepest = j
        for j in range(max(first, steepest - reach), min(i, steepest + reach + 1)):
            rises[steepest] += slope[j]
        if i > first and rises[steepest] > 1e-20:
            crests[found] = steepest
            found += 1
        first = i + 1
    return crests[:found], rises


@inner_step
def _trust(
    times_s: Samples, heights: Samples, likeness: Samples, repeats: Samples, rivals: Samples, usual_s: Samples
) -> Samples:
    """Movement makes waves as large as pulses, so trust rests on shape: of the two pulses, and of those around."""
    trust, unlike = np.zeros(len(times_s)), np.ones(len(times_s))
    for k in range(1, len(times_s)):
        unlike[k] = min(1 - min(likeness[k - 1], likeness[k]), 3 * max(1 - repeats[k], 0.0) + 0.02)
    for k in range(1, len(times_s)):
        first, last, nearby = max(k - 4, 1), min(k + 3, len(times_s)), 0.0
        for j in range(first, last):
            nearby += min(unlike[j], 0.4) / (last - first)
        stray = min(abs(math.log((times_s[k] - times_s[k - 1]) / usual_s[k])), 0.7)
        oversize = max(math.log(max(heights[k - 1], heights[k]) / 2), 0.0)
        odds = (
            6.5 - 16 * nearby - 3 * unlike[k] - stray * (12 * unlike[k] + 4 * rivals[k]) - 2 * rivals[k] - 4 * oversize
        )
        trust[k] = 1 / (1 + math.exp(min(-odds, 50.0)))
    return trust
