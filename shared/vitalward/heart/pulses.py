"""Pulse detection in a photoplethysmogram (PPG). A pulse is timed by the steepest point of its upstroke."""

import numpy as np
from numba import njit

from vitalward.heart.filters import (
    Indices,
    band_pass,
    band_pass_design,
    find_crests,
    level_out,
    local_levels,
)
from vitalward.heart.likeness import compare_shapes
from vitalward.heart.selection import Waves, choose_by_evidence, choose_by_rhythm, highest_rivals, unbroken
from vitalward.heart.train import Detection
from vitalward.signals import Samples

WORKING_RATE_HZ = 50.0
PULSE_BAND_HZ = (0.5, 6.0)  # above breathing, and up to the harmonics that shape the upstroke
STUCK_S = 2.0
WAVES = Waves(refractory_s=0.22, after_s=0.62, before_s=0.3, lower=0.9, lower_cost=2.5)


def find_pulses(samples: Samples, rate_hz: float) -> Detection:
    """The pulses of a PPG of up to some minutes, in any unit and either way up."""
    if len(samples) < rate_hz:
        return Detection()
    factor = max(int(rate_hz / WORKING_RATE_HZ), 1)
    rate_hz /= factor
    block = int(rate_hz / 2)
    level, missing = level_out(np.ascontiguousarray(samples), factor, int(STUCK_S * rate_hz))

    slope = np.zeros(len(level) + 1)
    slope[1:-1] = level[1:] - level[:-1]
    slope = band_pass(slope, band_pass_design(*PULSE_BAND_HZ, rate_hz), int(2 * rate_hz))[:-1]
    slope *= _upright(slope, block)
    activity = np.where(missing, np.inf, np.abs(slope))

    crests = find_crests(slope, max(round(0.1 * rate_hz), 1), 1e-20)
    sizes = slope[crests]
    heights = sizes / local_levels(slope, block, 0.3)[0][crests // block]
    kept = (heights > 0.08) & ~missing[crests]
    crests, sizes, heights = crests[kept], sizes[kept], heights[kept]
    times_s, margin = crests / rate_hz, np.minimum(np.log(heights / 0.3), 0.9)
    beats = choose_by_evidence(times_s, heights, margin, WAVES)
    if not len(beats):
        return Detection(activity=activity, activity_rate_hz=rate_hz)

    positions, likeness = compare_shapes(slope, crests, beats, np.ones(len(beats)), 0, round(0.3 * rate_hz))
    evidence = margin + np.maximum(likeness, 0.0) - 0.8
    beats = choose_by_evidence(times_s, heights, evidence, WAVES)
    beats, usual_s, _ = choose_by_rhythm(times_s, heights, evidence, WAVES, beats, np.full(len(crests), 0.5))
    rivals = highest_rivals(times_s, heights, beats, WAVES)
    trust = _trust(beats, times_s, heights, likeness, rivals, usual_s) * unbroken(crests[beats], missing, rate_hz)
    exact_s = np.maximum(positions - 0.5 / factor, 0.0) / rate_hz
    return Detection(exact_s[beats], trust, sizes[beats], activity, rate_hz)


def _upright(slope: Samples, block: int) -> float:
    """1 or -1, whichever makes the steeper flank the rising one. Each 2 s has one vote, however large its artefacts."""
    spans = slope[: len(slope) // (4 * block) * 4 * block].reshape(-1, 4 * block)
    rise, fall = spans.max(axis=1), -spans.min(axis=1)
    return 1.0 if np.sum((rise - fall) / (rise + fall + 1e-20)) >= 0 else -1.0


@njit(cache=True)
def _trust(
    beats: Indices, times_s: Samples, heights: Samples, likeness: Samples, rivals: Samples, usual_s: Samples
) -> Samples:
    """Movement makes waves as large as pulses, so trust rests on shape: of the two pulses, and of those around."""
    trust = np.zeros(len(beats))
    for k in range(1, len(beats)):
        first, last = beats[k - 1], beats[k]
        nearby, unlike_nearby = range(max(k - 4, 0), min(k + 3, len(beats))), 0.0
        for j in nearby:
            unlike_nearby += min(1 - likeness[beats[j]], 0.4) / len(nearby)
        unlike = 1 - min(likeness[first], likeness[last])
        stray = min(abs(np.log((times_s[last] - times_s[first]) / usual_s[last])), 0.7)
        oversize = max(np.log(max(heights[first], heights[last]) / 2), 0.0)
        odds = (
            6 - 18 * unlike_nearby - 3 * unlike - stray * (12 * unlike + 4 * rivals[k]) - 2 * rivals[k] - 4 * oversize
        )
        trust[k] = 1 / (1 + np.exp(min(-odds, 50.0)))
    return trust
