"""What accelerometers and a bed add to each second: activity, falls, and whether anyone is there to be read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vitalward.bed.memory import BedMemory
from vitalward.bed.presence import Bed
from vitalward.bed.signs import find_bed
from vitalward.heart.reading import RATE_WINDOW_S, RECENT_S
from vitalward.monitoring.episodes import Breach
from vitalward.monitoring.state import MovementState
from vitalward.motion.accelerometer import GRAVITY_RANGE_G, Accelerometer, find_accelerometers, magnitude
from vitalward.motion.activity import level_of, read_activity
from vitalward.motion.falls import ONE_FALL_S, find_fall, trace_of
from vitalward.motion.results import ON_FOOT, WINDOW_S, ActivityWindow, BedWindow, Presence, Wearer
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import Metric, Reason, Vital

EXCUSED_S = 300  # on foot, sensors may be unreadable for this long before that is a poor signal
WINDED_S = 90  # rest begins as long after being active as that has lasted, or this long
RESTING_G = 0.03  # up to this level of activity, movement spoils nothing
STEPPING_G = 0.07  # the level of the slowest walk
HALVING_G = 0.5  # this much more halves the quality of what is read from the body's own movement, or from light
ECG_HALVING_G = 2.0


@dataclass(frozen=True, slots=True)
class Moves:
    """What the alarm rules need to know of one second."""

    fall: Breach | None = None
    bed_exit: Breach | None = None
    presence: Presence = Presence.UNKNOWN
    unread: Sequence[Signal] = ()  # an empty bed's channels, which must still arrive
    guessed_empty: str = ""  # a bed that cannot tell an exit from a collapse
    unreadable: Sequence[str] = ()  # accelerometers on which a fall would go unseen
    on_foot: bool = False
    shaken: frozenset[str] = frozenset()  # coils on which steps, or a movement in bed, could pass for the last beats
    moving: Sequence[Signal] = ()  # the axes of an accelerometer that has shown steps within a rate's window
    is_active: bool = False  # or has been so lately that the pulse may still be high


NO_MOVES = Moves()


class Movement:
    """Follows one patient from second to second. It moves `state` on, and drops from it the sensors that are gone."""

    def __init__(self, sensors: list[Accelerometer], bed: list[Signal], coils: list[str], state: MovementState) -> None:
        self.activity: list[ActivityWindow] = []
        self.bed_windows: list[BedWindow] = []
        self._sensors, self._coils, self._state = sensors, frozenset(coils), state
        self._readable = [sensor for sensor in sensors if not sensor.is_too_slow]
        self._bed = Bed(bed, state.bed) if bed else None
        state.wearer = {sensor.source: state.wearer.get(sensor.source) or Wearer() for sensor in sensors}

    @classmethod
    def of(cls, signals: Sequence[Signal], state: MovementState) -> "Movement | None":
        """None for a patient with neither an accelerometer nor a bed sensor."""
        sensors, bed = find_accelerometers(signals), find_bed(signals)
        if not (sensors or bed):
            return None
        return cls(sensors, bed, [signal.name for signal in signals if signal.kind is SignalKind.MI], state)

    @property
    def state(self) -> MovementState:
        worn = self._state if self._sensors else MovementState()
        return replace(worn, bed=self._bed.state if self._bed else BedMemory())

    def step(self, time_s: float) -> Moves:
        moves = self._follow_trunk(time_s) if self._sensors else NO_MOVES
        bed = self._bed
        if bed is None or bed.channels[0].index_at(time_s) <= 0:
            return moves
        bed.step(time_s)
        if time_s % WINDOW_S == 0:
            self.bed_windows.append(bed.close_window(time_s))
        left = None if bed.left_s is None else Breach(None, None, self._bed_source, bed.left_s)
        guessed = self._bed_source if bed.presence is Presence.EMPTY and bed.state.is_high_passed else ""
        unread = bed.channels if bed.presence is Presence.EMPTY else ()
        return replace(
            moves,
            bed_exit=left,
            guessed_empty=guessed,
            presence=bed.presence,
            unread=unread,
            shaken=self._shaken(time_s, RECENT_S),
        )

    def on_patient(self, worn: list[Signal], time_s: float) -> list[Signal]:
        """The signals without what the bed showed while it was empty."""
        if self._bed is None:
            return worn
        parts = [] if self._bed.presence is Presence.EMPTY else self._bed.occupied_part(time_s)
        own = {channel.name: None for channel in self._bed.channels} | {part.name: part for part in parts}
        return [kept for signal in worn if (kept := own.get(signal.name, signal))]

    def qualify(self, vitals: list[Vital], worn: Sequence[Signal], time_s: float) -> list[Vital]:
        """Lower the quality of what movement disturbs, and name movement or an empty bed where there is no value."""
        if vitals and (excess_g := self._level_g(time_s, RATE_WINDOW_S) - RESTING_G) > 0:
            leads = {signal.name for signal in worn if signal.kind in (SignalKind.ECG, SignalKind.RR_INTERVAL)}
            vitals = [_disturbed(vital, excess_g, leads) for vital in vitals]
        if shaken := self._shaken(time_s, RATE_WINDOW_S):
            vitals = [_withheld(vital, shaken) for vital in vitals]
        if self._bed and self._bed.presence is Presence.EMPTY:
            unmeasured = [m for m in (Metric.HEART_RATE, Metric.RESPIRATION_RATE) if all(v.metric != m for v in vitals)]
            vitals = vitals + [Vital(time_s, m, None, 0.0, self._bed_source, Reason.BED_EMPTY) for m in unmeasured]
        return vitals

    @property
    def _bed_source(self) -> str:
        return "+".join(channel.name for channel in self._bed.channels) if self._bed else ""

    def _shaken(self, time_s: float, within_s: float) -> frozenset[str]:
        if self._coils and max(self._level_g(time_s, span_s) for span_s in (1.0, within_s)) > STEPPING_G:
            return self._coils
        moved = self._bed.channels if self._bed and self._bed.calm_s < within_s else ()
        return frozenset(channel.name for channel in moved)

    def _follow_trunk(self, time_s: float) -> Moves:
        state = self._state
        sensors = [sensor for sensor in self._sensors if sensor.axes[0].index_at(time_s) > 0]
        if time_s % WINDOW_S == 0 and (window := read_activity(sensors, time_s, state.wearer)):
            self.activity.append(window)
            state.on_foot_s = min(state.on_foot_s, EXCUSED_S) + WINDOW_S if window.activity in ON_FOOT else 0
        unreadable = [source for source, memory in state.wearer.items() if memory.unread_s]
        is_same_fall = state.since_fall_s is not None and state.since_fall_s < ONE_FALL_S
        state.since_fall_s = (state.since_fall_s or 0) + 1 if is_same_fall else None
        fall = None if is_same_fall else self._new_fall(time_s)
        on_foot = 0 < state.on_foot_s <= EXCUSED_S
        is_moving = self._level_g(time_s, RECENT_S) > STEPPING_G
        state.winded_s = min(state.winded_s + 1, WINDED_S) if is_moving else max(state.winded_s - 1, 0)
        has_moved = is_moving or (state.winded_s and self._level_g(time_s, RATE_WINDOW_S) > STEPPING_G)
        return Moves(
            fall,
            unreadable=unreadable,
            on_foot=on_foot,
            shaken=self._shaken(time_s, RECENT_S),
            moving=self._readable[0].axes if has_moved else (),
            is_active=state.winded_s > 0,
        )

    def _new_fall(self, time_s: float) -> Breach | None:
        for sensor in self._readable:
            if sensor.axes[0].index_at(time_s) > 0 and (fall := find_fall(sensor, time_s)):
                self._state.since_fall_s = 0
                return Breach(fall.peak_g, None, sensor.source, time_s - fall.time_s, trace_of(sensor, fall))
        return None

    def _level_g(self, time_s: float, span_s: float) -> float:
        for sensor in self._readable:
            sizes_g = magnitude(sensor.window(time_s - span_s, time_s))
            sizes_g = sizes_g[~np.isnan(sizes_g)]
            if len(sizes_g) and GRAVITY_RANGE_G[0] < sizes_g.sum() / len(sizes_g) < GRAVITY_RANGE_G[1]:
                return level_of(sizes_g)
        return 0.0


def _withheld(vital: Vital, shaken: frozenset[str]) -> Vital:
    if vital.metric is Metric.HEART_RATE and shaken.issuperset(vital.source.split("+")):
        return replace(vital, value=None, quality=0.0, reason=Reason.ARTEFACT)
    return vital


def _disturbed(vital: Vital, excess_g: float, leads: set[str]) -> Vital:
    from_leads = vital.metric is Metric.HEART_RATE and leads.issuperset(vital.source.split("+"))
    if vital.value is None:
        unexplained = vital.reason in (Reason.NO_BEATS, Reason.NO_BREATHS) and not from_leads
        return replace(vital, reason=Reason.ARTEFACT) if unexplained and excess_g > RESTING_G else vital
    return replace(
        vital, quality=round(vital.quality / (1 + excess_g / (ECG_HALVING_G if from_leads else HALVING_G)), 3)
    )
