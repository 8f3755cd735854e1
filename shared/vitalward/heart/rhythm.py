"""What one channel says about the heart at one moment."""

from dataclasses import dataclass

import numpy as np

from vitalward.heart.beats import find_qrs
from vitalward.monitoring.results import Reason
from vitalward.signals import Signal

WINDOW_S = 20


@dataclass(frozen=True, slots=True)
class PulseReading:
    source: str
    rate: float | None = None
    quality: float = 0.0
    reason: Reason | None = None
    recent_rates: tuple[float, float] | None = None
    pause_s: float | None = None


def read_pulse(signal: Signal, time_s: float) -> PulseReading:
    window = signal.between(time_s - WINDOW_S, time_s)
    if window.end_s < time_s - 1 or not np.isfinite(window.samples[-int(window.rate_hz) - 1 :]).any():
        return PulseReading(signal.name, reason=Reason.MISSING_SAMPLES)
    train = find_qrs(np.ascontiguousarray(window.samples), window.rate_hz)
    ages = time_s - window.start_s - train.times_s
    if train.quiet_s > 3:
        return PulseReading(signal.name, reason=Reason.NO_BEATS, pause_s=train.quiet_s)
    inside = ages < 10
    if window.start_s > time_s - 9.9 or inside.sum() < 3:
        return PulseReading(signal.name, reason=Reason.NOT_ENOUGH_DATA, pause_s=train.quiet_s)
    if train.trust[inside][1:].min() < 0.5:
        return PulseReading(signal.name, reason=Reason.ARTEFACT)
    intervals = -np.diff(ages)[-max(int((ages < 5).sum()), 3) :]
    rates = 60 / float(intervals.mean()), 60 / float(np.median(intervals))
    rate = -60 / float(np.diff(ages[inside]).mean())
    quality = float(train.trust[inside][1:].mean())
    return PulseReading(signal.name, rate, quality, None, (min(rates), max(rates)), train.quiet_s)
