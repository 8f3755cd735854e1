"""QRS detection: band-pass, non-linear energy operator and adaptive threshold (Kang et al. 2006)."""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from vitalward.heart.filters import band_pass, band_pass_design, find_crests, level_out, running_quantile
from vitalward.heart.train import BeatTrain
from vitalward.signals import Samples

LOWEST_ECG_RATE_HZ = 50.0
QRS_BAND_HZ = (8.0, 25.0)


def detect_beats(ecg: ArrayLike, rate_hz: float) -> Samples:
    """The times of the heartbeats in one ECG lead, in seconds from its first sample."""
    return find_qrs(np.ascontiguousarray(ecg, dtype=np.float64), rate_hz).times_s


def find_qrs(samples: Samples, rate_hz: float) -> BeatTrain:
    if len(samples) < rate_hz:
        return BeatTrain()
    factor = max(int(rate_hz / 120), 1)
    rate_hz /= factor
    level, missing = level_out(samples, factor, int(2 * rate_hz))
    envelope = _envelope(
        band_pass(level, band_pass_design(*QRS_BAND_HZ, rate_hz), int(0.3 * rate_hz)), int(0.04 * rate_hz)
    )
    crests = find_crests(envelope, int(0.2 * rate_hz), 1e-30)
    block = min(int(2 * rate_hz), len(envelope))
    tops = envelope[: len(envelope) // block * block].reshape(-1, block).max(axis=1)
    height = np.maximum(running_quantile(tops, 4, 0.6), 0.3 * running_quantile(tops, 10, 0.85))
    beats = crests[envelope[crests] > 0.35 * height[np.minimum(crests // block, len(tops) - 1)]]
    loud = np.flatnonzero((envelope > max(0.25 * height[-1], 1e-30)) | missing)
    quiet_s = (len(envelope) - (loud[-1] if len(loud) else 0)) / rate_hz
    trust = np.clip(envelope[beats] / (np.median(envelope) + 1e-30) / 6, 0, 1)
    trust[np.diff(np.cumsum(missing)[beats], prepend=-1) > 0] = 0
    return BeatTrain((beats + 0.5 - 0.5 / factor) / rate_hz, trust, quiet_s)


@njit(cache=True)
def _envelope(x: Samples, reach: int) -> Samples:
    envelope = np.zeros(len(x))
    for i in range(reach + 1, len(x) - reach - 1):
        total = 0.0
        for j in range(i - reach, i + reach + 1):
            total += (x[j] ** 2 - x[j - 1] * x[j + 1]) * (reach + 1 - abs(j - i))
        envelope[i] = np.sqrt(abs(total))
    return envelope
