"""One value a day, against what is usual for that patient."""

import asyncio
from datetime import UTC, datetime, timedelta
from datetime import date as Date
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from vitalward.course.baseline import Daily, Day, follow
from vitalward_services.api.access.calls import Reader, VisiblePatient
from vitalward_services.api.http.paging import Page
from vitalward_services.store import digests

router = APIRouter(tags=["readings"])


class DailyValue(BaseModel):
    date: Date = Field(description="By the patient's clock. A night has that of its evening.")
    value: float
    usual_low: float | None = Field(description="From earlier days. Null until there are eight.")
    usual_high: float | None
    changed_since: Date | None = Field(description="Set while a lasting change goes on.")


class DailySeries(BaseModel):
    measure: Daily
    days: list[DailyValue]


@router.get("/patients/{patient_id}/daily-values")
async def list_daily_values(
    patient: VisiblePatient,
    call: Reader,
    days: Annotated[int, Query(ge=1, le=3660, description="How far back from today.")] = 56,
) -> Page[DailySeries]:
    """Each measure that has a value in the period, from streams, uploads and readings alike."""
    zone, since = ZoneInfo(patient.time_zone), datetime.now(UTC) - timedelta(days=days)
    values = await digests.read_daily(call.db, patient.id, zone, since - digests.LOOKS_BACK)

    def series(measure: Daily) -> DailySeries:
        own = (day for day in follow(measure, values[measure]) if day.date >= since.astimezone(zone).date())
        return DailySeries(measure=measure, days=[_described(day) for day in own])

    return Page(items=await asyncio.to_thread(lambda: [each for each in map(series, Daily) if each.days]), next=None)


def _described(day: Day) -> DailyValue:
    low, high = (round(edge, 1) for edge in day.usual.range) if day.usual else (None, None)
    since = day.change.since if day.change else None
    return DailyValue(date=day.date, value=day.value, usual_low=low, usual_high=high, changed_since=since)
