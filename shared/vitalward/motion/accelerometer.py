"""Three axes read as one sensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vitalward.signals import LOWEST_RATES_HZ, Samples, Signal, SignalKind

GRID_HZ = 25.0  # steps and posture need no more
GRAVITY_RANGE_G = (0.4, 2.5)  # what a worn sensor shows most of the time, even if it is badly calibrated
METRES_PER_G = 9.81  # a second, each second


@dataclass(frozen=True, slots=True)
class Accelerometer:
    axes: Sequence[Signal]

    @property
    def source(self) -> str:
        return "+".join(axis.name for axis in self.axes)

    @property
    def rate_hz(self) -> float:
        return self.axes[0].rate_hz

    @property
    def is_too_slow(self) -> bool:
        return self.axes[0].is_too_slow

    def first_sample_s(self, from_s: float) -> float:
        """When the first sample of a window from `from_s` was taken."""
        return self.axes[0].start_s + self.axes[0].index_at(from_s) / self.rate_hz

    def window(self, from_s: float, to_s: float) -> Samples:
        """Three rows. All three are NaN where one is missing, and where all are 0, as some devices fill their gaps."""
        count = self.axes[0].index_at(to_s) - self.axes[0].index_at(from_s)
        values = np.empty((3, count))
        for number, axis in enumerate(self.axes):
            first = axis.index_at(from_s)
            if 0 <= first <= len(axis.samples) - count:
                values[number] = axis.samples[first : first + count]
            else:
                part = axis.samples[max(first, 0) : max(first + count, 0)]
                values[number] = np.nan
                values[number, max(-first, 0) :][: len(part)] = part
        power = np.einsum("ij,ij->j", values, values)
        if count and not 0 < power.min() <= power.max() < np.inf:
            values[:, ~(np.isfinite(power) & (power > 0))] = np.nan
        return values

    def coarse_window(self, from_s: float, to_s: float) -> tuple[Samples, float]:
        """The same, averaged down to about GRID_HZ, with its rate."""
        size = max(int(self.rate_hz / GRID_HZ + 0.1), 1)
        return block_means(self.window(from_s, to_s), size), self.rate_hz / size

    def check(self) -> None:
        """Refuse a recording that cannot be a worn sensor's, in g."""
        if self.is_too_slow:
            lowest_hz = LOWEST_RATES_HZ[SignalKind.ACCELERATION]
            raise ValueError(f"{self.source}: {self.rate_hz:g} Hz is too slow: it takes {lowest_hz:g} Hz or more")
        sizes = magnitude(self.window(self.axes[0].start_s, self.axes[0].end_s))
        sizes = sizes[np.isfinite(sizes)]
        if len(sizes) < 2 * self.rate_hz:  # so short a stretch may be all impact
            return
        usual = float(np.median(sizes))
        if usual < GRAVITY_RANGE_G[0]:
            raise ValueError(f"{self.source}: its usual size is {usual:.2g}, not 1 g: pass acceleration with gravity")
        if usual > GRAVITY_RANGE_G[1]:
            cure = "divide m/s² by 9.81" if 7 < usual < 13 else "scale counts or mg to g, and take off any offset"
            raise ValueError(f"{self.source}: its usual size is {usual:.4g}, not 1 g: {cure}")


def find_accelerometers(signals: Sequence[Signal]) -> list[Accelerometer]:
    """Each three acceleration channels of one rate, in the order given."""
    found, waiting = [], dict[float, list[Signal]]()
    for signal in signals:
        if signal.kind is SignalKind.ACCELERATION:
            axes = waiting.setdefault(signal.rate_hz, [])
            axes.append(signal)
            if len(axes) == 3:
                found.append(Accelerometer(waiting.pop(signal.rate_hz)))
    return found


def magnitude(values: Samples) -> Samples:
    sizes: Samples = np.sqrt(np.einsum("i...,i...->...", values, values))
    return sizes


def block_means(values: Samples, size: int) -> Samples:
    """The mean of each `size` columns of three rows, over those that are there. NaN if half or more are missing."""
    if size == 1:
        return values
    starts = np.arange(0, values.shape[1] // size * size, size)
    values = values[:, : len(starts) * size]
    means: Samples = np.add.reduceat(values, starts, axis=1) / size
    if not math.isnan(means.sum()):
        return means
    there = ~np.isnan(values[0])
    counts = np.add.reduceat(there, starts, dtype=np.float64)
    sums = np.add.reduceat(np.where(there, values, 0.0), starts, axis=1)
    return np.asarray(sums / np.where(counts > size / 2, counts, np.nan))


def angles_deg(directions: Samples, other: Samples) -> Samples:
    """From each column to one vector."""
    cosines = other @ directions / (magnitude(directions) * (math.hypot(*other) * (1 + 1e-9)) + 1e-12)
    return np.asarray(np.degrees(np.arccos(cosines)))
