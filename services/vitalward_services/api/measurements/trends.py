"""Vitals summarised in steps, for charts that span minutes or weeks."""

import math
from datetime import datetime, timedelta
from typing import Annotated, Any
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import CompoundSelect, Select, func, literal, select, true, union_all

from vitalward.vocabulary import Metric
from vitalward_services.api.access.calls import Reader, visible_patients
from vitalward_services.api.http.fields import Time, check_order
from vitalward_services.api.http.paging import Page
from vitalward_services.api.http.problems import invalid, not_found
from vitalward_services.store.rollups import MINUTE, minute_in_sql, minute_of
from vitalward_services.store.tables import monitors, patients, vital_minutes, vitals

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
        start = minute_of(from_)
        step_s = _step_s(to - start, points, ROLLUP_STEP_S)
    step = timedelta(seconds=step_s)
    gaps: list[float | None] = [None] * math.ceil((to - start) / step)
    trends = {
        id_: Trend(patient_id=id_, metric=metric, start=start, step_s=step_s, mean=gaps, low=gaps, high=gaps)
        for id_ in wanted
    }
    sums = (_minutes(wanted, metric, from_, to) if by_minutes else _values(wanted, metric, from_, to)).subquery()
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


def _values(patient_ids: list[UUID], metric: Metric, from_: datetime, to: datetime) -> Select[*tuple[Any, ...]]:
    """Each value as a sum of one."""
    value = vitals.c.value
    sums = (literal(1).label("count"), value.label("total"), value.label("low"), value.label("high"))
    return select(vitals.c.patient_id, vitals.c.time, *sums).where(
        vitals.c.patient_id.in_(patient_ids),
        vitals.c.metric == metric,
        vitals.c.time >= from_,
        vitals.c.time < to,
        value.is_not(None),
    )


def _minutes(patient_ids: list[UUID], metric: Metric, from_: datetime, to: datetime) -> CompoundSelect[Any]:
    """Whole minutes from their rollups. The values themselves at both ends, and in the minute that is under way."""
    first = minute_of(from_) + MINUTE
    end = max(first, minute_of(to))
    under_way = minute_in_sql(func.to_timestamp(monitors.c.cursor_s))
    minutes = vital_minutes.c
    whole = select(*minutes["patient_id", "time", "count", "total", "low", "high"]).where(
        minutes.patient_id.in_(patient_ids),
        minutes.metric == metric,
        minutes.time >= first,
        minutes.time < end,
        minutes.count > 0,
        minutes.patient_id == monitors.c.patient_id,
        minutes.time.is_distinct_from(under_way),
    )
    own = (vitals.c.patient_id == monitors.c.patient_id, vitals.c.time >= under_way, vitals.c.time < under_way + MINUTE)
    newest = _values(patient_ids, metric, first, end).where(*own).offset(0).lateral()  # OFFSET keeps it one probe each
    return union_all(
        _values(patient_ids, metric, from_, min(first, to)),
        whole,
        select(newest).select_from(monitors).join(newest, true()).where(monitors.c.patient_id.in_(patient_ids)),
        _values(patient_ids, metric, end, to),
    )
