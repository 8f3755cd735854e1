"""Sustained movement, which means wake whatever the heart shows. A rule, as the fitted nights have no movement."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vitalward.motion.accelerometer import find_accelerometers
from vitalward.motion.activity import read_activity
from vitalward.motion.results import ON_FOOT, WINDOW_S
from vitalward.signals import Signal, SignalKind, falls_short
from vitalward.sleep.night_bed import NightBed
from vitalward.sleep.summary import EPOCH_S

LOWEST_RATE_HZ = 5.0
MOVING_G = 0.05  # the spread within a second: well above what breathing and the heartbeat give
ABOVE_REST = 5.0  # times the night's usual spread, so that a noisy or uncalibrated sensor is not always moving


def moving_epochs(signals: Sequence[Signal], epochs: int, bed: NightBed | None) -> NDArray[np.bool_]:
    """The epochs with steps, or in which the body moves or is out of bed for over half the time.

    Turning over takes a few seconds, and is not one.
    """
    moving = bed.moving | bed.empty if bed else np.zeros(epochs * EPOCH_S, dtype=bool)
    for axis in signals:
        if axis.kind is not SignalKind.ACCELERATION or falls_short(axis.rate_hz, LOWEST_RATE_HZ):
            continue
        block = round(axis.rate_hz)
        spread_g = axis.samples[: len(axis.samples) // block * block].reshape(-1, block).std(axis=1)
        if not np.isfinite(spread_g).any():
            continue
        blocks = np.flatnonzero(spread_g > max(MOVING_G, ABOVE_REST * np.nanmedian(spread_g)))
        seconds = np.floor(axis.start_s + (blocks + 0.5) * block / axis.rate_hz).astype(int)
        moving[seconds[(seconds >= 0) & (seconds < len(moving))]] = True
    awake = np.asarray(moving.reshape(epochs, EPOCH_S).mean(axis=1) > 0.5)
    sensors = find_accelerometers(signals)
    for window in np.flatnonzero(moving.reshape(-1, WINDOW_S).any(axis=1)).tolist() if sensors else ():
        found = read_activity(sensors, (window + 1) * WINDOW_S, {})
        awake[window * WINDOW_S // EPOCH_S] |= bool(found and found.activity in ON_FOOT)
    return awake
