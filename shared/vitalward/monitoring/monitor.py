"""The monitor: vitals and alarms for each second, from the samples before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vitalward.heart.rhythm import WINDOW_S, read_pulse
from vitalward.monitoring.episodes import Breach, Episodes
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.results import Alarm, AlarmKind, Metric, Reason, Vital
from vitalward.signals import Signal, SignalKind


@dataclass(frozen=True)
class Progress:
    vitals: list[Vital]
    alarms: list[Alarm]
    state: dict[str, Any]


def advance(signals: Sequence[Signal], from_s: int, to_s: int, limits: Limits, state: Mapping[str, Any]) -> Progress:
    """Evaluate the whole seconds t with `from_s < t <= to_s`."""
    episodes = Episodes(state.get("episodes", {}), from_s)
    vitals = []
    for t in range(from_s + 1, to_s + 1):
        readings = [read_pulse(signal, t) for signal in signals if signal.kind is SignalKind.ECG]
        if not readings:
            continue
        best = max(readings, key=lambda reading: reading.quality)
        if t % 2 == 0:
            vitals.append(Vital(float(t), Metric.HEART_RATE, best.rate, best.quality, best.source, best.reason))
        pause_s = best.pause_s or 0.0
        stop = Breach(pause_s, limits.asystole_s, best.source, pause_s) if pause_s >= limits.asystole_s else None
        episodes.step(AlarmKind.ASYSTOLE, t, stop, well=best.rate is not None)
        low, high = limits.heart_rate[0] or 0.0, limits.heart_rate[1] or math.inf
        slowest, fastest = best.recent_rates or (math.nan, math.nan)
        slow = Breach(fastest, low, best.source, 3) if fastest < low else None
        fast = Breach(slowest, high, best.source, 3) if slowest > high else None
        episodes.step(AlarmKind.BRADYCARDIA, t, slow, well=slowest > low + 2)
        episodes.step(AlarmKind.TACHYCARDIA, t, fast, well=fastest < high - 3)
        lost = Breach(None, None, best.source, 1) if best.reason is Reason.MISSING_SAMPLES else None
        episodes.step(AlarmKind.SIGNAL_LOST, t, lost, well=lost is None)
    return Progress(vitals, episodes.alarms, {"episodes": episodes.state})


def context_s(from_s: int, to_s: int) -> int:
    """How many seconds of history before `from_s` the ticks up to `to_s` need."""
    return WINDOW_S


def measure_vitals(signals: Sequence[Signal]) -> list[Vital]:
    """Every vital sign that the signals allow, each 2 s, from past samples only."""
    return _whole(signals, Limits()).vitals


def detect_alarms(signals: Sequence[Signal], limits: Limits | Mapping[str, Any] | None = None) -> list[Alarm]:
    """One alarm for each episode, from past samples only."""
    return _whole(signals, Limits.of(limits)).alarms


def warm_up() -> None:
    """Compile the detectors now, so that the first patient does not wait for it."""
    measure_vitals([Signal("ecg", "ecg", 250.0, np.arange(3000) % 200 == 0)])


def _whole(signals: Sequence[Signal], limits: Limits) -> Progress:
    from_s = math.floor(min((signal.start_s for signal in signals), default=0))
    return advance(signals, from_s, math.floor(max((signal.end_s for signal in signals), default=0)), limits, {})
