"""Files each hour's and each day's summaries, and then looks for a lasting change in the patient."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import structlog
from sqlalchemy import Row, delete, exists, func, select

from vitalward.clock import day_edges, hour_edges
from vitalward.course.baseline import Daily, follow, missed_nights
from vitalward.monitoring.limits import Limits
from vitalward.motion.results import WINDOW_S, Activity
from vitalward.vocabulary import AlarmKind, Metric
from vitalward_services.store import digests, filed, vitals
from vitalward_services.store.conditions import ClearedReason, Finder, end_conditions
from vitalward_services.store.database import Db, among, insert_many, is_outage, lock_longest_due
from vitalward_services.store.filed import Figure
from vitalward_services.store.tables import activity, conditions, digest_requests, patients

log = structlog.get_logger()

SUMMARISED = (Metric.HEART_RATE, Metric.RESPIRATION_RATE, Metric.SPO2)
MOVING = (Activity.SLOW_WALKING, Activity.FAST_WALKING, Activity.JOGGING)
WORN_FOR_S = 8 * 3600  # or a day's activity says more about the sensor than about the patient
DAYS_PER_COMMIT = 7
LOOK_AGAIN = timedelta(hours=6)  # a missed night changes no data, so nothing else would ask
RETRY = timedelta(minutes=15)
CURRENT = timedelta(days=7)  # a change with no newer value is history
NIGHT_DUE = timedelta(days=1, hours=14)  # after the midnight that its date begins with
MOST_MISSED = 14
_KINDS = (AlarmKind.BASELINE_CHANGE, AlarmKind.MISSED_NIGHTS)


async def serve_next_request(db: Db) -> bool:
    """The newest days of the patient who has been due longest. False if none is."""
    if (patient_id := await lock_longest_due(db, digest_requests)) is None:
        return False
    asked = digest_requests.c
    own, now = asked.patient_id == patient_id, datetime.now(UTC)
    patient = (await db.execute(select(patients).where(patients.c.id == patient_id))).first()
    zone, days = ZoneInfo(patient.time_zone if patient else "UTC"), dict[datetime, list[int]]()
    waiting = select(asked.id, asked.time).where(own, asked.due_at <= func.now()).order_by(asked.time.desc())
    for id_, time in await db.execute(waiting.limit(1000)):
        days.setdefault(day_edges(time, time, zone)[0], []).append(id_)
    taken = list(days)[:DAYS_PER_COMMIT]
    await db.execute(delete(digest_requests).where(among(asked.id, [id_ for day in taken for id_ in days[day]])))
    if patient is None:
        return True
    try:
        async with db.begin_nested():
            for midnight in taken:
                await _file_day(db, patient_id, midnight, zone, now)
            if not patient.discharged_at:
                await _look_for_changes(db, patient, zone, now)
    except Exception as error:
        if is_outage(error):
            raise
        log.exception("days were not summed up", patient_id=patient_id)
        await digests.request(db, patient_id, taken, RETRY)
    if not (patient.discharged_at or await db.scalar(select(exists().where(own)))):
        await digests.request(db, patient_id, [now], LOOK_AGAIN)
    return True


async def _file_day(db: Db, patient_id: UUID, midnight: datetime, zone: ZoneInfo, now: datetime) -> None:
    """Only hours and days that are over. The others are asked for again at their end."""
    day = day_edges(midnight, midnight, zone)
    figures = []
    for step, edges in (("hourly", hour_edges(day[0], day[1], zone)), ("daily", day)):
        for row in await db.execute(vitals.sums_between(patient_id, SUMMARISED, edges)):
            (start, end), details = edges[row.place : row.place + 2], {"readable_s": 60 * row.minutes}
            details |= {"low": round(row.low, 1), "high": round(row.high, 1)}
            figures.append(Figure(f"{row.metric}-{step}", start, end, round(row.mean, 1), details))
    if day[1] <= now:
        own = (activity.c.patient_id == patient_id, activity.c.time > day[0], activity.c.time <= day[1])
        windows = func.count(activity.c.time.distinct())
        counts = select(windows, windows.filter(activity.c.activity.in_(MOVING)))
        known, moving = (await db.execute(counts.where(*own, activity.c.activity != Activity.UNKNOWN))).one()
        minutes = round(moving * WINDOW_S / 60, 1) if known * WINDOW_S >= WORN_FOR_S else None
        figures.append(Figure(digests.ACTIVITY_CODE, day[0], day[1], minutes, {"readable_s": known * WINDOW_S}))
    codes = [*(f"{metric}-{step}" for metric in SUMMARISED for step in ("hourly", "daily")), digests.ACTIVITY_CODE]
    await filed.replace(db, patient_id, codes, (day[0], day[1]), [each for each in figures if each.end <= now])
    if unfinished := [figure.end for figure in figures if figure.end > now]:
        await digests.request(db, patient_id, [midnight], min(min(unfinished) - now + timedelta(minutes=6), LOOK_AGAIN))


def _findings(values: dict[Daily, dict[date, float]], now: datetime) -> Iterator[dict[str, Any]]:
    def midnight(day: date) -> datetime:
        return datetime(day.year, day.month, day.day, tzinfo=now.tzinfo)

    for measure, by_date in values.items():
        for day in follow(measure, by_date)[-1:]:
            if day.change and day.usual and now.date() - day.date <= CURRENT:
                found = {"value": round(day.value, 1), "limit": round(day.usual.range[day.change.way > 0], 1)}
                yield found | {"kind": _KINDS[0], "source": measure.value, "onset": midnight(day.change.since)}
    recorded = digests.recorded_nights(values)
    if 0 < (missed := missed_nights(recorded, (now - NIGHT_DUE).date())) <= MOST_MISSED:
        onset = midnight(max(recorded) + timedelta(days=2))
        yield {"value": float(missed), "limit": None, "kind": _KINDS[1], "source": None, "onset": onset}


async def _look_for_changes(db: Db, patient: Row[Any], zone: ZoneInfo, now: datetime) -> None:
    values = await digests.read_daily(db, patient.id, zone, now - digests.LOOKS_BACK)
    today = now.astimezone(zone).date()
    values = {measure: {day: own[day] for day in own if day <= today} for measure, own in values.items()}
    found = {finding["source"]: finding for finding in _findings(values, now.astimezone(zone))}
    ours = (conditions.c.patient_id == patient.id, conditions.c.kind.in_(_KINDS), conditions.c.ended_at.is_(None))
    for known in (await db.execute(select(conditions).where(*ours))).all():
        if not found.pop(known.source, None):
            days = values[Daily(known.source)].keys() if known.source else digests.recorded_nights(values)
            reason = None if any(today - day <= CURRENT for day in days) else ClearedReason.DATA_ENDED
            await end_conditions(db, now, conditions.c.id == known.id, reason=reason)
    limits, common = Limits.of(patient.limits), {"patient_id": patient.id, "finder": Finder.RECORD, "late": False}
    if new := [each | common | {"priority": limits.rule(each["kind"]).levels[0].priority} for each in found.values()]:
        await db.execute(insert_many(conditions, new))
