"""The shape of a lead's own beats. Light to import, as it is part of the stored state."""

from base64 import b64decode, b64encode
from dataclasses import dataclass

import numpy as np

from vitalward.signals import Samples

STEPS = 127  # in the beat's size
STEEP = 0.28  # of its size from one sample to the next, which no beat from the ventricles is


@dataclass(frozen=True, slots=True)
class UsualBeat:
    size: float  # peak to peak, in the lead's unit
    packed: str  # a byte for each sample, as this is written every second

    @classmethod
    def of(cls, wave: Samples) -> "UsualBeat":
        size = float(max(wave.max(), 0) - min(wave.min(), 0))
        return cls(size, b64encode(np.rint(wave * (STEPS / size)).astype(np.int8).tobytes()).decode())

    @property
    def wave(self) -> Samples:
        return np.frombuffer(b64decode(self.packed), np.int8).astype(np.float64) * (self.size / STEPS)

    @property
    def is_narrow(self) -> bool:
        return bool(np.abs(np.diff(self.wave)).max() > STEEP * self.size)

    def likeness_to(self, other: "UsualBeat") -> float:
        """1 for the same shape and size."""
        one, two = self.wave, other.wave
        return float(2 * (one @ two) / (one @ one + two @ two))
