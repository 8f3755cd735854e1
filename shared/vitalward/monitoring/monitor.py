"""The monitor: vitals and alarms for each second, from the samples before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vitalward.breathing.warming import warm_up_breathing
from vitalward.heart.recent_beats import NEEDED_S, PIECE_S, RecentBeats
from vitalward.monitoring.calm import kinds_at_rest, was_uneventful
from vitalward.monitoring.conditions import Conditions
from vitalward.monitoring.inputs import check_inputs, monitored
from vitalward.monitoring.limits import Limits, LimitsInForce
from vitalward.monitoring.movement import NO_MOVES, Movement
from vitalward.monitoring.observation import Observation, observe, vitals_of
from vitalward.monitoring.reception import WHOLE, Reception
from vitalward.monitoring.state import MonitorState, MovementState
from vitalward.motion.results import ActivityWindow, BedWindow
from vitalward.signals import TIME_TOLERANCE_S, Signal
from vitalward.vocabulary import Alarm, AlarmKind, Vital

VITALS_EVERY_S = 2
VARIABILITY_EVERY_S = 60
HURRIED_EVERY_S = 6
LONGEST_WINDOW_S = 60  # breathing's


@dataclass(frozen=True)
class Progress:
    vitals: list[Vital]
    alarms: list[Alarm]  # each that was active in the span; of one raised earlier, rely only on kind and cleared_s
    state: dict[str, Any]  # for the next call: a saved MonitorState
    activity: list[ActivityWindow] = field(default_factory=list)  # every 10 s, from an accelerometer
    bed: list[BedWindow] = field(default_factory=list)  # every 10 s, from a bed sensor
    put_off: list[int] = field(default_factory=list)  # seconds whose vitals were left out in a hurry
    has_stirred: bool = False  # a sensor that was calm no longer is: an alarm may be coming
    sources: dict[AlarmKind, str] = field(default_factory=dict)  # of the latest breach of each kind


def measure_vitals(signals: Sequence[Signal]) -> list[Vital]:
    """Each vital sign that the signals can show, every 2 s, and heart rate variability every minute.

    A value uses only samples from before its time. Where there is none, `reason` says why.
    """
    return monitor_recording(signals).vitals


def detect_alarms(signals: Sequence[Signal], limits: Limits | Mapping[str, Any] | None = None) -> list[Alarm]:
    """One alarm for each episode, in the order raised, each from the samples before that moment.

    `limits` replaces some of the defaults: `{"heart_rate": (50, 120), "apnea_s": 30, "bed_exit": True}`.
    """
    return advance(signals, *_checked_span(signals), _timeless(limits), {}, with_vitals=False).alarms


def monitor_recording(signals: Sequence[Signal], limits: Limits | Mapping[str, Any] | None = None) -> Progress:
    """The vitals and the alarms of a whole recording, in one pass."""
    return advance(signals, *_checked_span(signals), _timeless(limits), {})


def advance(
    signals: Sequence[Signal],
    from_s: int,
    to_s: int,
    limits: LimitsInForce,
    state: Mapping[str, Any],
    *,
    with_vitals: bool = True,
    beats: RecentBeats | None = None,
    hurried: bool = False,
    reception: Reception = WHOLE,
) -> Progress:
    """Evaluate the whole seconds t with `from_s < t <= to_s`, going on from `state`, which is `{}` at the start.

    A caller who passes the same `beats` each time needs only LONGEST_WINDOW_S of context, not all of `context_s`.
    For one who is `hurried`, sensors that stay calm are read only at the last reported second, every 6 s before it,
    and at each half minute, whose beats variability needs.
    """
    after = MonitorState.load(state)
    was_resting = set(after.resting)
    watch = _Watch(signals, from_s, limits, after, (beats or RecentBeats()) if with_vitals else None, reception)
    last_reported_s = to_s - to_s % VITALS_EVERY_S
    for second in range(from_s + 1, to_s + 1):
        can_wait = hurried and (last_reported_s - second) % HURRIED_EVERY_S != 0 and second % PIECE_S != 0
        if not watch.step(second, can_wait=can_wait):
            return advance(
                signals, from_s, to_s, limits, state, with_vitals=with_vitals, beats=beats, reception=reception
            )
    start_s = min((signal.start_s for signal in signals), default=0.0) if not state else -math.inf
    alarms = [replace(alarm, onset_s=max(alarm.onset_s, start_s)) for alarm in watch.conditions.episodes.alarms]
    if to_s > from_s:  # a call that covers no second is given no samples, and must forget nothing
        after.movement = watch.movement.state if watch.movement else MovementState()
    windows = (watch.movement.activity, watch.movement.bed_windows) if watch.movement else ([], [])
    has_stirred, sources = not was_resting <= set(after.resting), watch.conditions.episodes.sources
    return Progress(watch.vitals, alarms, after.saved(), *windows, watch.put_off, has_stirred, sources)


class _Watch:
    """One call's way through its seconds. Without `beats` it reports no vitals."""

    def __init__(
        self,
        signals: Sequence[Signal],
        from_s: int,
        limits: LimitsInForce,
        state: MonitorState,
        beats: RecentBeats | None,
        reception: Reception,
    ) -> None:
        self.conditions = Conditions(limits(from_s) if callable(limits) else limits, state, from_s, reception)
        self.movement = Movement.of(signals, state.movement)
        self.vitals: list[Vital] = []
        self.put_off: list[int] = []
        self._signals, self._limits, self._beats, self._state = signals, limits, beats, state

    def step(self, second: int, *, can_wait: bool) -> bool:
        """False if this second shows that those put off before it should have been read."""
        conditions, movement, time_s = self.conditions, self.movement, float(second)
        is_reported = second % VITALS_EVERY_S == 0
        if is_reported and can_wait and self._state.resting and not movement:
            self.put_off.append(second)
            is_reported = False
        if callable(self._limits):
            conditions.limits = self._limits(time_s)
        worn = [signal for signal in self._signals if signal.index_at(time_s) > 0]
        moves = movement.step(time_s) if movement else NO_MOVES
        on_patient = movement.on_patient(worn, time_s) if movement else worn
        seen = observe(on_patient, time_s, self._state.heights, resting=() if is_reported else self._state.resting)
        if is_reported and self.put_off and not was_uneventful(seen, conditions.limits, HURRIED_EVERY_S):
            return False
        if self._beats:
            self._beats.note(worn, second, [] if self._state.heights else seen.pulses)
        conditions.judge(seen, moves)
        if is_reported:
            self._state.resting = kinds_at_rest(seen, conditions)
            self._report(seen, worn, second)
        return True

    def _report(self, seen: Observation, worn: list[Signal], second: int) -> None:
        if self._beats:
            vitals = vitals_of(seen)
            self.vitals += self.movement.qualify(vitals, worn, seen.time_s) if self.movement else vitals
            if second % VARIABILITY_EVERY_S == 0:
                self.vitals += self._beats.variability(worn, second)


def context_s(from_s: int, to_s: int) -> int:
    """How many seconds of history before `from_s` the ticks up to `to_s` need."""
    next_variability_s = (from_s // VARIABILITY_EVERY_S + 1) * VARIABILITY_EVERY_S
    if next_variability_s > to_s:
        return LONGEST_WINDOW_S
    return NEEDED_S - (next_variability_s - from_s)


def warm_up() -> None:
    """Compile the detectors now, so that the first patient does not wait for it."""
    warm_up_breathing()
    times_s = np.arange(30_000) / 100  # five minutes, for variability
    wave = np.sin(np.pi * times_s) ** 40 + np.sin(np.pi * times_s / 2)
    for kinds in (("ecg", "ppg", "effort", "effort"), ("mi", "ppg")):
        advance([Signal(kind, kind, 100.0, wave) for kind in kinds], 299, 300, Limits(), {})


def _timeless(given: Limits | Mapping[str, Any] | None) -> Limits:
    limits = Limits.of(given)
    if limits.bed_exit and limits.bed_exit_hours:
        raise ValueError("signals carry no clock time, so bed_exit_hours cannot apply: leave it out")
    return limits


def _checked_span(signals: Sequence[Signal]) -> tuple[int, int]:
    """The seconds that a recording covers. One odd channel among others gets its reason in the vitals instead."""
    if isinstance(signals, Signal) or not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("signals must be a list of Signal, such as read_recording(path).signals")
    check_inputs(signals)
    used = monitored(signals)
    from_s = math.floor(min((signal.start_s for signal in used), default=0))
    return from_s, math.floor(max((signal.end_s for signal in used), default=0) + TIME_TOLERANCE_S)
