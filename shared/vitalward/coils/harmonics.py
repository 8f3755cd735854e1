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
LINE_HZ = 0.13  # half the width of a spectral line in that window
BREATHING_HZ = (0.08, 0.8)
SLOWEST_HZ = 0.48
SLOW_HZ = 0.95  # below this a pulse lies among the strong harmonics of breathing, and needs more proof
HIGHEST_HZ = 10.0
STANDS_OUT = 2.5  # in power
FAINT = 0.06  # a line with less of the strongest one's power proves nothing

_SIZE = 1024
_STEP_HZ = GRID_HZ / _SIZE
_UNDO_BENDS = 1 / np.maximum(2 * np.sin(np.pi * fft.rfftfreq(_SIZE)), 0.04) ** 4


def power_spectra(values: Samples) -> Samples:
    """Of each row's newest steps. Taken from the second difference, so that breathing does not leak over the pulse."""
    bends = np.diff(values[:, -WINDOW:], 2)
    lines = fft.rfft(bends * np.hanning(bends.shape[1]), _SIZE)
    return np.asarray((lines.real**2 + lines.imag**2) * _UNDO_BENDS)[:, : round(HIGHEST_HZ / _STEP_HZ)]


def breathing_hz(channels: Samples) -> float:
    """The slow line that dominates the channels. Each has one vote, so that a single moving one cannot decide."""
    recent = channels[:, -WINDOW - WINDOW // 2 :]
    slopes = np.diff(recent)  # against drift
    slopes -= slopes.mean(axis=1, keepdims=True)
    powers = np.abs(fft.rfft(slopes * np.hanning(slopes.shape[1]), 2 * _SIZE)) ** 2
    first, last = (round(2 * edge_hz / _STEP_HZ) for edge_hz in BREATHING_HZ)
    powers = powers[:, first:] / np.arange(first, powers.shape[1])  # and half way back, against harmonics
    shares = powers[:, : last - first] / (powers.sum(axis=1, keepdims=True) + 1e-300)
    return (first + int(shares.sum(axis=0).argmax())) * _STEP_HZ / 2


class Spectrum:
    """One row of `power_spectra`, and the rate of breathing."""

    def __init__(self, power: Samples, breath_hz: float, *, cancels_breath: bool) -> None:
        self._cancels_breath = cancels_breath
        self._power: list[float] = power.tolist()
        self._breath_hz = breath_hz

    def repeats_per_beat(self, lowest_hz: float, highest_hz: float) -> int:
        """For a repetition in this range of rates: 1 if it is the pulse, 2 or 3 if that harmonic of it, else 0."""
        for repeats in (2, 3):
            if self._is_pulse(lowest_hz / repeats, highest_hz / repeats, repeats):
                return repeats
        return int(self._is_pulse(lowest_hz, highest_hz, 1) and not self._may_be_doubled(lowest_hz, highest_hz))

    def power_at(self, rate_hz: float) -> float:
        return self._peak(0.96 * rate_hz - _STEP_HZ, 1.04 * rate_hz + _STEP_HZ)

    def _peak(self, from_hz: float, to_hz: float) -> float:
        part = self._power[int(from_hz / _STEP_HZ + 0.5) : int(to_hz / _STEP_HZ + 1.5)]
        return max(part) if part else 0.0

    def _line(self, lowest_hz: float, highest_hz: float, multiple: float) -> tuple[float, float]:
        """The power at a multiple of a rate, and how many times stronger it is than what lies just below."""
        power = self._peak(multiple * lowest_hz - _STEP_HZ, multiple * highest_hz + _STEP_HZ)
        below_hz = multiple * lowest_hz - LINE_HZ
        from_hz = max(below_hz - max(2.2 * self._breath_hz, 0.4), (multiple - 1) * highest_hz + LINE_HZ)
        # The breath itself is no rival: it would hide every slow pulse.
        from_hz = min(max(from_hz, self._breath_hz + 1.5 * LINE_HZ), below_hz)
        return power, power / (self._peak(from_hz, below_hz) + 1e-300)

    def _harmonic_of_breath(self, rate_hz: float) -> int:
        """1, 2 or 3 if the rate is that multiple of the breathing rate, else 0."""
        multiple = round(rate_hz / self._breath_hz)
        return multiple if multiple <= 3 and abs(rate_hz / self._breath_hz - multiple) < 0.25 else 0

    def _is_pulse(self, lowest_hz: float, highest_hz: float, tracked: int) -> bool:
        """Whether a pulse in this range of rates is there, given that its harmonic number `tracked` repeats."""
        if lowest_hz < SLOWEST_HZ or (
            tracked > 1 and self.power_at(lowest_hz) < self.power_at(tracked * lowest_hz) / 2
        ):
            return False
        least = STANDS_OUT * (2 if tracked > 1 or lowest_hz < SLOW_HZ else 1)
        if tracked > 1 and all(self._line(lowest_hz, highest_hz, m)[1] <= least for m in (1, 5 - tracked)):
            return False  # the usual case, settled early
        lines, margins = map(list, zip(*(self._line(lowest_hz, highest_hz, m) for m in range(1, 6)), strict=True))
        harmonic = self._harmonic_of_breath((lowest_hz + highest_hz) / 2)
        outgrows_breath = lines[0] > self.power_at(self._breath_hz) / 2  # which no harmonic of it does
        if harmonic == 1:  # either breathing has stopped and this is a slow pulse, or it is the breath
            return (
                tracked == 1 and lines[1] > 0.25 * lines[0] and lines[2] > 0.04 * lines[0] and margins[2] > STANDS_OUT
            )
        if highest_hz < 2.25 * self._breath_hz and not outgrows_breath:
            return False
        # Cancelling removes the breath, but not what a coil's curved response adds at twice its rate.
        if (harmonic == 2 and self._cancels_breath) or (harmonic == 3 and not outgrows_breath):
            margins[0] = 0.0
        strongest = max((line for line, margin in zip(lines, margins, strict=True) if margin > least), default=0.0)
        standing = [m + 1 for m in range(len(lines)) if margins[m] > least and lines[m] > FAINT * strongest]
        if any(lines[m - 1] > 2 * lines[m - 2] and lines[m - 1] > strongest / 4 for m in standing if m > 2):
            return False  # past its second harmonic a pulse fades, so that line is another wave's
        if len(standing) > 1:
            return math.gcd(*standing) == 1  # lines at every second or third multiple are a faster wave's
        return standing == [tracked] == [1] and (lowest_hz > SLOW_HZ or margins[0] > 20 * STANDS_OUT)

    def _may_be_doubled(self, lowest_hz: float, highest_hz: float) -> bool:
        """Whether this may be the second harmonic of a pulse whose fundamental is mixed up with breathing."""
        (half, half_margin), (whole, _), (between, _), (double, double_margin) = (
            self._line(lowest_hz, highest_hz, multiple) for multiple in (0.5, 1, 1.5, 2)
        )
        if half < whole or lowest_hz / 2 < SLOWEST_HZ or self._harmonic_of_breath(lowest_hz / 2) in (1, 2):
            return False
        if lowest_hz > 2 * BREATHING_HZ[1] and between > double:
            return True
        return half_margin > STANDS_OUT and not (double_margin > STANDS_OUT and double > FAINT * whole)
