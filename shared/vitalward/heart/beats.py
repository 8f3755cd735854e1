"""QRS detection.

It follows Kang 2006 (zero-phase band-pass, non-linear energy operator, adaptive threshold), and departs from it in
three ways. There are three bands, each weighed by how clearly it shows the beats just then, because electrode motion
lies low and muscle noise high. A crest's likeness to its neighbours counts beside its height. And the beats are
chosen as a sequence, so that the rhythm settles doubtful crests, the more so the noisier the lead.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from vitalward.filtering.compiling import compiled, inner_step
from vitalward.heart.bands import ACTIVITY, ENVELOPE, LEVEL, MISSING, NOISE, WAVE, Filtered, filter_lead
from vitalward.heart.filters import (
    NOTHING,
    Flags,
    Indices,
    extremes_around,
    find_crests,
    pick,
    running_quantile,
)
from vitalward.heart.likeness import compare_shapes, likeness_to_previous
from vitalward.heart.selection import (
    Waves,
    choose_by_evidence,
    choose_by_rhythm,
    highest_rivals,
    unbroken,
)
from vitalward.heart.train import Detection, detect_in_blocks
from vitalward.heart.trust import FEATURE_COUNT, Beats, interval_features, judge
from vitalward.heart.waveforms import check_waveform
from vitalward.signals import Samples, SignalKind

WAVES = Waves(refractory_s=0.2, after_s=0.45, before_s=0.33, lower=0.82, lower_cost=1.0)
QRS_REACH_S = 0.08  # half a complex
T_WAVE_S = 0.38
JUMP_PROBES_S = np.array([-0.22, -0.08, 0.08, 0.25, 0.45])  # across a beat, the level comes back or swings over
JUMP_RECOVERY_S = 2.0
NOISE_TRUST = 0.25  # where three intervals in four stay below this, there is only noise
BEYOND_CHANCE = 0.95  # which now and then reaches any lower trust


class _Candidates(NamedTuple):
    crests: Indices
    times_s: Samples
    heights: Samples  # 1 at a usual beat
    noise: Samples
    margins: Samples  # the first evidence: over a threshold that rises with noise


def detect_beats(ecg: ArrayLike, rate_hz: float) -> Samples:
    """The times of the heartbeats in one ECG lead, in seconds from its first sample.

    The lead may have any unit, offset and polarity. Stretches that are missing (NaN), flat or only noise have no beats.
    """
    samples = np.asarray(ecg, dtype=np.float64)
    if samples.ndim != 1:
        raise ValueError(f"the ECG has shape {samples.shape}: pass one lead at a time")
    check_waveform("the ECG", SignalKind.ECG, samples, rate_hz)
    train = detect_in_blocks(find_qrs, samples, rate_hz)
    return train.times_s[~amid_noise(train.trust)]


def amid_noise(trust: Samples) -> Flags:
    """The doubtful beats that have twenty others as doubtful before, around or after them."""
    if len(trust) < 2:
        return np.zeros(len(trust), bool)
    hopeless = np.pad(running_quantile(trust, 10, 0.75) < NOISE_TRUST, 10, "edge")
    doubtful = np.maximum(trust, np.append(trust[1:], 0.0)) < BEYOND_CHANCE
    return np.asarray(doubtful & (hopeless[:-20] | hopeless[10:-10] | hopeless[20:]))


def find_qrs(samples: Samples, rate_hz: float) -> Detection:
    """The beats of a lead of up to some minutes, with the trust in each interval."""
    return choose_beats(filter_lead(samples, rate_hz))[0] if len(samples) >= rate_hz else Detection()


def choose_beats(lead: Filtered) -> tuple[Detection, Samples]:
    """The beats, and the features of each interval from which its trust is judged."""
    beats, features = _choose(lead.rows, lead.first, lead.last, lead.start_s, lead.rate_hz)
    judge(features, beats[1])
    activity = lead.rows[ACTIVITY, lead.first : lead.last]
    return Detection(beats[0], beats[1], beats[2], beats[3], activity, lead.rate_hz), features


# The steps below are compiled. On a live window of twenty beats, calling NumPy would cost more than its work.


@compiled
def _choose(rows: Samples, first: int, last: int, start_s: float, rate_hz: float) -> tuple[Samples, Samples]:
    """Rows of the beats' times, the most trust that each may get, their heights and sharpness; and their features."""
    level, activity, reach = rows[LEVEL, first:last], rows[ACTIVITY, first:last], round(QRS_REACH_S * rate_hz)
    candidates = _find_candidates(rows[ENVELOPE, first:last], rows[NOISE, first:last], activity, rate_hz)
    first_choice = choose_by_evidence(candidates.times_s, candidates.heights, candidates.margins, WAVES)
    if not len(first_choice):
        return np.empty((4, 0)), np.empty((0, FEATURE_COUNT))
    chosen, peaks = _choose_again(candidates, first_choice, rows[WAVE, first:last], activity, level, rate_hz)
    at, beats = chosen.positions, np.empty((4, len(peaks)))
    sizes = _sizes(level, at, reach)
    whole, jumps = unbroken(at, rows[MISSING, first:last], rate_hz), _near_jumps(level, at, sizes, rate_hz)
    for k in range(len(at)):
        # Good beats nearby lend trust, but not to one amid noise that neither stands out nor looks like them.
        is_odd = chosen.rivals[k] > 0.9 or (chosen.likeness[k] < 0.65 and chosen.heights[k] > 1.3)
        most_trust = 0.25 if chosen.noise[k] >= 0.5 and is_odd else 1.0
        beats[0, k], beats[1, k] = start_s + max(peaks[k], 0.0) / rate_hz, most_trust * (whole[k] and not jumps[k])
        beats[2, k], beats[3, k] = activity[at[k]], activity[at[k]] / sizes[k]
    return beats, interval_features(chosen, level, reach)


@njit(inline="always")
def _find_candidates(envelope: Samples, floor: Samples, activity: Samples, rate_hz: float) -> _Candidates:
    crests, count = find_crests(envelope, round(0.075 * rate_hz), 0.06), 0
    for crest in crests:
        crests[count] = crest
        count += activity[crest] < np.inf
    times_s, heights, noise, margins = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i, crest in enumerate(crests[:count]):
        times_s[i], heights[i], noise[i] = crest / rate_hz, envelope[crest], min(floor[crest], 0.5)
        margins[i] = min(math.log(heights[i] / min(0.22 + 1.2 * noise[i], 0.7)), 0.75)
    return _Candidates(crests[:count], times_s, heights, noise, margins)


@njit(inline="always")
def _choose_again(
    candidates: _Candidates, beats: Indices, wave: Samples, activity: Samples, level: Samples, rate_hz: float
) -> tuple[Beats, Samples]:
    """Now by shape and rhythm too. Also gives the exact position of each beat's peak."""
    crests, times_s, heights, noise, margins = candidates
    search = round(0.05 * rate_hz)
    highest, lowest = extremes_around(wave, pick(crests, beats), search)
    signs = np.copysign(1.0, running_quantile(highest + lowest, 10, 0.5))
    peaks, likeness, shapes = compare_shapes(wave, crests, beats, signs, search, round(0.18 * rate_hz))
    evidence, rhythm_weight = np.empty(len(crests)), np.empty(len(crests))
    for i in range(len(crests)):
        likeness[i] = max(likeness[i], 0.0)
        evidence[i] = margins[i] + (0.3 + 2 * noise[i]) * (likeness[i] - 0.6)
        rhythm_weight[i] = 0.22 + 3 * noise[i]
    _rule_out_t_waves(evidence, candidates, beats, activity, level, rate_hz)
    beats = choose_by_evidence(times_s, heights, evidence, WAVES)
    beats, usual_s, irregularity = choose_by_rhythm(times_s, heights, evidence, WAVES, beats, rhythm_weight)
    chosen = Beats(
        positions=pick(crests, beats),
        heights=pick(heights, beats),
        noise=pick(noise, beats),
        likeness=pick(likeness, beats),
        likeness_to_previous=likeness_to_previous(shapes, beats),
        rivals=highest_rivals(times_s, heights, beats, WAVES),
        usual_count=pick(usual_s, beats) * rate_hz,
        irregularity=pick(irregularity, beats),
    )
    return chosen, pick(peaks, beats)


@compiled
def _sizes(level: Samples, positions: Indices, reach: int) -> Samples:
    sizes, lowest = extremes_around(level, positions, reach)
    for k in range(len(sizes)):
        sizes[k] = sizes[k] - lowest[k] + NOTHING
    return np.asarray(sizes)


@inner_step
def _near_jumps(level: Samples, positions: Indices, sizes: Samples, rate_hz: float) -> Flags:
    """The intervals within 2 s of a supposed beat that is a jump of an electrode, which also hides real ones."""
    near, usual, reach = np.zeros(len(positions), np.bool_), running_quantile(sizes, 10, 0.5), JUMP_RECOVERY_S * rate_hz
    levels = np.empty(len(JUMP_PROBES_S))
    for k, position in enumerate(positions):
        if sizes[k] <= 1.3 * usual[k]:
            continue
        for probe, offset_s in enumerate(JUMP_PROBES_S):
            levels[probe] = level[min(max(int(offset_s * rate_hz) + position, 0), len(level) - 1)]
        rise = min(levels[2], levels[3], levels[4]) - max(levels[0], levels[1])
        fall = min(levels[0], levels[1]) - max(levels[2], levels[3], levels[4])
        if max(rise, fall) > 0.7 * sizes[k]:
            for j in range(len(positions)):
                near[j] |= positions[max(j - 1, 0)] - reach <= position < positions[j] + reach
    return near


@inner_step
def _rule_out_t_waves(
    evidence: Samples, candidates: _Candidates, beats: Indices, activity: Samples, level: Samples, rate_hz: float
) -> None:
    """A supposed beat is a tall T wave if it is blunter than the crest just before, three times running."""
    at, times_s = pick(candidates.crests, beats), pick(candidates.times_s, beats)
    sizes, after_s = _sizes(level, at, round(0.1 * rate_hz)), np.zeros(len(beats))
    runs = np.zeros(len(beats), np.int64)  # of blunt ones, each as long after its beat as the one before
    for k in range(1, len(beats)):
        after_s[k] = times_s[k] - times_s[k - 1]
        if after_s[k] < T_WAVE_S and activity[at[k]] / sizes[k] < 0.75 * activity[at[k - 1]] / sizes[k - 1]:
            runs[k] = 1 + (runs[k - 2] if k > 2 and abs(after_s[k] - after_s[k - 2]) < 0.04 else 0)
        if runs[k] >= 3:
            evidence[beats[k]] = evidence[beats[k - 2]] = evidence[beats[k - 4]] = -1.0
