"""Activity and the bed over REST: each 10 s, and totals for each of the patient's days."""

from collections import defaultdict
from datetime import UTC, datetime, time, timedelta
from datetime import date as Date
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query
from pydantic import Field
from sqlalchemy import ARRAY, ColumnElement, Subquery, Table, func, literal, select

from vitalward.motion.results import WINDOW_S, Activity, ActivitySensor, Presence
from vitalward_services.api.access.calls import Reader, VisiblePatient
from vitalward_services.api.http.fields import FromRow, Time, check_order
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import invalid
from vitalward_services.store.tables.movement import activity, bed_presence

router = APIRouter(tags=["measurements"])

USUAL_DAYS = 7
MOST_DAYS = 92
WINDOW = timedelta(seconds=WINDOW_S)

From = Annotated[Time | None, Query(alias="from", description="Inclusive.")]
To = Annotated[Time | None, Query(description="Exclusive.")]
Day = Annotated[Date, Field(ge=Date(1971, 1, 1), le=Date(8999, 1, 1))]


class ActivityWindow(FromRow):
    time: datetime = Field(description="The end of the 10 s.")
    activity: Activity
    level_g: float | None = Field(description="The mean amplitude deviation of the acceleration. Coils give none.")
    quality: float = Field(description="From 0 to 1.")
    sensor: ActivitySensor
    source: str = Field(description="The channels, joined by `+`.")


class BedWindow(FromRow):
    time: datetime = Field(description="The end of the 10 s.")
    presence: Presence = Field(description="At that moment.")
    in_bed_s: int
    moving_s: int
    position_changes: int


class BedTotals(FromRow):
    in_bed_s: int
    moving_s: int
    position_changes: int


class DayTotals(FromRow):
    date: Date = Field(description="In the patient's time zone.")
    seconds: dict[Activity, int] = Field(description="Spent in each class. Time with no sensor is in none.")
    mean_level_g: float | None
    bed: BedTotals | None = Field(description="Null without a bed sensor.")


@router.get("/patients/{patient_id}/activity")
async def list_activity(
    patient: VisiblePatient, call: Reader, paging: Paging, from_: From = None, to: To = None, newest_first: bool = False
) -> Page[ActivityWindow]:
    """What the patient did in each 10 s, in time order. Of two sensors, the one that is surer answers."""
    best = _one_answer_each(_within(activity, patient.id, from_, to), newest_first=newest_first)
    return await fetch_page(call.db, select(best), [best.c.time], paging, ActivityWindow, newest_first=newest_first)


@router.get("/patients/{patient_id}/bed")
async def list_bed_presence(
    patient: VisiblePatient, call: Reader, paging: Paging, from_: From = None, to: To = None, newest_first: bool = False
) -> Page[BedWindow]:
    """Presence, movement and changes of position in each 10 s, in time order, from a bed sensor."""
    query = select(bed_presence).where(*_within(bed_presence, patient.id, from_, to))
    return await fetch_page(call.db, query, [bed_presence.c.time], paging, BedWindow, newest_first=newest_first)


@router.get("/patients/{patient_id}/activity/days")
async def list_daily_totals(
    patient: VisiblePatient,
    call: Reader,
    from_: Annotated[Day | None, Query(alias="from", description="The first day; else a week up to `to`.")] = None,
    to: Annotated[Day | None, Query(description="The last day, inclusive; else today.")] = None,
) -> Page[DayTotals]:
    """Totals of activity and of time in bed, for each day that has any, in time order. At most 92 days at once."""
    zone = ZoneInfo(patient.time_zone)
    last = to or datetime.now(zone).date()
    first = from_ or last - timedelta(days=USUAL_DAYS - 1)
    if not 0 <= (last - first).days < MOST_DAYS:
        raise invalid(f"query.from: it must be at most {MOST_DAYS - 1} days before `to` ({last}), and not after it")
    days = [first + timedelta(days=count) for count in range((last - first).days + 2)]
    # A window belongs to the day on which it starts. The midnights come from here, as a database may know no zones.
    edges = [datetime.combine(day, time(), zone).astimezone(UTC) + WINDOW for day in days]

    def day_of(end: ColumnElement[datetime]) -> ColumnElement[int]:
        return (func.width_bucket(end, literal(edges, ARRAY(end.type))) - 1).label("day")

    best = _one_answer_each(_within(activity, patient.id, edges[0], edges[-1]))
    level_g = best.c.level_g
    sums = (func.count().label("windows"), func.sum(level_g).label("sum_g"), func.count(level_g).label("levels"))
    by_class = defaultdict(list)
    for row in await call.db.execute(select(day_of(best.c.time), best.c.activity, *sums).group_by("day", "activity")):
        by_class[row.day].append(row)
    in_bed = select(
        day_of(bed_presence.c.time), *(func.sum(bed_presence.c[n]).label(n) for n in BedTotals.model_fields)
    )
    in_bed = in_bed.where(*_within(bed_presence, patient.id, edges[0], edges[-1])).group_by("day")
    beds = {row.day: BedTotals.model_validate(row) for row in await call.db.execute(in_bed)}
    return Page(items=[_totals(days[k], by_class[k], beds.get(k)) for k in sorted({*by_class, *beds})], next=None)


def _within(table: Table, patient_id: UUID, from_: datetime | None, to: datetime | None) -> list[ColumnElement[bool]]:
    check_order(from_, to)
    bounds = [*([table.c.time >= from_] if from_ else []), *([table.c.time < to] if to else [])]
    return [table.c.patient_id == patient_id, *bounds]


def _one_answer_each(which: list[ColumnElement[bool]], *, newest_first: bool = False) -> Subquery:
    """A known class beats `unknown`, then the higher quality wins. The level is the accelerometer's either way."""
    row, other = activity.c, activity.alias()
    same_window = (other.c.patient_id == row.patient_id, other.c.time == row.time)
    level_g = func.coalesce(row.level_g, select(func.max(other.c.level_g)).where(*same_window).scalar_subquery())
    rank = (row.activity == Activity.UNKNOWN, row.quality.desc(), row.sensor)
    query = select(*row["time", "activity", "quality", "sensor", "source"], level_g.label("level_g")).where(*which)
    return query.distinct(row.time).order_by(row.time.desc() if newest_first else row.time, *rank).subquery()


def _totals(day: Date, classes: list[Any], bed: BedTotals | None) -> DayTotals:
    seconds = dict.fromkeys(Activity, 0) | {Activity(row.activity): row.windows * WINDOW_S for row in classes}
    levels = sum(row.levels for row in classes)
    mean_level_g = round(sum(row.sum_g or 0.0 for row in classes) / levels, 4) if levels else None
    return DayTotals(date=day, seconds=seconds, mean_level_g=mean_level_g, bed=bed)
