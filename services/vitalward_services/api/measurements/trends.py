"""Vitals summarised in steps, for charts that span minutes or weeks."""

import math
from datetime import datetime, timedelta
from typing import Annotated, Any
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import Select, func, select

from vitalward.vocabulary import Metric
from vitalward_services.api.access.calls import Reader, visible_patients
from vitalward_services.api.http.fields import Time, check_order
from vitalward_services.api.http.paging import Page
from vitalward_services.api.http.problems import invalid, not_found
from vitalward_services.store import vitals
from vitalward_services.store.tables import patients

router = APIRouter(tags=["measurements"])

MOST_PATIENTS = 100
MOST_PATIENT_DAYS = 100
FINEST_STEP_S = 2  # as often as a vital is measured
ROLLUP_STEP_S = 60


class Trend(BaseModel):
    """Entry `i` of each list covers the step from `start + i * step_s`, and is null where no value was measured."""

    patient_id: UUID
    metric: Metric
    start: datetime = Field(description="`from`, or the start of its minute where a step is a minute or more.")
    step_s: int
    mean: list[float | None]
    low: list[float | None]
    high: list[float | None] = Field(description="With `low`, it keeps a short extreme from being averaged away.")


@router.get("/trends")
async def list_trends(
    call: Reader,
    patient_id: Annotated[list[UUID], Query(min_length=1, max_length=MOST_PATIENTS, description="May be repeated.")],
    metric: Metric,
    from_: Annotated[Time, Query(alias="from")],
    to: Time,
    points: Annotated[int, Query(ge=1, le=2000, description="The most steps to cut the period into.")] = 300,
) -> Page[Trend]:
    """One metric for each of these patients, for 100 patient-days at most."""
    check_order(from_, to)
    wanted = list(dict.fromkeys(patient_id))
    call.patient_id = wanted[0] if len(wanted) == 1 else None
    if len((await call.db.execute(visible_patients(call.user).where(patients.c.id.in_(wanted)))).all()) < len(wanted):
        raise not_found("patient")
    if (to - from_) * len(wanted) > timedelta(days=MOST_PATIENT_DAYS):
        raise invalid(f"query: the limit is {MOST_PATIENT_DAYS} days for all the patients together")

    start, step_s = from_, _step_s(to - from_, points, FINEST_STEP_S)
    if by_minutes := step_s >= ROLLUP_STEP_S:
        start = vitals.minute_of(from_)
        step_s = _step_s(to - start, points, ROLLUP_STEP_S)
    step = timedelta(seconds=step_s)
    gaps: list[float | None] = [None] * math.ceil((to - start) / step)
    trends = {
        id_: Trend(patient_id=id_, metric=metric, start=start, step_s=step_s, mean=gaps, low=gaps, high=gaps)
        for id_ in wanted
    }
    sums = (vitals.sums_by_minute if by_minutes else vitals.sums)(wanted, metric, from_, to).subquery()
    count = func.sum(sums.c.count)
    query: Select[*tuple[Any, ...]] = select(
        sums.c.patient_id,
        func.date_bin(step, sums.c.time, start).label("step"),
        func.sum(sums.c.total) / count,
        func.min(sums.c.low),
        func.max(sums.c.high),
    )
    for id_, at, mean, low, high in await call.db.execute(query.group_by(sums.c.patient_id, "step")):
        trend, index = trends[id_], (at - start) // step
        trend.mean[index], trend.low[index], trend.high[index] = round(mean, 2), low, high
    return Page(items=list(trends.values()), next=None)


def _step_s(length: timedelta, points: int, unit_s: int) -> int:
    return max(math.ceil(length.total_seconds() / points / unit_s), 1) * unit_s
