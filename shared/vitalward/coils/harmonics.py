"""Tells a pulse from a harmonic of breathing, which repeats just as well.

Harmonics of breathing fall off one after the other. A pulse, or one of its own first harmonics, stands above whatever
lies just below it in the spectrum.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from vitalward.coils.bands import GRID_HZ, LARGEST, Waves
from vitalward.filtering.compiling import compiled, compiled_sums, inner_step
from vitalward.signals import Samples

WINDOW = round(14 * GRID_HZ)
LINE_HZ = 0.13  # half the width of a spectral line in that window
BREATHING_HZ = (0.08, 0.8)
SLOWEST_HZ = 0.48
SLOW_HZ = 0.95  # below this a pulse lies among the strong harmonics of breathing, and needs more proof
HIGHEST_HZ = 10.0
HARMONICS = 5
STANDS_OUT = 2.5  # in power
FAINT = 0.06  # a line with less of the strongest one's power proves nothing

_SIZE = 1024
_STEP_HZ = GRID_HZ / _SIZE
_UNDO_BENDS = 1 / np.maximum(2 * np.sin(np.pi * np.arange(round(HIGHEST_HZ / _STEP_HZ)) / _SIZE), 0.04) ** 4
_SLOWEST_LINE, _FASTEST_LINE = (round(2 * edge_hz / _STEP_HZ) for edge_hz in BREATHING_HZ)


def power_spectra(bends: Waves, end: int) -> Samples:
    """Of each row before step `end`. Taken from second differences, so that breathing does not leak over the pulse."""
    recent = bends[:, max(end - WINDOW, 0) + 1 : end - 1]
    padded = np.zeros((len(bends), _SIZE), np.float32)
    np.multiply(recent, _taper(recent.shape[1]), out=padded[:, : recent.shape[1]])
    return _powers(fft.rfft(padded))


@cache
def _taper(length: int) -> Waves:
    return np.hanning(length).astype(np.float32)


@compiled
def _powers(lines: NDArray[np.complex64]) -> Samples:
    powers = np.empty((len(lines), len(_UNDO_BENDS)))
    for row in range(len(lines)):
        for line in range(len(_UNDO_BENDS)):
            real, imaginary = np.float64(lines[row, line].real), np.float64(lines[row, line].imag)
            powers[row, line] = (real * real + imaginary * imaginary) * _UNDO_BENDS[line]
    return powers


def breathing_hz(channels: Samples, end: int) -> float:
    """The slow line that dominates the channels. Each has one vote, so that a single moving one cannot decide."""
    taper = _taper(min(end, WINDOW + WINDOW // 2) - 1)
    return _dominant_line(fft.rfft(_tapered_slopes(channels, end, taper))) * _STEP_HZ / 2


@compiled_sums
def _tapered_slopes(channels: Samples, end: int, taper: Waves) -> Waves:
    """Slopes, against drift."""
    slopes = np.zeros((len(channels), 2 * _SIZE), np.float32)
    for channel in range(len(channels)):
        recent = channels[channel, end - len(taper) - 1 : end]
        mean = (recent[-1] - recent[0]) / len(taper)
        for step in range(len(taper)):
            slopes[channel, step] = min(max(recent[step + 1] - recent[step] - mean, -LARGEST), LARGEST) * taper[step]
    return slopes


@compiled_sums
def _dominant_line(lines: NDArray[np.complex64]) -> int:
    powers, shares = np.empty(lines.shape[1] - _SLOWEST_LINE), np.zeros(_FASTEST_LINE - _SLOWEST_LINE)
    for channel in range(len(lines)):
        own, total = lines[channel, _SLOWEST_LINE:], 1e-300
        for line in range(len(powers)):
            real, imaginary = np.float64(own[line].real), np.float64(own[line].imag)
            # Half way back from slopes, against harmonics.
            powers[line] = (real * real + imaginary * imaginary) / (line + _SLOWEST_LINE)
            total += powers[line]
        for line in range(len(shares)):
            shares[line] += powers[line] / total
    best = 0
    for line in range(len(shares)):
        if shares[line] > shares[best]:
            best = line
    return _SLOWEST_LINE + best


@inner_step
def repeats_per_beat(power: Samples, breath_hz: float, cancels_breath: bool, low_hz: float, high_hz: float) -> int:
    """For a repetition in this range of rates: 1 if it is the pulse, 2 or 3 if that harmonic of it, else 0.

    `power` is a row of `power_spectra`.
    """
    for turn in range(1, 4):
        repeats = turn % 3 + 1
        if _is_pulse(power, breath_hz, cancels_breath, low_hz / repeats, high_hz / repeats, repeats):
            return 0 if repeats == 1 and _may_be_doubled(power, breath_hz, low_hz, high_hz) else repeats
    return 0


@compiled
def power_at(power: Samples, rate_hz: float) -> float:
    return _peak(power, 0.96 * rate_hz - _STEP_HZ, 1.04 * rate_hz + _STEP_HZ)


@inner_step
def _peak(power: Samples, from_hz: float, to_hz: float) -> float:
    peak = 0.0
    for line in range(max(int(from_hz / _STEP_HZ + 0.5), 0), min(int(to_hz / _STEP_HZ + 1.5), len(power))):
        peak = max(peak, power[line])
    return peak


@inner_step
def _line(power: Samples, breath_hz: float, low_hz: float, high_hz: float, multiple: float) -> tuple[float, float]:
    """The power at a multiple of a rate, and how many times stronger it is than what lies just below."""
    peak = _peak(power, multiple * low_hz - _STEP_HZ, multiple * high_hz + _STEP_HZ)
    below_hz = multiple * low_hz - LINE_HZ
    from_hz = max(below_hz - max(2.2 * breath_hz, 0.4), (multiple - 1) * high_hz + LINE_HZ)
    # The breath itself is no rival: it would hide every slow pulse.
    from_hz = min(max(from_hz, breath_hz + 1.5 * LINE_HZ), below_hz)
    return peak, peak / (_peak(power, from_hz, below_hz) + 1e-300)


@inner_step
def _harmonic_of_breath(rate_hz: float, breath_hz: float) -> int:
    """1, 2 or 3 if the rate is that multiple of the breathing rate, else 0."""
    multiple = int(rate_hz / breath_hz + 0.5)
    return multiple if multiple <= 3 and abs(rate_hz / breath_hz - multiple) < 0.25 else 0


@inner_step
def _is_pulse(
    power: Samples, breath_hz: float, cancels_breath: bool, low_hz: float, high_hz: float, tracked: int
) -> bool:
    """Whether a pulse in this range of rates is there, given that its harmonic number `tracked` repeats."""
    if low_hz < SLOWEST_HZ or (tracked > 1 and power_at(power, low_hz) < power_at(power, tracked * low_hz) / 2):
        return False
    least = STANDS_OUT * (2 if tracked > 1 or low_hz < SLOW_HZ else 1)
    lines, margins = np.empty(HARMONICS), np.empty(HARMONICS)
    for index in range(HARMONICS):
        lines[index], margins[index] = _line(power, breath_hz, low_hz, high_hz, index + 1.0)
    # A line at the slower rate alone may be a harmonic of breathing, so the pulse's other harmonic must show too.
    if tracked > 1 and (margins[4 - tracked] <= least or lines[4 - tracked] < FAINT / 4 * lines[tracked - 1]):
        return False
    harmonic = _harmonic_of_breath((low_hz + high_hz) / 2, breath_hz)
    outgrows_breath = lines[0] > power_at(power, breath_hz) / 2  # which no harmonic of it does
    if harmonic == 1:  # either breathing has stopped and this is a slow pulse, or it is the breath
        return bool(
            tracked == 1 and lines[1] > 0.25 * lines[0] and lines[2] > 0.04 * lines[0] and margins[2] > STANDS_OUT
        )
    if high_hz < 2.25 * breath_hz and not outgrows_breath:
        return False
    # Cancelling removes the breath, but not what a coil's curved response adds at twice its rate.
    if (harmonic == 2 and cancels_breath) or (harmonic == 3 and not outgrows_breath):
        margins[0] = 0.0
    strongest, standing, divisor = 0.0, 0, 0
    for index in range(HARMONICS):
        if margins[index] > least:
            strongest = max(strongest, lines[index])
    for index in range(HARMONICS):
        if margins[index] > least and lines[index] > FAINT * strongest:
            if index > 1 and lines[index] > 2 * lines[index - 1] and lines[index] > strongest / 4:
                return False  # past its second harmonic a pulse fades, so that line is another wave's
            standing, divisor = standing + 1, math.gcd(divisor, index + 1)
    if divisor != 1:  # lines at every second or third multiple are a faster wave's
        return False
    return standing > 1 or (tracked == 1 and (low_hz > SLOW_HZ or margins[0] > 20 * STANDS_OUT))


@inner_step
def _may_be_doubled(power: Samples, breath_hz: float, low_hz: float, high_hz: float) -> bool:
    """Whether this may be the second harmonic of a pulse whose fundamental is mixed up with breathing."""
    half, half_margin = _line(power, breath_hz, low_hz, high_hz, 0.5)
    whole, _ = _line(power, breath_hz, low_hz, high_hz, 1.0)
    if half < whole or low_hz / 2 < SLOWEST_HZ or 1 <= _harmonic_of_breath(low_hz / 2, breath_hz) <= 2:
        return False
    between, _ = _line(power, breath_hz, low_hz, high_hz, 1.5)
    double, double_margin = _line(power, breath_hz, low_hz, high_hz, 2.0)
    if low_hz > 2 * BREATHING_HZ[1] and between > double:
        return True
    return half_margin > STANDS_OUT and not (double_margin > STANDS_OUT and double > FAINT * whole)
