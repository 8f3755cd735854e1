"""Tells from its ECG that a Polar H10 was taken off, as it sends no contact bits and streams on.

Electrodes that leave the skin swing far wider than any heart, and then lie flat or at the amplifier's limit.
A heart that stops makes no such swing first, so its flat line goes to the server.
"""

import numpy as np

from vitalward.signals import Samples

SWING_MV, FLAT_MV = 8.0, 0.15
SETTLES_WITHIN_S = 10.0  # a line that goes flat later than this after a swing is the heart's
QUIET_S = 1.5  # longer than from one beat to the next
WORN_AFTER_S = 3.0


class Wearing:
    def __init__(self) -> None:
        self.off_since_s: float | None = None
        self._swung_s = self._lively_s = self._quiet_s = -np.inf

    def add(self, millivolts: Samples, now_s: float) -> None:
        span = np.ptp(millivolts)
        if span > SWING_MV or np.abs(millivolts).max() > 2 * SWING_MV:
            self._swung_s = now_s
        elif span > FLAT_MV:
            self._lively_s = now_s
        if now_s - self._lively_s > QUIET_S:
            self._quiet_s = now_s
            # One beat after the swing has settled shows that it was only a jolt.
            if self.off_since_s is None and now_s - self._swung_s < SETTLES_WITHIN_S and not self._beat_since_swing():
                self.off_since_s = now_s
        elif now_s - self._quiet_s > WORN_AFTER_S:
            self.off_since_s = None

    def _beat_since_swing(self) -> bool:
        return self._lively_s - self._swung_s > WORN_AFTER_S
