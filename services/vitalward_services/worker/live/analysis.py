"""One patient's turn: the seconds that the plan names, and the rows that come of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from uuid import UUID

import structlog

from vitalward.monitoring import monitor
from vitalward.monitoring.conditions import is_excusing
from vitalward.monitoring.coverage import MEASURABLE
from vitalward.monitoring.isolation import without_failing
from vitalward.monitoring.limits import limits_in_force
from vitalward.monitoring.reception import Reception
from vitalward.monitoring.state import MonitorState
from vitalward.shirt.coils import is_shirt
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import Piece
from vitalward.wire import US_PER_S
from vitalward.wire.timeline.present import Key, Plan, Step, plan_advance
from vitalward.wire.timeline.stretches import SLOW_US, Span
from vitalward_services.store import samples
from vitalward_services.store.conditions import LIVE_AGE_S, ClearedReason, Finder
from vitalward_services.store.live_state import ABOUT_SENSORS, tracks_of
from vitalward_services.store.vitals import Measured
from vitalward_services.worker import results
from vitalward_services.worker.live.context import Context
from vitalward_services.worker.shirts.live import ShirtStep

log = structlog.get_logger()


@dataclass
class Turn:
    patient_id: UUID
    cursor_s: int | None
    state: dict[str, Any]
    latest: dict[str, Any]
    limits: dict[str, Any]
    time_zone: str
    worn: Mapping[str, Mapping[str, str]]  # the channels of each device worn now
    alarming: dict[str, str]  # the source of each kind that has an open condition
    span_ids: list[int]
    waited_s: float
    plan: Plan
    context: Context
    raised: dict[str, dict[str, Any]] = field(default_factory=dict)  # the rows of those opened in this turn

    @property
    def variability_at_s(self) -> int | None:
        """The first second of this turn that has it, if one does."""
        at_s = (self.plan.from_s // monitor.VARIABILITY_EVERY_S + 1) * monitor.VARIABILITY_EVERY_S
        return at_s if at_s <= self.plan.to_s else None


@dataclass
class Findings:
    vitals: list[Measured] = field(default_factory=list)
    activity: list[dict[str, Any]] = field(default_factory=list)
    bed: list[dict[str, Any]] = field(default_factory=list)
    raised: list[dict[str, Any]] = field(default_factory=list)
    ended: list[tuple[UUID, str, datetime, ClearedReason | None]] = field(default_factory=list)
    blamed: list[tuple[UUID, str, str]] = field(default_factory=list)  # the new source of an open technical condition
    shirt_steps: list[ShirtStep] = field(default_factory=list)
    pieces: list[tuple[UUID, int, Piece]] = field(default_factory=list)


def plan_turn(
    cursor_s: int | None,
    state: Mapping[str, Any],
    tracks: Mapping[str, Any],
    spans: Sequence[Span],
    worn: Collection[str],
) -> Plan:
    """From what the last turn saved."""
    is_urgent = any(span.chunk_us > SLOW_US for span in spans) and is_excusing(MonitorState.load(state))
    return plan_advance(cursor_s, tracks_of(tracks), spans, worn, is_urgent=is_urgent)


def analyse(turn: Turn, findings: Findings) -> None:
    """Move the turn's state on, and add to the findings."""
    patient_id, plan, origin_s = turn.patient_id, turn.plan, turn.context.origin_s
    if plan.after_silence and turn.cursor_s is not None:
        last_seen = results.moment(turn.cursor_s, 0)
        findings.ended += [(patient_id, kind, last_seen, ClearedReason.DATA_ENDED) for kind in turn.alarming]
        turn.state, turn.alarming = {}, {}
    if plan.to_s == plan.from_s:
        return
    for step in plan.steps:
        by_key = turn.context.signals(step)
        named = dict(zip(by_key, samples.named_apart(by_key.values()), strict=True))
        progress = _advance(turn, step, named)
        _note_measurements(turn, progress, findings)
        shifts_us = {signal.name: step.shifts_us[key] for key, signal in named.items()}
        _note_alarms(turn, progress, shifts_us, findings)
        # A channel that is read at other times than its own leaves its beats to the batch queue.
        own = [piece for piece in progress.pieces if not shifts_us.get(piece.source.split("+")[0])]
        findings.pieces += [(patient_id, origin_s, piece) for piece in own]
    shirts = {
        UUID(device): [signal for key, signal in by_key.items() if key[0] == device]
        for device, channels in turn.worn.items()
        if is_shirt(channels)
    }
    if shirts:
        findings.shirt_steps.append(
            ShirtStep(patient_id, origin_s, shirts, plan.from_s - origin_s, plan.to_s - origin_s)
        )


def _advance(turn: Turn, step: Step, signals: Mapping[Key, Signal]) -> monitor.Progress:
    plan, context, origin_s = turn.plan, turn.context, turn.context.origin_s
    # A lead that seemed to be behind would let an old pulse elsewhere excuse its silence.
    leads = [key for key, signal in signals.items() if signal.kind is SignalKind.ECG]
    lags_us = plan.lags_us(step, leads)
    lags_s = {signals[key].name: lag_us / US_PER_S for key, lag_us in lags_us.items() if key in signals}
    overdue = {signal.name for key, signal in signals.items() if key in plan.overdue}
    context.stages.beats = {signal.name: context.stage(key) for key, signal in signals.items()}

    def advance(used: list[Signal], failed: list[str]) -> monitor.Progress:
        return monitor.advance(
            used,
            step.from_s - origin_s,
            step.to_s - origin_s,
            limits_in_force(turn.limits, turn.time_zone, origin_s),
            turn.state,
            stages=context.stages,
            reception=Reception(lags_s, overdue, failed),
        )

    progress, errors = without_failing(advance, list(signals.values()))
    for name in errors.keys() - context.failed:
        log.error("a channel's live analysis failed", patient_id=turn.patient_id, channel=name, exc_info=errors[name])
        context.failed.add(name)
    turn.state = progress.state
    return progress


def _note_measurements(turn: Turn, progress: monitor.Progress, findings: Findings) -> None:
    patient_id, origin_s = turn.patient_id, turn.context.origin_s
    findings.vitals.append(Measured(patient_id, origin_s, progress.vitals))
    findings.activity += results.window_rows(patient_id, origin_s, progress.activity)
    findings.bed += results.window_rows(patient_id, origin_s, progress.bed)

    for vital in {vital.metric: vital for vital in progress.vitals if vital.metric in MEASURABLE}.values():
        time_s = origin_s + round(vital.time_s)
        turn.latest[vital.metric] = {
            "time": time_s,
            "value": vital.value,
            "quality": vital.quality,
            "source": vital.source,
            "reason": vital.reason,
            "heard_s": turn.plan.heard_us / US_PER_S - (turn.plan.to_s - time_s),  # by the server's clock
            "furthest_s": max(time_s, turn.latest.get(vital.metric, {}).get("furthest_s", 0)),
        }


def _note_alarms(turn: Turn, progress: monitor.Progress, shifts_us: Mapping[str, int], findings: Findings) -> None:
    """Onset and end are given by the clock of the channel that showed it, as its waveform is."""
    patient_id, origin_s = turn.patient_id, turn.context.origin_s
    for alarm in sorted(progress.alarms, key=lambda alarm: (alarm.cleared_s is None, alarm.cleared_s)):
        source = turn.alarming.get(alarm.kind, alarm.source)
        shift_s = shifts_us.get(source.split("+")[0], 0) / US_PER_S
        if alarm.kind not in turn.alarming:
            late = min(turn.waited_s, turn.plan.to_s - origin_s - alarm.raised_s) > LIVE_AGE_S
            trace = alarm.trace and replace(alarm.trace, start_s=alarm.trace.start_s - shift_s)
            own = replace(alarm, onset_s=alarm.onset_s - shift_s, cleared_s=None, trace=trace)
            turn.raised[alarm.kind] = results.condition_row(patient_id, origin_s, own, Finder.LIVE, late=late)
            turn.alarming[alarm.kind] = source
            findings.raised.append(turn.raised[alarm.kind])
        if alarm.cleared_s is not None:
            at = results.moment(origin_s, alarm.cleared_s - shift_s)
            reason = results.why_ended(alarm, progress.alarms)
            del turn.alarming[alarm.kind]
            if row := turn.raised.pop(alarm.kind, None):
                row["ended_at"], row["ended_reason"] = max(at, row["onset"]), reason
            else:
                findings.ended.append((patient_id, alarm.kind, at, reason))
    for kind in ABOUT_SENSORS:
        if kind in turn.alarming and (source := progress.sources.get(kind, "")) not in ("", turn.alarming[kind]):
            turn.alarming[kind] = source
            findings.blamed.append((patient_id, kind, source))
