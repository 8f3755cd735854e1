"""One patient's turn: the seconds that the plan names, and the rows that come of them."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from uuid import UUID

from vitalward.monitoring import monitor
from vitalward.monitoring.limits import limits_in_force
from vitalward.shirt.coils import is_shirt
from vitalward_services.store import samples, totals
from vitalward_services.store.conditions import LIVE_AGE_S, Finder
from vitalward_services.store.totals import Total
from vitalward_services.worker import movement, results
from vitalward_services.worker.live.context import Context
from vitalward_services.worker.live.plan import Plan, Span
from vitalward_services.worker.shirts.live import ShirtStep

FORGET_AFTER_S = 300  # after a longer gap, what is found belongs to a new episode
HURRY_AFTER_S = 2.0  # a worker this far behind leaves some vitals of calm patients to the batch queue


@dataclass
class Turn:
    patient_id: UUID
    cursor_s: int | None
    state: dict[str, Any]
    limits: dict[str, Any]
    time_zone: str
    span_ids: list[int]
    spans: list[Span]
    waited_s: float
    plan: Plan
    context: Context
    worn: dict[UUID, Mapping[str, str]] = field(default_factory=dict)  # the channels of each device worn now
    alarming: set[str] = field(default_factory=set)


@dataclass
class Findings:
    vitals: list[dict[str, Any]] = field(default_factory=list)
    activity: list[dict[str, Any]] = field(default_factory=list)
    bed: list[dict[str, Any]] = field(default_factory=list)
    raised: list[dict[str, Any]] = field(default_factory=list)
    ended: list[tuple[UUID, str, datetime]] = field(default_factory=list)
    shirt_steps: list[ShirtStep] = field(default_factory=list)
    vital_requests: list[dict[str, Any]] = field(default_factory=list)


def analyse(turn: Turn, findings: Findings) -> None:
    """Move the turn's state on, and add to the findings."""
    patient_id, plan, cursor_s, context = turn.patient_id, turn.plan, turn.cursor_s, turn.context
    origin_s = context.origin_s
    by_device = context.signals(plan) if plan.to_s > plan.from_s else {}
    forget = cursor_s is not None and abs(plan.from_s - cursor_s) > FORGET_AFTER_S
    progress = monitor.advance(
        samples.named_apart(signal for signals in by_device.values() for signal in signals),
        plan.from_s - origin_s,
        plan.to_s - origin_s,
        limits_in_force(turn.limits, turn.time_zone, origin_s),
        {} if forget else turn.state,
        beats=context.beats,
        hurried=turn.waited_s > HURRY_AFTER_S,
    )

    if forget and cursor_s is not None:
        findings.ended += [(patient_id, kind, results.moment(cursor_s, 0)) for kind in turn.alarming]
        turn.alarming.clear()
    if monitor.has_stirred(turn.state, progress.state):
        context.stirred_at = time.monotonic()
    turn.state = progress.state
    findings.vitals += results.vital_rows(patient_id, origin_s, progress.vitals)
    findings.activity += movement.activity_rows(patient_id, origin_s, progress.activity)
    findings.bed += movement.bed_rows(patient_id, origin_s, progress.bed)
    if shirts := {id_: signals for id_, signals in by_device.items() if is_shirt(turn.worn[id_])}:
        findings.shirt_steps.append(
            ShirtStep(patient_id, origin_s, shirts, plan.from_s - origin_s, plan.to_s - origin_s)
        )
    for time_s in progress.put_off + context.beats.unanswered:
        findings.vital_requests.append({"patient_id": patient_id, "time_s": origin_s + time_s})
    context.beats.unanswered.clear()
    if progress.put_off:
        totals.count(Total.SECONDS_PUT_OFF, len(progress.put_off) * monitor.VITALS_EVERY_S)
    for alarm in sorted(progress.alarms, key=lambda alarm: (alarm.cleared_s is None, alarm.cleared_s)):
        if alarm.kind not in turn.alarming:
            late = min(turn.waited_s, plan.to_s - origin_s - alarm.raised_s) > LIVE_AGE_S
            findings.raised.append(results.condition_row(patient_id, origin_s, alarm, Finder.LIVE, late=late))
        elif alarm.cleared_s is not None:
            findings.ended.append((patient_id, alarm.kind, results.moment(origin_s, alarm.cleared_s)))
            turn.alarming.remove(alarm.kind)
