"""The monitor: vitals and alarms for each second, from the samples before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vitalward.arrhythmia import variability as hrv
from vitalward.arrhythmia import ventricular
from vitalward.arrhythmia.stage import UsualBeats
from vitalward.breathing.warming import warm_up_breathing
from vitalward.coils.beats import warm_up_coils
from vitalward.heart.reading import rate_bounds
from vitalward.heart.rhythm import DETECTORS, read_waveform
from vitalward.heart.stage import SETTLES_EVERY_S
from vitalward.monitoring.conditions import Conditions
from vitalward.monitoring.inputs import check_inputs, monitored
from vitalward.monitoring.limits import Limits, LimitsInForce
from vitalward.monitoring.movement import NO_MOVES, Movement
from vitalward.monitoring.observation import observe, vitals_of
from vitalward.monitoring.pieces import timed_pieces, variability, window_pieces
from vitalward.monitoring.reception import WHOLE, Reception
from vitalward.monitoring.remembering import remember
from vitalward.monitoring.rhythms import atrial_fibrillation, learn_first_beats, note_ventricular
from vitalward.monitoring.stages import Stages
from vitalward.monitoring.state import MonitorState, MovementState
from vitalward.motion.results import ActivityWindow, BedWindow
from vitalward.pieces import SETTLED_AFTER_S
from vitalward.signals import TIME_TOLERANCE_S, Signal, check_list
from vitalward.vocabulary import PIECE_S, Alarm, AlarmKind, Piece, Vital

VITALS_EVERY_S = SETTLES_EVERY_S
VARIABILITY_EVERY_S = 60
LONGEST_WINDOW_S = 60  # breathing's
CONTEXT_S = hrv.WINDOW_S + 90  # the oldest sample that can change a result, by way of the beats' levels and shapes


@dataclass(slots=True)
class Progress:
    vitals: list[Vital] = field(default_factory=list)
    # Each that was active in the span. Of one raised earlier, rely only on kind and cleared_s.
    alarms: list[Alarm] = field(default_factory=list)
    state: dict[str, Any] = field(default_factory=dict)  # for the next call: a saved MonitorState
    pieces: list[Piece] = field(default_factory=list)  # a later one of the same source and end replaces an earlier
    activity: list[ActivityWindow] = field(default_factory=list)  # every 10 s, from an accelerometer
    bed: list[BedWindow] = field(default_factory=list)  # every 10 s, from a bed sensor
    sources: dict[AlarmKind, str] = field(default_factory=dict)  # of the latest breach of each kind


def measure_vitals(signals: Sequence[Signal]) -> list[Vital]:
    """Each vital sign that the signals can show, every 2 s, and heart rate variability every minute.

    A value uses only samples from before its time. Where there is none, `reason` says why.
    """
    return advance(signals, *_checked_span(signals), None, {}, with_pieces=False).vitals


def detect_alarms(signals: Sequence[Signal], limits: Limits | Mapping[str, Any] | None = None) -> list[Alarm]:
    """One alarm for each episode, in the order raised, each from the samples before that moment.

    `limits` replaces some of the defaults: `{"heart_rate": (50, 120), "apnea_s": 30, "bed_exit": True}`,
    or `{"preset": "home"}`.
    """
    return advance(signals, *_checked_span(signals), _timeless(limits), {}, with_vitals=False).alarms


def monitor_recording(signals: Sequence[Signal], limits: Limits | Mapping[str, Any] | None = None) -> Progress:
    """The vitals and the alarms of a whole recording, in one pass."""
    return advance(signals, *_checked_span(signals), _timeless(limits), {}, is_last=True)


def advance(
    signals: Sequence[Signal],
    from_s: int,
    to_s: int,
    limits: LimitsInForce | None,
    state: Mapping[str, Any],
    *,
    stages: Stages | None = None,
    reception: Reception = WHOLE,
    with_vitals: bool = True,
    with_pieces: bool = True,
    is_last: bool = False,
) -> Progress:
    """Evaluate the whole seconds t with `from_s < t <= to_s`, going on from `state`, which is `{}` at the start.

    A caller who keeps the `stages` needs only LONGEST_WINDOW_S of earlier samples, and another CONTEXT_S.
    With no `limits` there are no alarms. The span that `is_last` also gives the pieces that are unfinished.
    """
    after, progress = MonitorState.load(state), Progress()
    stages = stages or _run_up(signals, from_s, after.heights)
    conditions = limits and Conditions(limits(from_s) if callable(limits) else limits, after, from_s, reception)
    movement, on_patient = Movement.of(signals, after.movement), []
    for second in range(from_s + 1, to_s + 1):
        time_s, is_reported = float(second), second % VITALS_EVERY_S == 0
        moves = movement.step(time_s) if movement else NO_MOVES
        if conditions and callable(limits):
            conditions.episodes.limits = limits(time_s)
        is_judged = conditions and (is_reported or not after.is_clear)
        if conditions and not is_judged:
            conditions.pass_over(time_s, moves)
        if not (is_reported or is_judged or (is_last and second == to_s)):
            continue
        worn = [signal for signal in signals if signal.index_at(time_s) > 0]
        on_patient = movement.on_patient(worn, time_s) if movement else worn
        seen = observe(on_patient, time_s, stages, after, moves.moving)
        note_ventricular(seen, stages.beats, after, reception)
        if is_reported:
            remember(seen, after)
            learn_first_beats(seen, stages.beats, after.usual_beats)
        if conditions and is_judged:
            conditions.judge(seen, moves)
        if second % PIECE_S == SETTLED_AFTER_S:
            progress.pieces += _settle(worn, stages, after.usual_beats, second) * (with_pieces and with_vitals)
            if conditions:
                conditions.judge_atria(time_s, atrial_fibrillation(stages.pieces, second - SETTLED_AFTER_S))
        if not (is_reported and with_vitals):
            continue
        vitals = vitals_of(seen)
        progress.vitals += movement.qualify(vitals, worn, time_s) if movement else vitals
        if second % VARIABILITY_EVERY_S == 0:
            progress.vitals += variability(worn, [*stages.pieces, *timed_pieces(worn, stages.beats, second)], second)
        if second % PIECE_S == stages.pieces_after_s and with_pieces:
            end_s = second - stages.pieces_after_s
            timed = [*stages.pieces, *timed_pieces(worn, stages.beats, end_s + PIECE_S)]
            progress.pieces += window_pieces(on_patient, timed, end_s, end_s + SETTLED_AFTER_S)

    if is_last:
        ends_s = range((to_s - SETTLED_AFTER_S) // PIECE_S * PIECE_S + PIECE_S, to_s + PIECE_S, PIECE_S)
        last = [
            piece
            for end_s in ends_s
            for piece in timed_pieces(on_patient, stages.beats, end_s, dict(after.usual_beats))
        ]
        progress.pieces += last
        for end_s in ends_s:
            progress.pieces += window_pieces(on_patient, [*stages.pieces, *last], end_s, to_s)
    if conditions:
        start_s = min((signal.start_s for signal in signals), default=0.0) if not state else -math.inf
        progress.alarms = [replace(alarm, onset_s=max(alarm.onset_s, start_s)) for alarm in conditions.episodes.alarms]
        progress.sources = conditions.episodes.sources
    if to_s > from_s:  # a call that covers no second is given no samples, and must forget nothing
        after.movement = movement.state if movement else MovementState()
    if movement:
        progress.activity, progress.bed = movement.activity, movement.bed_windows
    progress.state = after.saved()
    return progress


def _settle(signals: Sequence[Signal], stages: Stages, usual: UsualBeats, second: int) -> list[Piece]:
    settled = list(timed_pieces(signals, stages.beats, second - SETTLED_AFTER_S, usual))
    stages.pieces = [piece for piece in stages.pieces if piece.end_s > second - hrv.WINDOW_S] + settled
    return settled


def _run_up(signals: Sequence[Signal], until_s: int, known_heights: Mapping[str, float]) -> Stages:
    """The stages as they would be, had they followed the signals up to here."""
    stages, usual = Stages(), UsualBeats()
    first_s = max(math.floor(min((signal.start_s for signal in signals), default=until_s)), until_s - CONTEXT_S)
    for second in range(first_s + first_s % SETTLES_EVERY_S, until_s + 1, SETTLES_EVERY_S):
        for signal in signals:
            if signal.kind in DETECTORS:
                read_waveform(signal, float(second), stages.beats[signal.name], known_heights.get(signal.name, 0.0))
        if second % PIECE_S == SETTLED_AFTER_S:
            _settle(signals, stages, usual, second)
    return stages


def warm_up() -> None:
    """Compile the detectors now, so that the first patient does not wait for it."""
    times_s = np.arange(30_400) / 100  # five minutes, for variability
    wave = np.sin(np.pi * times_s) ** 40 + np.sin(np.pi * times_s / 2)
    stopped = np.where(times_s < 10, wave, times_s / 1000)
    advance([Signal(kind, kind, 100.0, stopped) for kind in ("ecg", "ppg")], 14, 15, Limits(), {})
    for kinds in (("ecg",), ("ecg", "ppg", "effort", "effort", "rr_interval"), ("mi", "ppg")):
        advance([Signal(kind, kind, 100.0, wave) for kind in kinds], 299, 304, Limits(), {}, is_last=True)
    rate_bounds(np.ones(4))
    ventricular.warm_up()
    warm_up_windows()


def warm_up_windows() -> None:
    """The half that `warm_up` does last, so that another process can have it cached by then."""
    warm_up_breathing()
    warm_up_coils()


def _timeless(given: Limits | Mapping[str, Any] | None) -> Limits:
    limits = Limits.of(given)
    if limits.bed_exit and limits.bed_exit_hours:
        raise ValueError("signals carry no clock time, so bed_exit_hours cannot apply: leave it out")
    return limits


def _checked_span(signals: Sequence[Signal]) -> tuple[int, int]:
    """The seconds that a recording covers. One odd channel among others gets its reason in the vitals instead."""
    check_list(signals)
    check_inputs(signals)
    used = monitored(signals)
    from_s = math.floor(min((signal.start_s for signal in used), default=0))
    return from_s, math.floor(max((signal.end_s for signal in used), default=0) + TIME_TOLERANCE_S)
