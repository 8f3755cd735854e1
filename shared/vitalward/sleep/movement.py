"""Sustained movement, which means wake whatever the heart shows. A rule, as the fitted nights have no movement."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vitalward.signals import Signal, SignalKind
from vitalward.sleep.summary import EPOCH_S

LOWEST_RATE_HZ = 5.0
MOVING_G = 0.05  # the spread within a second: well above what breathing and the heartbeat give
ABOVE_REST = 5.0  # times the night's usual spread, so that a noisy or uncalibrated sensor is not always moving


def moving_epochs(signals: Sequence[Signal], epochs: int) -> NDArray[np.bool_]:
    """The epochs in which the body moves for over half the time. Turning over takes a few seconds, and is not one."""
    moving = np.zeros(epochs * EPOCH_S, dtype=bool)
    for axis in signals:
        if axis.kind is not SignalKind.ACCELERATION or axis.rate_hz < LOWEST_RATE_HZ:
            continue
        block = round(axis.rate_hz)
        spread_g = axis.samples[: len(axis.samples) // block * block].reshape(-1, block).std(axis=1)
        if not np.isfinite(spread_g).any():
            continue
        blocks = np.flatnonzero(spread_g > max(MOVING_G, ABOVE_REST * np.nanmedian(spread_g)))
        seconds = np.floor(axis.start_s + (blocks + 0.5) * block / axis.rate_hz).astype(int)
        moving[seconds[(seconds >= 0) & (seconds < len(moving))]] = True
    return np.asarray(moving.reshape(epochs, EPOCH_S).mean(axis=1) > 0.5)
