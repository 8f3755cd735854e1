"""Vitals summarised in steps, for charts that span minutes or weeks."""

import math
from datetime import datetime, timedelta
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import func, select

from vitalward.monitoring.results import Metric
from vitalward_services.api.access import Reader, visible_patients
from vitalward_services.api.fields import Time, check_order
from vitalward_services.api.paging import Page
from vitalward_services.api.problems import invalid, not_found
from vitalward_services.store.tables import patients, vitals

router = APIRouter(tags=["measurements"])

MOST_PATIENTS = 100
MOST_PATIENT_DAYS = 100
FINEST_STEP_S = 2  # as often as a vital is measured


class Trend(BaseModel):
    """Entry `i` of each list covers the step from `start + i * step_s`, and is null where no value was measured."""

    patient_id: UUID
    metric: Metric
    start: datetime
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

    length_s = (to - from_).total_seconds()
    step_s = max(math.ceil(length_s / points / FINEST_STEP_S), 1) * FINEST_STEP_S
    gaps: list[float | None] = [None] * math.ceil(length_s / step_s)
    trends = {
        id_: Trend(patient_id=id_, metric=metric, start=from_, step_s=step_s, mean=gaps, low=gaps, high=gaps)
        for id_ in wanted
    }
    step = func.date_bin(timedelta(seconds=step_s), vitals.c.time, from_).label("step")
    query = select(vitals.c.patient_id, step, *(f(vitals.c.value) for f in (func.avg, func.min, func.max))).where(
        vitals.c.patient_id.in_(wanted),
        vitals.c.metric == metric,
        vitals.c.time >= from_,
        vitals.c.time < to,
        vitals.c.value.is_not(None),
    )
    for id_, at, mean, low, high in await call.db.execute(query.group_by(vitals.c.patient_id, "step")):
        trend, index = trends[id_], (at - from_) // timedelta(seconds=step_s)
        trend.mean[index], trend.low[index], trend.high[index] = round(mean, 2), low, high
    return Page(items=list(trends.values()), next=None)
