"""Advances live analysis: claims patients, reads their newest samples, and commits results and cursor together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from uuid import UUID

import structlog
from sqlalchemy import ARRAY, BigInteger, Row, Uuid, any_, delete, exists, func, literal, select
from sqlalchemy.ext.asyncio import AsyncEngine
from sqlalchemy.types import TypeEngine

from vitalward.monitoring import monitor
from vitalward.monitoring.limits import Limits
from vitalward.wire import US_PER_S
from vitalward_services.store import samples, tables
from vitalward_services.store.conditions import LIVE_AGE_S, Finder, end_conditions
from vitalward_services.store.database import Db, insert_many
from vitalward_services.store.night_requests import request_nights
from vitalward_services.worker import results
from vitalward_services.worker.live_plan import Frontier, Plan, Span, plan_advance

log = structlog.get_logger()

PATIENTS_PER_COMMIT = 100
FORGET_AFTER_S = 300  # after a longer gap, what is found belongs to a new episode


@dataclass
class _Patient:
    id: UUID
    cursor_s: int | None
    state: dict[str, Any]
    limits: dict[str, Any]
    span_ids: list[int]
    waited_s: float
    plan: Plan
    kinds: dict[UUID, Mapping[str, str]] = field(default_factory=dict)  # of each device worn now
    chunks: list[Row[Any]] = field(default_factory=list)
    alarming: set[str] = field(default_factory=set)

    def origins_us(self) -> dict[UUID, int]:
        origin_us = results.origin_before(self.plan.from_s) * US_PER_S
        return {device: origin_us - self.plan.delays_us.get(str(device), 0) for device in self.kinds}


@dataclass
class _Findings:
    vitals: list[dict[str, Any]] = field(default_factory=list)
    raised: list[dict[str, Any]] = field(default_factory=list)
    ended: list[tuple[UUID, str, datetime]] = field(default_factory=list)


async def advance_live(engine: AsyncEngine, shard: int | None) -> None:
    """Serve each waiting patient of the shard once; of every shard, for a sweep."""
    after = UUID(int=0)
    while True:
        async with engine.begin() as db:
            claimed = await _claim(db, shard, after)
            if claimed:
                await _advance(db, claimed)
        if len(claimed) < PATIENTS_PER_COMMIT:
            return
        after = claimed[-1].patient_id


async def _claim(db: Db, shard: int | None, after: UUID) -> Sequence[Row[Any]]:
    monitors, spans = tables.monitors, tables.live_spans
    waiting = exists().where(spans.c.patient_id == monitors.c.patient_id)
    query = (
        select(monitors, tables.patients.c.limits, func.now().label("now"))
        .join(tables.patients)
        .where(waiting if shard is None else waiting.where(spans.c.shard == shard), monitors.c.patient_id > after)
        .order_by(monitors.c.patient_id)
        .limit(PATIENTS_PER_COMMIT)
        .with_for_update(of=monitors, skip_locked=True)
    )
    return (await db.execute(query)).all()


async def _advance(db: Db, claimed: Sequence[Row[Any]]) -> None:
    patients = await _plan(db, claimed)
    if not patients:
        return
    await _load(db, patients)
    findings, served = _Findings(), []
    for patient in patients.values():
        try:
            _analyse(patient, findings)
            served.append(patient)
        except Exception:
            # Its spans stay, so the watchdog reports this patient as stalled while the others go on.
            log.exception("live analysis failed", patient_id=patient.id)
    if served:
        await _write_findings(db, findings)
        await _write_progress(db, served, claimed[0].now)


def _among(column: Any, values: list[Any]) -> Any:
    return column == any_(literal(values, ARRAY(column.type)))


async def _plan(db: Db, claimed: Sequence[Row[Any]]) -> dict[UUID, _Patient]:
    spans = tables.live_spans
    waiting = defaultdict(list)
    query = select(spans).where(_among(spans.c.patient_id, [row.patient_id for row in claimed])).order_by(spans.c.id)
    for span in await db.execute(query):
        waiting[span.patient_id].append(span)
    patients = {}
    for row in claimed:
        if not (own := waiting[row.patient_id]):  # another worker committed between the claim's snapshot and its lock
            continue
        plan = plan_advance(
            row.cursor_s,
            {device: Frontier(*frontier) for device, frontier in row.frontiers.items()},
            [Span(str(s.device_id), s.start_us, s.end_us, s.age_s, s.chunk_s, s.created_at.timestamp()) for s in own],
        )
        waited_s = (row.now - own[0].created_at).total_seconds()
        patients[row.patient_id] = _Patient(
            row.patient_id, row.cursor_s, row.state, row.limits, [span.id for span in own], waited_s, plan
        )
    return patients


async def _load(db: Db, patients: dict[UUID, _Patient]) -> None:
    devices, conditions, chunks = tables.devices, tables.conditions, tables.chunks
    for device in await db.execute(select(devices).where(_among(devices.c.patient_id, list(patients)))):
        patients[device.patient_id].kinds[device.id] = device.channels

    still_open = select(conditions.c.patient_id, conditions.c.kind).where(
        _among(conditions.c.patient_id, list(patients)),
        conditions.c.ended_at.is_(None),
        conditions.c.finder == Finder.LIVE,
    )
    for condition in await db.execute(still_open):
        patients[condition.patient_id].alarming.add(condition.kind)

    ranges = []
    for patient in patients.values():
        from_s, to_s = patient.plan.from_s, patient.plan.to_s
        for device_id in patient.kinds if to_s > from_s else ():
            delay_us = patient.plan.delays_us.get(str(device_id), 0)
            first_us = (from_s - monitor.context_s(from_s, to_s)) * US_PER_S
            ranges.append((patient.id, device_id, first_us - delay_us, to_s * US_PER_S - delay_us))
    if not ranges:
        return
    types: list[TypeEngine[Any]] = [Uuid(), Uuid(), BigInteger(), BigInteger()]
    arrays = [literal(list(values), ARRAY(kind)) for values, kind in zip(zip(*ranges, strict=True), types, strict=True)]
    wanted = func.unnest(*arrays).table_valued("patient_id", "device_id", "from_us", "to_us").render_derived()
    # OFFSET 0 keeps this one index scan for each range, whatever the planner believes about a growing table.
    within = select(chunks).where(samples.overlapping(wanted.c.patient_id, wanted.c.from_us, wanted.c.to_us))
    found = within.offset(0).lateral()
    query = select(found).select_from(wanted).join(found, found.c.device_id == wanted.c.device_id)
    for chunk in await db.execute(query):
        patients[chunk.patient_id].chunks.append(chunk)


def _analyse(patient: _Patient, findings: _Findings) -> None:
    plan, cursor_s = patient.plan, patient.cursor_s
    origin_s = results.origin_before(plan.from_s)
    signals = samples.as_signals(samples.as_chunks(patient.chunks), patient.kinds, patient.origins_us())
    forget = cursor_s is not None and abs(plan.from_s - cursor_s) > FORGET_AFTER_S
    progress = monitor.advance(
        signals,
        plan.from_s - origin_s,
        plan.to_s - origin_s,
        Limits.of(patient.limits),
        {} if forget else patient.state,
    )

    if forget and cursor_s is not None:
        findings.ended += [(patient.id, kind, results.moment(cursor_s, 0)) for kind in patient.alarming]
        patient.alarming.clear()
    patient.state = progress.state
    findings.vitals += results.vital_rows(patient.id, origin_s, progress.vitals)
    for alarm in sorted(progress.alarms, key=lambda alarm: (alarm.cleared_s is None, alarm.cleared_s)):
        if alarm.kind not in patient.alarming:
            late = min(patient.waited_s, plan.to_s - origin_s - alarm.raised_s) > LIVE_AGE_S
            findings.raised.append(results.condition_row(patient.id, origin_s, alarm, Finder.LIVE, late=late))
        elif alarm.cleared_s is not None:
            findings.ended.append((patient.id, alarm.kind, results.moment(origin_s, alarm.cleared_s)))
            patient.alarming.remove(alarm.kind)


async def _write_findings(db: Db, findings: _Findings) -> None:
    await results.write_vitals(db, findings.vitals)
    condition = tables.conditions.c
    for patient_id, kind, at in findings.ended:
        await end_conditions(
            db, at, condition.patient_id == patient_id, condition.kind == kind, condition.finder == Finder.LIVE
        )
    if findings.raised:
        await db.execute(insert_many(tables.conditions, findings.raised))


async def _write_progress(db: Db, served: list[_Patient], now: datetime) -> None:
    rows = [
        {
            "patient_id": patient.id,
            "cursor_s": patient.plan.to_s,
            "state": patient.state,
            "frontiers": patient.plan.frontiers,
            "advanced_at": now,
        }
        for patient in served
    ]
    new = insert_many(tables.monitors, rows)
    moved = {name: new.excluded[name] for name in rows[0] if name != "patient_id"}
    await db.execute(new.on_conflict_do_update(index_elements=["patient_id"], set_=moved))

    spans = tables.live_spans
    await db.execute(delete(spans).where(_among(spans.c.id, [id_ for patient in served for id_ in patient.span_ids])))
    backlog = [
        {"patient_id": patient.id, "start_us": start_us, "end_us": end_us}
        for patient in served
        for start_us, end_us in patient.plan.backlog
    ]
    if backlog:
        await db.execute(insert_many(tables.backlog_spans, backlog))

    # Once a minute, reaching a minute ahead, in place of a write for every second.
    changes = [
        (patient.id, patient.plan.from_s * US_PER_S, (patient.plan.to_s + 60) * US_PER_S)
        for patient in served
        if patient.plan.from_s != patient.cursor_s or patient.plan.from_s // 60 != patient.plan.to_s // 60
    ]
    await request_nights(db, changes, after=None)
    await request_nights(db, [(patient.id, *span) for patient in served for span in patient.plan.backlog])
