"""Keeps each patient's NEWS2 current, and finds the conditions that it calls for."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import Select, exists, func, or_, select

from vitalward.course.news2 import EMERGENCY, URGENT, Part
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.rules import is_above
from vitalward.motion.results import Activity
from vitalward.vocabulary import AlarmKind, Priority
from vitalward_services.api.access.calls import Record
from vitalward_services.api.readings.score import Brief, News2, Samples, alert_for, score
from vitalward_services.store.conditions import ClearedReason, Finder, end_conditions
from vitalward_services.store.database import Db, among, insert_many, upsert
from vitalward_services.store.tables import activity, conditions, early_warnings, monitors, patients, readings

EVERY = timedelta(seconds=30)
STREAMED_OVER_S = 300
SETTLES = timedelta(minutes=10)  # a streamed score stays under its threshold so long before its alert ends
WORSE_BY = 2  # points, for another alert of the same priority
PATIENTS_PER_TURN = 150
FIELD_OF = {
    Part.RESPIRATION_RATE: "respiration_rate",
    Part.SPO2: "spo2_percent",
    Part.OXYGEN: "on_oxygen",
    Part.BLOOD_PRESSURE: "systolic_mmhg",
    Part.HEART_RATE: "heart_rate",
    Part.CONSCIOUSNESS: "consciousness",
    Part.TEMPERATURE: "temperature_c",
}
_STREAMED = (Part.RESPIRATION_RATE, Part.SPO2, Part.HEART_RATE)  # each is also the name of its metric
_IS_WALKING = exists().where(
    activity.c.patient_id == patients.c.id,
    activity.c.time > func.to_timestamp(monitors.c.cursor_s - 90),
    activity.c.activity.in_((Activity.SLOW_WALKING, Activity.FAST_WALKING, Activity.JOGGING)),
)
_STANDING = select(
    early_warnings,
    monitors.c.latest,
    *patients.c["spo2_scale", "limits", "discharged_at"],
    _IS_WALKING.label("is_walking"),
    func.clock_timestamp().label("now"),
).select_from(early_warnings.join(patients).join(monitors))
_HAS_NEWS = or_(early_warnings.c.brief.is_not(None), monitors.c.advanced_at > early_warnings.c.scored_at)
_DUE = _STANDING.where(early_warnings.c.scored_at < func.now() - EVERY, _HAS_NEWS, patients.c.discharged_at.is_(None))


def _of(patient_id: UUID) -> Select[*tuple[Any, ...]]:
    return _STANDING.where(early_warnings.c.patient_id == patient_id)


async def take_turn(db: Db, patient_id: UUID) -> None:
    await db.execute(_of(patient_id).with_for_update(of=early_warnings))


async def read_score(db: Db, patient_id: UUID) -> News2:
    row = (await db.execute(_of(patient_id))).one()
    return score(row.spot, _streamed(row), row.spo2_scale, row.now.timestamp())


async def score_due(db: Db) -> None:
    due = _DUE.order_by(early_warnings.c.scored_at).limit(PATIENTS_PER_TURN)
    if rows := (await db.execute(due.with_for_update(of=early_warnings, skip_locked=True))).all():
        await _store(db, rows)


async def score_afresh(db: Db, patient_id: UUID, why: ClearedReason | None) -> News2:
    """After a change in the readings, in the patient's turn. `why` is for an alert that ends by it."""
    spot = {}
    for part, name in FIELD_OF.items():
        own = (readings.c.patient_id == patient_id, readings.c.struck_at.is_(None), readings.c[name].is_not(None))
        newest = select(*readings.c["time", name, "source"]).where(*own).limit(1)
        for time, *rest in await db.execute(newest.order_by(readings.c.time.desc(), readings.c.created_at.desc())):
            spot[part.value] = [time.timestamp(), *rest]
    await upsert(db, early_warnings, [{"patient_id": patient_id, "spot": spot}])
    return (await _store(db, (await db.execute(_of(patient_id))).all(), at_once=True, why=why))[0]


def _streamed(row: Record) -> dict[str, Samples]:
    """With the newest value of each, at rest. Times are the server's, whatever the gateway's clock says."""
    streamed: dict[str, Samples] = dict(row.streamed)
    for part in () if row.is_walking else _STREAMED:
        live, samples = row.latest.get(part), streamed.get(part, [])
        is_new = live and (not samples or live["heard_s"] - samples[-1][0] > EVERY.total_seconds() / 2)
        if is_new and live["value"] is not None:
            kept = [sample for sample in samples if live["heard_s"] - sample[0] < STREAMED_OVER_S]
            streamed[part.value] = [*kept, [round(live["heard_s"], 1), round(live["value"], 1)]]
    return streamed


async def _store(
    db: Db, rows: Sequence[Record], at_once: bool = False, why: ClearedReason | None = None
) -> list[News2]:
    ours = (among(conditions.c.patient_id, [row.patient_id for row in rows]), conditions.c.kind == AlarmKind.NEWS2)
    going_on = await db.execute(select(conditions).where(*ours, conditions.c.ended_at.is_(None)))
    raised, scores, changes = {condition.patient_id: condition for condition in going_on}, [], []
    for row in rows:
        scores.append(news2 := score(row.spot, streamed := _streamed(row), row.spo2_scale, row.now.timestamp()))
        brief = (
            news2.model_dump(mode="json", include=set(Brief.model_fields)) if len(news2.missing) < len(Part) else None
        )
        total, priority = alert_for(news2, streamed) if not row.discharged_at else (0, None)
        times = {"changed_at": row.changed_at if brief == row.brief else row.now, "scored_at": row.now}
        times["met_at"] = row.now if priority else row.met_at
        changes.append({"patient_id": row.patient_id, "streamed": streamed, "brief": brief, **times})
        known = raised.get(row.patient_id)
        if priority:
            await _raise_if_news(db, row, known, total, priority, why)
        elif known and (at_once or not brief or row.now - row.met_at > SETTLES):
            is_unknown = any(part.stale and part.points for part in news2.parts)
            await _end(db, known, row.now, why or (ClearedReason.DATA_ENDED if is_unknown else None))
    await upsert(db, early_warnings, changes)
    return scores


async def _raise_if_news(
    db: Db, row: Record, known: Record | None, total: int, priority: Priority, why: ClearedReason | None
) -> None:
    limit = EMERGENCY if priority is Priority.HIGH else URGENT if total >= URGENT else None
    if priority is not Priority.HIGH:
        priority = Limits.of(row.limits).rule(AlarmKind.NEWS2).levels[0].priority
    if known:
        is_worse = is_above(priority, Priority(known.priority)) or total >= known.value + WORSE_BY
        if not (is_worse or (why and total < known.value)):
            return
        await _end(db, known, row.now, why or ClearedReason.WORSENED)
    found = {"kind": AlarmKind.NEWS2, "onset": row.now, "value": total, "limit": limit, "priority": priority}
    await db.execute(
        insert_many(conditions, [found | {"patient_id": row.patient_id, "finder": Finder.RECORD, "late": False}])
    )


async def _end(db: Db, condition: Record, at: datetime, why: ClearedReason | None) -> None:
    await end_conditions(db, at, conditions.c.id == condition.id, reason=why)
