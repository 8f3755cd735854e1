"""Writes what a batch of turns has found, with the cursors and the work that they leave to the batch queue."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import delete, update

from vitalward.wire import US_PER_S
from vitalward.wire.timeline.present import AGAIN_S
from vitalward_services.store import cycles, live_state, tables, totals, vitals
from vitalward_services.store.conditions import end_conditions
from vitalward_services.store.database import Db, among, insert_many, upsert
from vitalward_services.store.night_requests import request_nights
from vitalward_services.store.tables import activity, bed_presence, conditions
from vitalward_services.store.totals import Total
from vitalward_services.worker.live.analysis import Findings, Turn
from vitalward_services.worker.shirts.live import advance_shirts


async def write_findings(db: Db, findings: Findings) -> None:
    await vitals.write(db, findings.vitals)
    await upsert(db, activity, findings.activity)
    await upsert(db, bed_presence, findings.bed)
    for patient_id, kind, at, reason in findings.ended:
        await end_conditions(db, at, live_state.is_open(patient_id), conditions.c.kind == kind, reason=reason)
    if findings.raised:
        await db.execute(insert_many(conditions, findings.raised))
    for patient_id, kind, source in findings.blamed:
        own = (live_state.is_open(patient_id), conditions.c.kind == kind)
        await db.execute(update(conditions).where(*own).values(source=source))
    await cycles.write(db, findings.pieces)
    await advance_shirts(db, findings.shirt_steps)


async def write_progress(db: Db, served: list[Turn], worker_id: UUID, now: datetime) -> None:
    rows = [
        {
            "patient_id": turn.patient_id,
            "cursor_s": turn.plan.to_s,
            "state": turn.state,
            "tracks": live_state.tracks_data(turn.plan.tracks),
            "latest": turn.latest,
            "waited_s": turn.waited_s,
            "advanced_at": now,
            "worker": worker_id,
        }
        for turn in served
    ]
    await upsert(db, tables.monitors, rows)

    spans = tables.live_spans
    await db.execute(delete(spans).where(among(spans.c.id, [id_ for turn in served for id_ in turn.span_ids])))
    backlog: list[dict[str, Any]] = [
        {"patient_id": turn.patient_id, "start_us": start_us, "end_us": end_us}
        for turn in served
        for start_us, end_us in turn.plan.backlog
    ]
    if backlog:
        await db.execute(insert_many(tables.backlog_spans, backlog))
        totals.count(Total.SECONDS_PUT_OFF, round(sum(row["end_us"] - row["start_us"] for row in backlog) / US_PER_S))

    broken_off = [
        {"patient_id": turn.patient_id, "cursor_s": turn.cursor_s}
        for turn in served
        if turn.cursor_s is not None and abs(turn.plan.from_s - turn.cursor_s) > AGAIN_S
    ]
    if broken_off:
        await db.execute(insert_many(tables.cycle_requests, broken_off))

    # Once a minute, reaching a minute ahead, in place of a write for every second.
    changes = [
        (turn.patient_id, turn.plan.from_s * US_PER_S, (turn.plan.to_s + 60) * US_PER_S)
        for turn in served
        if turn.plan.from_s != turn.cursor_s or turn.plan.from_s // 60 != turn.plan.to_s // 60
    ]
    await request_nights(db, changes, after=None)
    await request_nights(db, [(turn.patient_id, *span) for turn in served for span in turn.plan.backlog])
