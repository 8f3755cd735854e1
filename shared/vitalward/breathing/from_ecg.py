"""Breathing derived from the ECG, or in the same way from a PPG, for a patient who wears nothing better.

Breathing turns the heart's axis, which changes the size of each QRS complex; it moves the electrodes, which moves the
baseline; and it speeds the heart on the way in. Which of the three shows best differs from patient to patient, so the
rate is the spectral line that the clearest of them agree on.
None can prove a pause.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vitalward.breathing.results import BreathingReading
from vitalward.filtering.compiling import compiled, inner_step
from vitalward.filtering.ranks import middle
from vitalward.filtering.resampling import cut
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Reason

WINDOW_S = 40.0  # tapered, so that about 30 s count
LEAST_S = 24.0
LEAST_BEATS = 12
LONGEST_GAP_S = 3.0
REACH_S = {SignalKind.ECG: 0.06, SignalKind.PPG: 0.17}  # half a QRS complex, or half an upstroke
GRID_HZ = 4.0
RATE_RANGE = (5.0, 42.0)  # per minute
PEAK_REACH = 2.0  # per minute: the half width of a spectral line in this window
LEAST_SHARE = 0.41  # an ECG that breathing does not touch passes this about once in 100 windows
ECTOPIC = 0.2  # a beat whose interval is off by this share, or its size by twice that
LEAST_CHANGE = 0.005  # of a trait, as a share of the QRS complex or of the interval

# Rows of the table of beats. The first five are the traits that breathing may change.
SIZE, STEEPNESS, AREA, BASELINE, INTERVAL, TIME = range(6)

_BIN = 60 * GRID_HZ / 1024  # per minute
# From just below RATE_RANGE to beyond it, in a number that fills whole vectors.
_RATES = _BIN * (math.ceil((RATE_RANGE[0] - PEAK_REACH) / _BIN) + np.arange(192))
_LINE = round(PEAK_REACH / _BIN)
_HALF = round(WINDOW_S * GRID_HZ / 2)
_BLOCK = 8  # steps summed in one pass over the spectrum; it divides _HALF
# A Fourier transform for these rates only, of a wave that is folded about its middle.
_PHASES = 2 * np.pi * np.outer(np.arange(_HALF) + 0.5, _RATES / 60 / GRID_HZ)
_FOURIER = np.array([np.cos(_PHASES), np.sin(_PHASES)], dtype=np.float32)

_REASONS = (Reason.NO_BREATHS, Reason.NOT_ENOUGH_DATA, Reason.NO_BEATS, Reason.ARTEFACT)
_NO_BREATHS, _NOT_ENOUGH_DATA, _NO_BEATS, _ARTEFACT = range(4)


def read_breathing_from_ecg(ecg: Signal, beat_times_s: ArrayLike, time_s: float) -> BreathingReading:
    """The rate over about the last 30 s, from the beats in that time. `pause_s` is always None."""
    samples, start_s = cut(ecg, time_s - WINDOW_S - 1, time_s)
    beats_s = np.array(beat_times_s, np.float64)
    rate, share, reason = _read(samples, start_s, ecg.rate_hz, _reach(ecg), beats_s, float(time_s))
    if not share >= LEAST_SHARE:
        return BreathingReading(ecg.name, reason=_REASONS[reason])
    return BreathingReading(ecg.name, round(rate, 2), round(0.7 * share, 3))


def modulation_waves(ecg: Signal, beat_times_s: Samples, from_s: float, to_s: float) -> list[Signal]:
    """Each trait as a breathing wave, turned so that it usually rises on the way in. NaN where beats are lacking."""
    samples, start_s = cut(ecg, from_s, to_s)
    beats = _beat_table(samples, start_s, ecg.rate_hz, _reach(ecg), np.array(beat_times_s), float(from_s), float(to_s))
    if beats.shape[1] < LEAST_BEATS:
        return []
    beats_s, grid_s = to_s + beats[TIME], np.arange(from_s, to_s, 1 / GRID_HZ)
    gaps_s = np.diff(beats_s, prepend=-np.inf, append=np.inf)[np.searchsorted(beats_s, grid_s)]
    waves = []
    for row in range(TIME):
        trait = beats[row] if row == BASELINE else -np.sign(beats[row].mean()) * beats[row]
        wave = np.where(gaps_s > LONGEST_GAP_S, np.nan, np.interp(grid_s, beats_s, trait))
        waves.append(Signal(ecg.name, SignalKind.EFFORT, GRID_HZ, wave, start_s=from_s))
    return waves


def _reach(wave: Signal) -> int:
    return max(round(REACH_S[wave.kind] * wave.rate_hz), 2)


@compiled
def _beat_table(
    ecg: Samples, start_s: float, rate_hz: float, reach: int, beats_s: Samples, from_s: float, to_s: float
) -> Samples:
    beats = _measure_beats(ecg, start_s, rate_hz, reach, beats_s, from_s, to_s)
    return _ordinary_beats(beats, middle(beats[INTERVAL])) if beats.shape[1] > 1 else beats


@compiled
def _read(
    ecg: Samples, start_s: float, rate_hz: float, reach: int, beats_s: Samples, time_s: float
) -> tuple[float, float, int]:
    """The rate, the share of the power that lies at it, and the reason to give if that is too little."""
    beats = _measure_beats(ecg, start_s, rate_hz, reach, beats_s, time_s - WINDOW_S, time_s)
    if beats.shape[1] < LEAST_BEATS or beats[TIME, 0] > -LEAST_S:
        return 0.0, 0.0, _NOT_ENOUGH_DATA
    if _longest_gap_s(beats[TIME]) > LONGEST_GAP_S:
        return 0.0, 0.0, _NO_BEATS
    usual_s = middle(beats[INTERVAL])
    beats = _ordinary_beats(beats, usual_s)
    if beats.shape[1] < LEAST_BEATS or _longest_gap_s(beats[TIME]) > 2 * LONGEST_GAP_S:
        return 0.0, 0.0, _ARTEFACT
    traits = _modulations(beats, 0.7 / rate_hz / usual_s)
    if len(traits) < 2:
        return 0.0, 0.0, _NO_BREATHS
    rate, share = _dominant_rate(_slope_spectra(beats[TIME], traits), _half_heart_rate(beats[TIME]))
    return rate, share, _NO_BREATHS


@inner_step
def _measure_beats(
    ecg: Samples, start_s: float, rate_hz: float, reach: int, beats_s: Samples, from_s: float, to_s: float
) -> Samples:
    """The table of the window's beats that lack no sample, with their times counted from its end."""
    beats, count = np.empty((TIME + 1, len(beats_s))), 0
    for beat_s in beats_s:
        centre = np.rint((beat_s - start_s) * rate_hz + 1e-3)
        if not (beat_s >= from_s and 2 * reach <= centre < len(ecg) - reach):
            continue
        before, qrs = ecg[int(centre) - 2 * reach :], ecg[int(centre) - reach :]
        baseline = 0.0
        for index in range(reach):
            baseline += before[index]
        baseline /= reach
        area, energy, steepness = qrs[2 * reach] - baseline, (qrs[2 * reach] - baseline) ** 2, 0.0
        for index in range(2 * reach):
            area += qrs[index] - baseline
            energy += (qrs[index] - baseline) ** 2
            steepness += (qrs[index + 1] - qrs[index]) ** 2
        if math.isfinite(energy):
            area /= 2 * reach + 1
            beats[SIZE, count] = math.sqrt(max(energy / (2 * reach + 1) - area**2, 0.0))
            beats[STEEPNESS, count], beats[AREA, count], beats[BASELINE, count] = math.sqrt(steepness), area, baseline
            beats[TIME, count] = beat_s - to_s
            count += 1
    for beat in range(count if count > 1 else 0):
        beats[INTERVAL, beat] = beats[TIME, max(beat, 1)] - beats[TIME, max(beat, 1) - 1]
    return _first_columns(beats, count)


@inner_step
def _ordinary_beats(beats: Samples, usual_s: float) -> Samples:
    """Each trait as a share of the usual beat. Ectopic beats have a rhythm of their own, and disturb the next beat."""
    size, steepness = middle(beats[SIZE]) + 1e-300, middle(beats[STEEPNESS]) + 1e-300
    scales, count = (1 / size, 1 / steepness, 1 / size, 1 / size, 1 / usual_s, 1.0), 0
    for beat in range(beats.shape[1]):
        if abs(beats[INTERVAL, beat] / usual_s - 1) < ECTOPIC and abs(beats[SIZE, beat] / size - 1) < 2 * ECTOPIC:
            for row in range(TIME + 1):
                beats[row, count] = beats[row, beat] * scales[row]
            count += 1
    return _first_columns(beats, count)


@inner_step
def _first_columns(table: Samples, count: int) -> Samples:
    kept = np.empty((len(table), count))
    for row in range(len(table)):
        for column in range(count):
            kept[row, column] = table[row, column]
    return kept


@inner_step
def _longest_gap_s(beats_s: Samples) -> float:
    longest_s = -beats_s[-1]
    for beat in range(1, len(beats_s)):
        longest_s = max(longest_s, beats_s[beat] - beats_s[beat - 1])
    return float(longest_s)


@inner_step
def _half_heart_rate(beats_s: Samples) -> float:
    intervals_s = np.empty(len(beats_s) - 1)
    for beat in range(len(intervals_s)):
        intervals_s[beat] = beats_s[beat + 1] - beats_s[beat]
    return float(30 / middle(intervals_s))


@inner_step
def _modulations(beats: Samples, interval_jitter: float) -> Samples:
    """A row, in standard deviations, for each trait that varies more than sampling alone explains."""
    count = beats.shape[1]
    traits, kept = np.empty((TIME, count)), 0
    for row in range(TIME):
        mean = variance = 0.0
        for beat in range(count):
            mean += beats[row, beat]
        mean /= count
        for beat in range(count):
            variance += (beats[row, beat] - mean) ** 2
        deviation = math.sqrt(variance / count)
        if deviation > max(LEAST_CHANGE, interval_jitter if row == INTERVAL else 0.0):
            for beat in range(count):
                traits[kept, beat] = min(max((beats[row, beat] - mean) / deviation, -2.5), 2.5)
            kept += 1
    return traits[:kept]


@inner_step
def _slope_spectra(beats_s: Samples, traits: Samples) -> NDArray[np.float32]:
    """For each trait, the power of its tapered slope at each of _RATES."""
    steps = min(math.ceil((beats_s[-1] - beats_s[0]) * GRID_HZ), 2 * _HALF)
    waves, beat = np.zeros((len(traits), 2 * _HALF + 1)), 0
    for step in range(steps):
        step_s = beats_s[0] + step / GRID_HZ
        while beat + 2 < len(beats_s) and beats_s[beat + 1] <= step_s:
            beat += 1
        share = (step_s - beats_s[beat]) / (beats_s[beat + 1] - beats_s[beat])
        for row in range(len(traits)):
            waves[row, step] = traits[row, beat] + share * (traits[row, beat + 1] - traits[row, beat])
    # Half a sine, each value from the two before it.
    taper, turn = np.zeros(2 * _HALF), 2 * math.cos(math.pi / steps)
    last, value = 0.0, 1.0
    for step in range(steps - 1):
        taper[step], last, value = value, value, turn * value - last
    slopes = np.empty((len(traits), 2 * _HALF), np.float32)
    for row in range(len(traits)):
        trend = (waves[row, max(steps - 1, 0)] - waves[row, 0]) / (steps - 1)
        for step in range(2 * _HALF):
            slopes[row, step] = (waves[row, step + 1] - waves[row, step] - trend) * taper[step]
    return _fourier_power(slopes)


@inner_step
def _fourier_power(waves: NDArray[np.float32]) -> NDArray[np.float32]:
    parts, folded = np.zeros((2, len(waves), len(_RATES)), np.float32), np.empty(_BLOCK, np.float32)
    for part in range(2):
        for block in range(_HALF // _BLOCK):
            for row in range(len(waves)):
                for step in range(_BLOCK):
                    later = waves[row, _HALF + block * _BLOCK + step]
                    earlier = waves[row, _HALF - 1 - block * _BLOCK - step]
                    folded[step] = later - earlier if part else later + earlier
                for index in range(len(_RATES)):
                    total = parts[part, row, index]
                    for step in range(_BLOCK):
                        total += folded[step] * _FOURIER[part, block * _BLOCK + step, index]
                    parts[part, row, index] = total
    power: NDArray[np.float32] = parts[0]
    for row in range(len(waves)):
        for index in range(len(_RATES)):
            power[row, index] = power[row, index] * power[row, index] + parts[1, row, index] * parts[1, row, index]
    return power


@inner_step
def _dominant_rate(spectra: NDArray[np.float32], half_heart_rate: float) -> tuple[float, float]:
    """The rate that the traits agree on, and the share of their power that lies at it."""
    count = 0
    for rate in _RATES:
        count += rate < min(RATE_RANGE[1] + PEAK_REACH, half_heart_rate)
    if count <= 2 * _LINE:
        return 0.0, 0.0
    power, votes = np.zeros(count + 2 * _LINE), np.zeros(count)
    shares = np.empty((len(spectra), count))
    for row in range(len(spectra)):
        total = 1e-300
        for index in range(count):
            # Between the plain wave, where slow swings of blood pressure win, and its slope, where harmonics do.
            power[_LINE + index] = spectra[row, index] / _RATES[index]
            total += power[_LINE + index]
        for index in range(count):
            in_line = 0.0
            for offset in range(2 * _LINE + 1):
                in_line += power[index + offset]
            shares[row, index] = in_line * (1 / total)
        weight = shares[row, _highest(shares[row])] ** 4 / total
        for index in range(count):
            votes[index] += weight * power[_LINE + index]
    peak = _highest(votes)
    if not RATE_RANGE[0] <= _RATES[peak] <= _RATES[count - 1] - PEAK_REACH / 2:
        return 0.0, 0.0
    best = second = 0.0
    for row in range(len(spectra)):
        best, second = max(best, shares[row, peak]), max(second, min(best, shares[row, peak]))
    # The narrower the band, the larger the share that chance puts in one line.
    chance = min(2 * PEAK_REACH / (_RATES[count - 1] - _RATES[0]), 0.9)
    return _RATES[peak], ((best + second) / 2 - chance) / (1 - chance)


@inner_step
def _highest(values: Samples) -> int:
    peak, highest = 0, values[0]
    for index in range(len(values)):
        if values[index] > highest:
            peak, highest = index, values[index]
    return peak
