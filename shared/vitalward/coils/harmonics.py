"""Tells a pulse from a harmonic of breathing, which repeats just as well.

Harmonics of breathing fall off one after the other. A pulse, or one of its own first harmonics, stands above whatever
lies just below it in the spectrum.
"""

import math

import numpy as np
from scipy import fft

from vitalward.coils.bands import GRID_HZ
from vitalward.signals import Samples

WINDOW = round(14 * GRID_HZ)
STANDS_OUT = 2.5  # in power
LINE_HZ = 0.13  # half the width of a spectral line in that window
BREATHING_HZ = (0.08, 0.8)
SLOWEST_HZ = 0.45
SLOW_HZ = 0.95
HIGHEST_HZ = 10.0
FAINT = 0.06  # a line with less of the strongest one's power proves nothing
SMOOTH = 0.2  # a slow wave with less of its power than this in harmonics is breathing itself

_SIZE = 1024
_STEP_HZ = GRID_HZ / _SIZE
_TAPER = np.hanning(WINDOW - 1)
_UNDO_SLOPE = 1 / np.maximum(2 * np.sin(np.pi * fft.rfftfreq(_SIZE)), 1e-2) ** 2


class Spectrum:
    """Of the newest steps of one wave."""

    def __init__(self, values: Samples) -> None:
        # Taken from the slope, so that breathing and drift do not leak over the pulse.
        slope = np.diff(values[-WINDOW:])
        taper = _TAPER if len(slope) == len(_TAPER) else np.hanning(len(slope))
        power = np.abs(fft.rfft((slope - slope.mean()) * taper, _SIZE)) ** 2 * _UNDO_SLOPE
        first, last = (round(edge_hz / _STEP_HZ) for edge_hz in BREATHING_HZ)
        self._breath_hz = (first + int(power[first:last].argmax())) * _STEP_HZ
        self._power: list[float] = power[: round(HIGHEST_HZ / _STEP_HZ)].tolist()

    def repeats_per_beat(self, lowest_hz: float, highest_hz: float) -> int:
        """For a repetition in this range of rates: 1 if it is the pulse, 2 or 3 if that harmonic of it, else 0."""
        for repeats in (2, 3):
            if lowest_hz / repeats > SLOWEST_HZ and self._is_pulse(lowest_hz / repeats, highest_hz / repeats, repeats):
                return repeats
        if not self._is_pulse(lowest_hz, highest_hz, 1):
            return 0
        # A fast one may still be the second harmonic of a pulse whose fundamental lies under the breathing.
        half, whole, between, double = (self._line(m * lowest_hz, m * highest_hz) for m in (0.5, 1, 1.5, 2))
        return 0 if lowest_hz > 2 * BREATHING_HZ[1] and half > whole and between > double else 1

    def power_at(self, rate_hz: float) -> float:
        return self._line(0.96 * rate_hz, 1.04 * rate_hz)

    def _line(self, from_hz: float, to_hz: float, slack: int = 1) -> float:
        part = self._power[max(round(from_hz / _STEP_HZ) - slack, 0) : round(to_hz / _STEP_HZ) + slack + 1]
        return max(part, default=0.0)

    def _is_pulse(self, lowest_hz: float, highest_hz: float, known_line: int) -> bool:
        lines, margins = [], []
        for multiple in range(1, 6):
            lines.append(self._line(multiple * lowest_hz, multiple * highest_hz))
            below_hz = multiple * lowest_hz - LINE_HZ
            from_hz = max(below_hz - max(2.2 * self._breath_hz, 0.5), (multiple - 1) * highest_hz + LINE_HZ)
            # The breath itself is no rival: it would hide every slow pulse.
            rival = self._line(min(max(from_hz, self._breath_hz + 1.5 * LINE_HZ), below_hz), below_hz, slack=0)
            margins.append(lines[-1] / (rival + 1e-300))

        per_breath = (lowest_hz + highest_hz) / 2 / self._breath_hz
        if per_breath < 1.15:
            if sum(lines[1:]) < SMOOTH * lines[0]:
                return False
        elif per_breath < 3.3 and abs(per_breath - round(per_breath)) < 0.25:
            margins[0] = 0.0  # the second and third harmonics of breathing may stand alone
        if known_line > 1 and lines[0] < 0.5 * lines[known_line - 1]:
            return False
        # Slow rates lie among the strong harmonics of breathing, and need more proof.
        least = STANDS_OUT * (2 if known_line > 1 or lowest_hz < SLOW_HZ else 1)
        strongest = max((line for line, margin in zip(lines, margins, strict=True) if margin > least), default=0.0)
        standing = [m + 1 for m in range(len(lines)) if margins[m] > least and lines[m] > FAINT * strongest]
        if any(lines[m - 1] > 2 * lines[m - 2] and lines[m - 1] > strongest / 4 for m in standing if m > 2):
            return False  # past its second harmonic a pulse fades, so that line is another wave's
        if len(standing) > 1:
            return math.gcd(*standing) == 1  # lines at every second or third multiple are a faster wave's
        return standing == [known_line] == [1] and (lowest_hz > SLOW_HZ or margins[0] > 20 * STANDS_OUT)
