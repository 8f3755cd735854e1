"""Breathing derived from the ECG, for a patient who wears nothing better.

Breathing turns the heart's axis, which changes the size of each QRS complex; it moves the electrodes, which moves the
baseline; and it speeds the heart on the way in. Which of the three shows best differs from patient to patient, so the
rate is the spectral line that the clearest of them agree on.
None can prove a pause.
"""

import numpy as np
from numpy.typing import ArrayLike

from vitalward.breathing.results import BreathingReading
from vitalward.signals import Samples, Signal
from vitalward.vocabulary import Reason

WINDOW_S = 40.0  # tapered, so that about 30 s count
LEAST_S = 24.0
LONGEST_GAP_S = 3.0
QRS_REACH_S = 0.06
GRID_HZ = 4.0
RATE_RANGE = (5.0, 42.0)  # per minute
PEAK_REACH = 2.0  # per minute: the half width of a spectral line in this window
LEAST_SHARE = 0.43  # an ECG that breathing does not touch passes this about once in 100 windows
ECTOPIC = 0.2  # a beat whose interval is off by this share, or its size by twice that
LEAST_CHANGE = 0.005  # of a trait, as a share of the QRS complex or of the interval

_SPECTRUM_SIZE = 1024
_RATES = np.fft.rfftfreq(_SPECTRUM_SIZE, 1 / GRID_HZ) * 60


def read_breathing_from_ecg(ecg: Signal, beat_times_s: ArrayLike, time_s: float) -> BreathingReading:
    """The rate over about the last 30 s, from the beats in that time. `pause_s` is always None."""
    ecg = ecg.between(time_s - WINDOW_S - 1, time_s)
    beats_s = np.asarray(beat_times_s, dtype=np.float64)
    reach = max(round(QRS_REACH_S * ecg.rate_hz), 2)
    centres = np.round((beats_s - ecg.start_s) * ecg.rate_hz + 1e-3).astype(np.intp)
    inside = (beats_s >= time_s - WINDOW_S) & (centres >= 2 * reach) & (centres + reach < len(ecg.samples))
    complexes = ecg.samples[centres[inside, None] + np.arange(-2 * reach, reach + 1)]
    whole = np.isfinite(complexes).all(axis=1)
    beats_s, complexes = beats_s[inside][whole] - time_s, complexes[whole]
    if len(beats_s) < 12 or beats_s[0] > -LEAST_S:
        return BreathingReading(ecg.name, reason=Reason.NOT_ENOUGH_DATA)
    if np.diff(beats_s, append=0.0).max() > LONGEST_GAP_S:
        return BreathingReading(ecg.name, reason=Reason.NO_BEATS)
    beats_s, traits = _modulations(beats_s, complexes, reach, ecg.rate_hz)
    if len(beats_s) < 12 or np.diff(beats_s, append=0.0).max() > 2 * LONGEST_GAP_S:
        return BreathingReading(ecg.name, reason=Reason.ARTEFACT)
    rate, share = _dominant_rate(beats_s, traits) if len(traits) > 1 else (0.0, 0.0)
    if share < LEAST_SHARE:
        return BreathingReading(ecg.name, reason=Reason.NO_BREATHS)
    return BreathingReading(ecg.name, round(rate, 2), round(0.7 * share, 3))


def _modulations(beats_s: Samples, complexes: Samples, reach: int, rate_hz: float) -> tuple[Samples, Samples]:
    """The ordinary beats, and a row of values for each trait that varies more than sampling alone explains."""
    baseline = complexes[:, :reach].mean(axis=1)
    qrs = complexes[:, reach:] - baseline[:, None]
    size = qrs.std(axis=1)
    intervals_s = np.diff(beats_s, prepend=2 * beats_s[0] - beats_s[1])
    usual_size, usual_s = _middle(size) + 1e-300, _middle(intervals_s)
    steepness = np.sqrt((np.diff(qrs) ** 2).sum(axis=1))
    steepness *= usual_size / (_middle(steepness) + 1e-300)
    # Ectopic beats have a rhythm of their own, and disturb the beat after them.
    ordinary = (np.abs(intervals_s / usual_s - 1) < ECTOPIC) & (np.abs(size / usual_size - 1) < 2 * ECTOPIC)
    traits = np.vstack((np.array([size, steepness, qrs.mean(axis=1), baseline]) / usual_size, intervals_s / usual_s))
    traits = traits[:, ordinary]
    if not ordinary.any():
        return beats_s[ordinary], traits
    least = np.array([LEAST_CHANGE] * 4 + [max(LEAST_CHANGE, 0.7 / rate_hz / usual_s)])
    traits -= traits.mean(axis=1, keepdims=True)
    deviation = traits.std(axis=1)
    return beats_s[ordinary], np.clip(traits.T, -2.5 * deviation, 2.5 * deviation).T[deviation > least]


def _middle(values: Samples) -> float:
    return float(np.sort(values)[len(values) // 2])


def _dominant_rate(beats_s: Samples, traits: Samples) -> tuple[float, float]:
    """The rate that the traits agree on, and the share of their power that lies at it."""
    grid_s = np.arange(beats_s[0], beats_s[-1], 1 / GRID_HZ)
    waves = np.diff([np.interp(grid_s, beats_s, trait) for trait in traits])
    waves -= waves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(waves * np.hanning(waves.shape[1] + 2)[1:-1] ** 0.5, _SPECTRUM_SIZE)) ** 2
    half_heart_rate = 30 / _middle(np.diff(beats_s))
    first, last = np.searchsorted(
        _RATES, (RATE_RANGE[0] - PEAK_REACH, min(RATE_RANGE[1] + PEAK_REACH, half_heart_rate))
    )
    # Between the plain wave, where slow swings of blood pressure win, and its slope, where harmonics do.
    rates, power = _RATES[first:last], power[:, first:last] / _RATES[first:last]
    power /= power.sum(axis=1, keepdims=True) + 1e-300
    line = np.ones(2 * round(PEAK_REACH / _RATES[1]) + 1)
    shares = np.array([np.convolve(row, line, "same") for row in power])
    peak = int((shares.max(axis=1) ** 4 @ power).argmax())
    if not RATE_RANGE[0] <= rates[peak] <= rates[-1] - PEAK_REACH / 2:
        return 0.0, 0.0
    # The narrower the band, the larger the share that chance puts in one line.
    chance = min(2 * PEAK_REACH / (rates[-1] - rates[0]), 0.9)
    return float(rates[peak]), float((np.sort(shares[:, peak])[-2:].mean() - chance) / (1 - chance))
