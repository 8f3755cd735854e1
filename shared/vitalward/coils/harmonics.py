"""Tells a pulse from a harmonic of breathing, which repeats just as well.

Harmonics of breathing fall off one after the other. A pulse, or one of its own first harmonics, stands above whatever
lies just below it in the spectrum.
"""

import numpy as np
from scipy import fft

from vitalward.coils.bands import GRID_HZ
from vitalward.signals import Samples

WINDOW = round(14 * GRID_HZ)
STANDS_OUT = 2.5  # in power
LINE_HZ = 0.13  # half the width of a spectral line in that window
BREATHING_HZ = (0.08, 0.8)
SMOOTH = 0.2  # a slow wave with less of its power than this in harmonics is breathing itself

_SIZE = 1024
_STEP_HZ = GRID_HZ / _SIZE
_TAPER = np.hanning(WINDOW - 1)
_UNDO_SLOPE = 1 / np.maximum(2 * np.sin(np.pi * fft.rfftfreq(_SIZE)), 1e-2) ** 2


def power_spectrum(values: Samples) -> Samples:
    """Of the newest steps. It is taken from the slope, so that breathing and drift do not leak over the pulse."""
    slope = np.diff(values[-WINDOW:])
    taper = _TAPER if len(slope) == len(_TAPER) else np.hanning(len(slope))
    return np.asarray(np.abs(fft.rfft((slope - slope.mean()) * taper, _SIZE)) ** 2 * _UNDO_SLOPE)


def is_pulse(power: Samples, lowest_hz: float, highest_hz: float) -> bool:
    """Whether a repetition whose rate moved in this range is the heart's."""

    def peak(from_hz: float, to_hz: float) -> float:
        part = power[max(round(from_hz / _STEP_HZ), 0) : round(to_hz / _STEP_HZ) + 1]
        return float(part.max()) if len(part) else 0.0

    first, last = (round(edge_hz / _STEP_HZ) for edge_hz in BREATHING_HZ)
    breath_hz = (first + int(power[first:last].argmax())) * _STEP_HZ
    lines = [peak(multiple * lowest_hz - _STEP_HZ, multiple * highest_hz + _STEP_HZ) for multiple in (1, 2, 3)]
    multiple_of_breath = (lowest_hz + highest_hz) / 2 / breath_hz
    if abs(multiple_of_breath - 1) < 0.15:
        return lines[1] + lines[2] > SMOOTH * lines[0]
    if abs(multiple_of_breath - 2) < 0.12 and peak(breath_hz, breath_hz) > lines[0]:
        return False
    # The breath itself is no rival, unless the pulse could be its third harmonic: a square wave has no second.
    above_hz = 0.0 if abs(multiple_of_breath - 3) < 0.2 else breath_hz + 1.5 * LINE_HZ
    for multiple, line in enumerate(lines, start=1):
        below_hz = multiple * lowest_hz - LINE_HZ
        from_hz = max(below_hz - max(2.2 * breath_hz, 0.5), (multiple - 1) * highest_hz + LINE_HZ, above_hz)
        if line > STANDS_OUT * peak(min(from_hz, below_hz), below_hz) and line > 1e-3 * lines[0]:
            return True
    return False
