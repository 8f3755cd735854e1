"""The last two seconds of a bed sensor, split into level, slow movement, pulse and noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from vitalward.signals import Samples, Signal, SignalKind

CHANNELS = ("magnitude", "phase")
SIGNS_S = 2  # holds a beat of the slowest heart, and leaves time to tell of an exit within 5 s
GRID_HZ = 25.0
LEAST_COVERAGE = 0.8
_PULSE_TERMS = slice(4, 14)  # 1 to 3.5 Hz
_SWING_PER_RMS = 4.0  # makes the usual swing of 2 s about the depth of a breath

Pair = list[float]  # for magnitude and phase


@dataclass(frozen=True, slots=True)
class Signs:
    """Bend, pulse and noise are scaled so that white noise makes them equal."""

    level: Pair
    swing: Pair
    bend: Pair  # the swing without its straight part, which drift has too
    pulse: Pair
    noise: Pair
    agreement: float  # the correlation of the two pulses, which a heartbeat has and noise has not


def find_bed(signals: Sequence[Signal]) -> list[Signal]:
    """The magnitude and the phase of a bed sensor, or nothing."""
    coils = {s.name.lower(): s for s in signals if s.kind is SignalKind.MI and not s.is_too_slow}
    return [coils[name] for name in CHANNELS] if CHANNELS[0] in coils and CHANNELS[1] in coils else []


def read_signs(bed: Sequence[Signal], time_s: float) -> Signs | None:
    """None where samples are missing, or both channels are stuck: even an empty bed has noise."""
    columns, pulses = [], []
    for channel in bed:
        values = _on_grid(channel, time_s)
        if values is None:
            return None
        basis, weights = _basis(len(values))
        level = float(values.sum()) / len(values)
        stuck = values[0] == values[-1] and not np.ptp(values)
        terms = basis @ (values - level) * (not stuck)
        columns.append([level, *np.sqrt(weights @ terms**2).tolist()])
        pulses.append(terms[_PULSE_TERMS])
    levels, swing, bend, pulse, noise = map(list, zip(*columns, strict=True))
    agreement = float(pulses[0] @ pulses[1]) / (len(pulses[0]) * pulse[0] * pulse[1] or 1.0)
    return Signs(levels, swing, bend, pulse, noise, agreement) if any(noise) else None


def _on_grid(channel: Signal, time_s: float) -> Samples | None:
    size, end = max(int(channel.rate_hz / GRID_HZ), 1), channel.index_at(time_s)
    count = int(SIGNS_S * channel.rate_hz / size)
    samples = channel.samples[max(end - count * size, 0) : max(end, 0)]
    if len(samples) < count * size:
        return None
    values: Samples = samples.reshape(count, size).sum(axis=1) / size
    if np.isfinite(values.sum()):
        return values
    there = np.isfinite(samples)
    if there.mean() < LEAST_COVERAGE:
        return None
    bridged = np.interp(np.arange(len(samples)), np.flatnonzero(there), samples[there])
    return np.asarray(bridged.reshape(count, size).mean(axis=1))


@cache
def _basis(count: int) -> tuple[Samples, Samples]:
    """Orthonormal rows, and the weights that sum their squares into the four sizes.

    Polynomials up to the third degree come first, so that a breath does not leak into the cosines that follow.
    """
    position = (np.arange(count) + 0.5) / count
    waves = [(position - 0.5) ** k if k < 4 else np.cos(np.pi * k * position) for k in range(count)]
    weights = np.zeros((4, count))
    for row, terms in zip(
        weights, (slice(1, 4), slice(2, 4), _PULSE_TERMS, slice(max(count // 2, 14), None)), strict=True
    ):
        row[terms] = 1 / len(row[terms])
    weights[0] *= 3 * _SWING_PER_RMS**2 / count
    return np.linalg.qr(np.transpose(waves))[0].T, weights
