"""Splits coil signals into the bands in which a pulse may be found.

Teichmann et al. 2014 keep two detail levels of a coif5 wavelet transform, 44.6 to 178.6 beats a minute. Here the
transform is undecimated, so that breathing, up to 54 times the pulse, is not aliased into the band. And there are
four bands: one that reaches down to 30 a minute, and three that can find the pulse by its harmonics where those
of breathing cover its fundamental.
"""

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

from vitalward.filtering.compiling import compiled
from vitalward.signals import Samples

Waves = NDArray[np.float32]  # precise enough once the level and the slope are gone

GRID_HZ = 32.0
CONTEXT = 1024  # steps: 32 s
# The detail levels of each band, and a stretch of the wavelet, which moves the band down by that factor.
BANDS = (
    ((2, 3, 4), 1.0),  # 1 to 8 Hz
    ((3, 4, 5), 1.0),  # 0.5 to 4 Hz
    ((2, 3), 1.4),  # 1.4 to 5.7 Hz
    ((2, 3), 1.0),  # 2 to 8 Hz
)
USUAL = 0
LARGEST = 1e12  # differences are clipped to this, which keeps the square of any stray number within float32

_SIZE = 1280  # the context and room for the filters to ring out


def _gains() -> Samples:
    """For each band, the frequency response from a signal's second difference to its sum of wavelet details."""
    impulse = np.zeros(_SIZE)
    impulse[0] = 1.0
    details = pywt.mra(impulse, "coif5", level=5, transform="swt")[:0:-1]  # level 1 first
    bins = np.arange(_SIZE // 2 + 1)
    responses = fft.rfft(details).real
    gains = np.array([np.interp(bins * by, bins, sum(responses[k - 1] for k in levels)) for levels, by in BANDS])
    second_difference = -4 * np.sin(np.pi * fft.rfftfreq(_SIZE)) ** 2
    gains[:, 0], second_difference[0] = 0.0, 1.0
    return np.asarray(gains / second_difference)


_GAINS = _gains().astype(np.complex64)


class Bands:
    """Of channels by steps. Most windows need only the usual band, so each is made when it is asked for.

    Filtering the second difference continues the signal in a straight line past its ends. Any other padding would put
    a kink of the size of a breath where the newest beats are.
    """

    def __init__(self, values: Samples) -> None:
        self.bends = _bends(values)
        self._lines = fft.rfft(self.bends)

    def band(self, band: int) -> Waves:
        """By channel and step. What follows the context's steps is no signal."""
        return np.asarray(fft.irfft(self._lines * _GAINS[band], overwrite_x=True))


@compiled
def _bends(values: Samples) -> Waves:
    bends = np.zeros((len(values), _SIZE), np.float32)
    for channel in range(len(values)):
        row = values[channel]
        for step in range(CONTEXT - 2):
            bend = (row[step + 2] - row[step + 1]) - (row[step + 1] - row[step])
            bends[channel, step + 1] = min(max(bend, -LARGEST), LARGEST)
    return bends
