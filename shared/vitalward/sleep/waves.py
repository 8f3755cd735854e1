"""What the convolutional networks read: views of the rhythm or of the oxygen, one row for each WAVE_STEP_S."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from vitalward.filtering.convolution import Waves
from vitalward.signals import Samples
from vitalward.sleep.patterns import BREATHING_HZ, Analytic, turn_in_a_second
from vitalward.sleep.tachogram import RATE_HZ, Bands, Tachogram, smoothed

WAVE_STEP_S = 2
DEPTH_EDGES_HZ = (0.07, 0.12, 0.18, 0.25, 0.34, 0.5)  # gasps are quicker or slower than calm breaths


def rhythm_waves(tachogram: Tachogram) -> Waves:
    """One column for each view, scaled to about 1. The last shows the intervals that were mended."""

    def coarse(values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(values.reshape(-1, WAVE_STEP_S * RATE_HZ).mean(axis=1))

    def around(values: Samples, sigma_s: float) -> Samples:
        return np.nan_to_num(smoothed(values, readable, sigma_s / WAVE_STEP_S))

    def against_night(values: Samples) -> Samples:
        return np.asarray(values - np.median(values[readable]))

    def depth(wave: Analytic) -> Samples:
        return np.asarray(np.sqrt(coarse(np.abs(wave) ** 2)))

    readable = coarse(tachogram.readable) > 0.5
    bands, interval = Bands(tachogram.log_interval), coarse(tachogram.log_interval)
    level = around(interval, 40)
    swing, baroreflex = interval - level, coarse(bands.between(0.05, 0.14).real)
    swing_size, baroreflex_size = np.sqrt(around(swing**2, 100)) + 0.004, np.sqrt(around(baroreflex**2, 100)) + 0.002
    breathing = bands.between(*BREATHING_HZ)
    breathing_size = np.exp(around(np.log(depth(breathing) ** 2 + 1e-5), 100) / 2)
    depths = [depth(bands.between(*band)) / breathing_size for band in pairwise(DEPTH_EDGES_HZ)]
    turn = coarse(turn_in_a_second(breathing))
    brief_turn, lasting_turn = (around(turn.real, sigma_s) + 1j * around(turn.imag, sigma_s) for sigma_s in (3, 12))
    views = (
        np.log(swing_size / 0.05),
        0.7 * np.log(breathing_size / 0.02),
        2 * against_night(np.log(swing_size)),
        2 * against_night(np.log(breathing_size)),
        10 * against_night(level),
        swing / swing_size,
        2 * np.tanh(baroreflex / baroreflex_size / 2),
        1.5 * np.log(depth(breathing) / breathing_size + 0.1),
        *(np.log(band_depth + 0.1) + 0.3 for band_depth in depths),
        2 * against_night(np.angle(brief_turn)),  # the breathing rate, and in the next two how much it wavers
        0.8 * against_night(np.log(1.003 - np.abs(brief_turn))),
        np.log(1.003 - np.abs(lasting_turn)) + 2.3,
        2 * coarse(tachogram.abnormal),
    )
    return np.asarray(np.column_stack(views) * readable[:, np.newaxis], dtype=np.float32)


def oxygen_waves(spo2: Samples) -> Waves:
    """From the saturation of each second. Dips count in points, and also against those nearby."""
    is_read, seconds = np.isfinite(spo2), np.arange(len(spo2))
    level = ndimage.gaussian_filter1d(np.interp(seconds, seconds[is_read], spo2[is_read]), 1.5)[::WAVE_STEP_S]
    readable = is_read[::WAVE_STEP_S]
    swing = level - ndimage.gaussian_filter1d(level, 15)
    size = np.sqrt(ndimage.gaussian_filter1d(swing**2, 60)) + 0.3
    views = (
        np.arcsinh(swing),
        swing / size,
        1.5 * np.arcsinh(2 * np.gradient(level)),
        np.arcsinh(ndimage.maximum_filter1d(level, 61) - level) - 1,
        np.arcsinh(level - ndimage.minimum_filter1d(level, 31)) - 1,
        1.5 * np.log(size),
        np.arcsinh((level - np.median(level[readable])) / 2),
        np.ones(len(level)),
    )
    return np.asarray(np.column_stack(views) * readable[:, np.newaxis], dtype=np.float32)
