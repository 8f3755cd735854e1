"""Area, height and length of the beats in the shirt's first coil, averaged over eight.

The paper measures only while the breath is held, after a high-pass filter at 0.5 Hz. Breathing is up to 13 times the
pulse in this coil, and its harmonics pass that filter. So here the filter follows the heart rate, and each beat is
measured above a smooth line through the feet of the beats, which takes up what is left of breathing. The paper does not
say how it parts the beats: here they are found by their steepest slope, at the rate that all coils together give.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.signal import butter, find_peaks, sosfiltfilt

from vitalward.coils.pulse import read_coil_pulse
from vitalward.filtering.resampling import bridged, resample, runs
from vitalward.signals import Samples, Signal, falls_short
from vitalward.vocabulary import Reason

BEATS = 8
GRID_HZ = 100.0
SPAN_S = 20  # holds eight beats at 30 a minute, and the filter's run-up
LOWEST_RATE_HZ = 20.0
UNSETTLED = round(0.8 * GRID_HZ)  # the newest steps are the filter's guess
HARMLESS_GAP = round(0.05 * GRID_HZ)
HIGH_PASS = 0.75  # of the heart's frequency
LOW_PASS_HZ = 8.0  # keeps noise off the height
LEAST_LIKENESS = 0.9  # steps as small as the pulse bring it under this
SAME_RATE = 0.15
UNEVEN = 0.35  # an interval this far from the others is a beat missed or added


@dataclass(frozen=True, slots=True)
class Beats:
    area_hz_s: float
    height_hz: float
    length_s: float
    likeness: float  # of each beat to the mean of the others, up to 1


def measure_beats(coils: list[Signal], time_s: float, polarity: int) -> Beats | Reason:
    """The last eight whole beats before `time_s`. With a `polarity` of -1 the coil's wave is turned over first."""
    if falls_short(coils[0].rate_hz, LOWEST_RATE_HZ):
        return Reason.RATE_TOO_LOW
    values, _ = resample(coils[0], time_s - SPAN_S, round(SPAN_S * GRID_HZ), GRID_HZ)
    missing = np.isnan(values)
    if missing[len(missing) // 2 :].mean() > 0.2:
        return Reason.MISSING_SAMPLES
    pulse = read_coil_pulse(coils, time_s)
    if pulse is None or pulse.rate is None:
        return (pulse and pulse.reason) or Reason.NO_BEATS
    values = bridged(values, missing)
    band = butter(4, (HIGH_PASS * pulse.rate / 60, LOW_PASS_HZ), "bandpass", fs=GRID_HZ, output="sos")
    wave = polarity * sosfiltfilt(band, values - values[-1], padlen=round(3 * GRID_HZ))[:-UNSETTLED]
    interval = 60 / pulse.rate * GRID_HZ
    slope = np.gradient(wave)
    rises = find_peaks(slope, distance=0.65 * interval, height=0)[0]
    rises = rises[rises >= interval][-BEATS - 3 :]  # two more, which hold the line through the feet steady
    if len(rises) < BEATS + 1:
        return Reason.NO_BEATS
    if runs(missing[rises[-BEATS - 1] - round(interval / 2) : rises[-1]], HARMLESS_GAP):
        return Reason.MISSING_SAMPLES
    lengths = np.diff(rises[-BEATS - 1 :])
    if abs(lengths.mean() / interval - 1) > SAME_RATE or np.abs(lengths / np.median(lengths) - 1).max() > UNEVEN:
        return Reason.ARTEFACT

    feet = _feet(wave, rises, round(0.4 * interval))
    steps = np.arange(feet[-BEATS - 1], feet[-1])
    above = wave[steps] - CubicSpline(feet, wave[feet], bc_type="natural")(steps)
    beats = np.split(above, feet[-BEATS:-1] - steps[0])
    likeness = _likeness(np.array([np.diff(beat[: lengths.min()]) for beat in beats]))
    if not likeness >= LEAST_LIKENESS:
        return Reason.ARTEFACT
    return Beats(
        area_hz_s=float(above.sum() / GRID_HZ / BEATS),
        height_hz=float(np.mean([beat.max() for beat in beats])),
        length_s=float(lengths.mean() / GRID_HZ),
        likeness=likeness,
    )


def _feet(wave: Samples, rises: NDArray[np.intp], reach: int) -> NDArray[np.intp]:
    """A little before where the tangent at the mean beat's steepest rise meets its lowest level.

    The lowest point itself would jump between the ripples of a flat diastole.
    """
    mean = wave[rises[:, None] + np.arange(-reach, 2)].mean(axis=0)
    steepest = (mean[-1] - mean[-3]) / 2
    return rises - min(round(1.5 * (mean[-2] - mean.min()) / steepest), reach)


def _likeness(slopes: Samples) -> float:
    others = slopes.sum(axis=0) - slopes
    sizes = np.linalg.norm(slopes, axis=1) * np.linalg.norm(others, axis=1)
    return float(np.mean((slopes * others).sum(axis=1) / sizes))
