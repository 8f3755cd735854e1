"""Channels of samples, and recordings made of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

Samples = NDArray[np.float64]

# Times arrive rounded to microseconds, so a sample this close to a boundary counts as lying on it.
TIME_TOLERANCE_S = 2e-6


class SignalKind(StrEnum):
    ECG = "ecg"
    PPG = "ppg"
    EFFORT = "effort"  # a belt, or thoracic impedance
    AIRFLOW = "airflow"
    MI = "mi"  # magnetic induction
    SPO2 = "spo2"  # percent
    ACCELERATION = "acceleration"  # g
    RR_INTERVAL = "rr_interval"  # each sample that is not NaN is one interval, at about the time that it ended
    HEART_RATE = "heart_rate"  # per minute
    RESPIRATION_RATE = "respiration_rate"  # per minute
    OTHER = "other"  # stored and shown, never analysed


# What a wave needs to show what its kind is read for.
LOWEST_RATES_HZ = {
    SignalKind.ECG: 50.0,
    SignalKind.PPG: 10.0,
    SignalKind.MI: 10.0,
    SignalKind.ACCELERATION: 10.0,
    SignalKind.EFFORT: 1.0,
    SignalKind.AIRFLOW: 1.0,
}
MV_PER_UNIT = {"v": 1000.0, "mv": 1.0, **dict.fromkeys(("uv", "\u00b5v", "\u03bcv"), 0.001)}  # in lower case
RATE_TOLERANCE = 0.07  # a rate that is measured over one chunk is off by its timestamps' jitter


def falls_short(rate_hz: float, lowest_hz: float) -> bool:
    """Whether a measured rate is really below a nominal one."""
    return rate_hz < lowest_hz * (1 - RATE_TOLERANCE)


@dataclass(frozen=True, init=False, eq=False)
class Signal:
    """One evenly sampled channel. Sample `i` was taken at `start_s + i / rate_hz`; NaN is a missing sample."""

    name: str
    kind: SignalKind
    rate_hz: float
    samples: Samples
    start_s: float
    unit: str

    def __init__(
        self,
        name: str,
        kind: SignalKind | str,
        rate_hz: float,
        samples: ArrayLike,
        *,
        start_s: float = 0.0,
        unit: str = "",
    ) -> None:
        try:
            kind = kind if type(kind) is SignalKind else SignalKind(kind)
        except ValueError:
            raise ValueError(f"{name}: {kind!r} is not a signal kind: use one of {', '.join(SignalKind)}") from None
        if not (math.isfinite(rate_hz) and rate_hz > 0):
            raise ValueError(f"{name}: the sampling rate must be above 0 Hz, not {rate_hz}")
        values = np.asarray(samples, dtype=np.float64)
        if values.ndim != 1:
            raise ValueError(f"{name}: samples have shape {values.shape}: make one Signal for each channel")
        self.__dict__.update(name=name, kind=kind, rate_hz=float(rate_hz), samples=values, start_s=start_s, unit=unit)

    @property
    def end_s(self) -> float:
        """When the sample after the last would be taken."""
        return self.start_s + len(self.samples) / self.rate_hz

    @property
    def is_too_slow(self) -> bool:
        """To be read as what its kind says."""
        return falls_short(self.rate_hz, LOWEST_RATES_HZ.get(self.kind, 0.0))

    def index_at(self, time_s: float) -> int:
        """The first sample taken at or after `time_s`. It may lie outside the array."""
        return math.ceil((time_s - self.start_s - TIME_TOLERANCE_S) * self.rate_hz)

    def time_of(self, index: int) -> float:
        """Rounded, so that it does not depend on where the array happens to start."""
        return round((self.start_s + index / self.rate_hz) * 1e7) / 1e7

    def between(self, from_s: float, to_s: float) -> "Signal":
        """The samples taken from `from_s` up to but not including `to_s`, without a copy."""
        first = max(self.index_at(from_s), 0)
        samples = self.samples[first : max(self.index_at(to_s), first)]
        start_s = self.start_s + first / self.rate_hz
        return Signal(self.name, self.kind, self.rate_hz, samples, start_s=start_s, unit=self.unit)


def check_list(signals: Sequence[Signal]) -> None:
    if isinstance(signals, Signal) or not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("signals must be a list of Signal, such as read_recording(path).signals")


@dataclass(frozen=True)
class Recording:
    """The channels of one file. `start` is None where the file does not say when it was recorded."""

    signals: list[Signal]
    start: datetime | None = None
