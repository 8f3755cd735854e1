"""Each day's values of a patient, and asking the batch queue to look at them again."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import select

from vitalward.course.baseline import Daily
from vitalward_services.store.database import Db, insert_many
from vitalward_services.store.tables import digest_requests, filed, nights, readings

ACTIVITY_CODE = "active_minutes-daily"
LOOKS_BACK = timedelta(days=120)  # before the first day that is judged; enough for a change and what was usual before
SHORTEST_NIGHT_MIN = 120  # of readable time
_OF_NIGHTS = {
    Daily.RESTING_HEART_RATE: "heart_rate_mean_bpm",
    Daily.RESPIRATION_RATE: "respiration_rate_median",
    Daily.RMSSD: "rmssd_ms",
    Daily.APNEA_INDEX: "apnea_index_estimate",
    Daily.SPO2_BELOW_90: "spo2_below_90_min",
    Daily.PERIODIC_BREATHING: "cheyne_stokes_percent",
}


async def request(db: Db, patient_id: UUID, times: Iterable[datetime], after: timedelta = timedelta(seconds=1)) -> None:
    """Something has changed on the days of these times."""
    due_at, quarters = datetime.now(UTC) + after, {time.timestamp() // 900: time for time in times}
    if rows := [{"patient_id": patient_id, "time": time, "due_at": due_at} for time in quarters.values()]:
        await db.execute(insert_many(digest_requests, rows))


async def read_daily(db: Db, patient_id: UUID, zone: ZoneInfo, since: datetime) -> dict[Daily, dict[date, float]]:
    """A night counts under the date of its evening, in its newest revision. A day's weight is its first."""
    values: dict[Daily, dict[date, float]] = {measure: {} for measure in Daily}
    own: tuple[Any, ...] = (nights.c.patient_id == patient_id, nights.c.start >= since, ~nights.c.daytime)
    newest = select(*nights.c["date", "summary"]).distinct(nights.c.date).order_by(nights.c.date, -nights.c.revision)
    for day, summary in await db.execute(newest.where(*own)):
        if (summary.get("time_in_bed_min") or 0) * (summary.get("readable_percent") or 0) / 100 >= SHORTEST_NIGHT_MIN:
            for measure, name in _OF_NIGHTS.items():
                values[measure] |= {} if summary.get(name) is None else {day: summary[name]}
    own = (filed.c.patient_id == patient_id, filed.c.code == ACTIVITY_CODE, filed.c.start >= since)
    active = select(*filed.c["start", "value"]).where(*own, filed.c.value.is_not(None))
    own = (readings.c.patient_id == patient_id, readings.c.time >= since, readings.c.struck_at.is_(None))
    weights = select(*readings.c["time", "weight_kg"]).where(*own, readings.c.weight_kg.is_not(None))
    for measure, query in ((Daily.ACTIVE_MINUTES, active), (Daily.WEIGHT, weights.order_by(readings.c.time.desc()))):
        values[measure] = {time.astimezone(zone).date(): value for time, value in await db.execute(query)}
    return values


def recorded_nights(values: dict[Daily, dict[date, float]]) -> set[date]:
    return {day for measure in _OF_NIGHTS for day in values[measure]}
