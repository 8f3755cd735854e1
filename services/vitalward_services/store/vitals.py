"""The one door to stored vitals. Each minute's are also summed up, so that a trend of days reads few rows."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Select,
    Table,
    Text,
    Uuid,
    column,
    delete,
    func,
    literal,
    select,
    true,
    union_all,
    values,
)
from sqlalchemy.dialects.postgresql import insert

from vitalward.vocabulary import Metric
from vitalward_services.store.database import Db, among, rows_of, upsert
from vitalward_services.store.tables import monitors
from vitalward_services.store.tables.columns import Time
from vitalward_services.store.tables.vitals import vital_minutes, vitals

Moment = datetime | ColumnElement[datetime]
Windows = Select[*tuple[Any, ...]]

TABLES = (vitals, vital_minutes)  # for upkeep that needs no more than their `patient_id` and `time`
MINUTE = timedelta(minutes=1)
_EPOCH = datetime.fromtimestamp(0, UTC)


def minute_of(time: datetime) -> datetime:
    return time - (time - _EPOCH) % MINUTE


def windows(
    patient_id: UUID | ColumnElement[UUID],
    metric: Metric | ColumnElement[str] | None = None,
    from_: Moment | None = None,
    to: Moment | None = None,
    *,
    include_missing: bool = False,
) -> Windows:
    """Rows of `patient_id`, `metric`, `time`, `value`, `quality`, `source` and `reason`; `to` is left out.

    Narrow and order them by their `selected_columns`.
    """
    own = vitals.c
    which = [own.patient_id == patient_id, own.metric.in_(Metric) if metric is None else own.metric == metric]
    which += [] if from_ is None else [own.time >= from_]
    which += [] if to is None else [own.time < to]
    return select(vitals).where(*which, true() if include_missing else own.value.is_not(None))


def sums(patient_ids: list[UUID], metric: Metric, from_: datetime, to: datetime) -> Windows:
    """Rows of `patient_id`, `time`, `count`, `total`, `low` and `high`: each value as a sum of one."""
    value = vitals.c.value
    each = (literal(1).label("count"), value.label("total"), value.label("low"), value.label("high"))
    within = (vitals.c.metric == metric, vitals.c.time >= from_, vitals.c.time < to, value.is_not(None))
    return select(vitals.c.patient_id, vitals.c.time, *each).where(vitals.c.patient_id.in_(patient_ids), *within)


def sums_by_minute(patient_ids: list[UUID], metric: Metric, from_: datetime, to: datetime) -> CompoundSelect[Any]:
    """Whole minutes from their rollups. The values themselves at both ends, and in the minute that is under way."""
    first = minute_of(from_) + MINUTE
    end = max(first, minute_of(to))
    under_way = func.date_bin(MINUTE, func.to_timestamp(monitors.c.cursor_s), _EPOCH)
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
    newest = sums(patient_ids, metric, first, end).where(*own).offset(0).lateral()  # OFFSET keeps it one probe each
    return union_all(
        sums(patient_ids, metric, from_, min(first, to)),
        whole,
        select(newest).select_from(monitors).join(newest, true()).where(monitors.c.patient_id.in_(patient_ids)),
        sums(patient_ids, metric, end, to),
    )


def summed_minutes(patient_id: UUID, from_: datetime, until: datetime) -> Windows:
    """The minutes that have a sum. It outlives their vitals."""
    own = vital_minutes.c
    return select(own.time).where(own.patient_id == patient_id, own.metric.in_(Metric), own.time.between(from_, until))


def expired(before: datetime) -> tuple[Table, ColumnElement[bool]]:
    return vitals, vitals.c.metric.in_(Metric) & (vitals.c.time < before)


async def write(db: Db, rows: Sequence[dict[str, Any]], *, rolled_up: bool = True) -> None:
    """A second that is analysed again, with samples that came late, replaces what was there."""
    await upsert(db, vitals, rows)
    if rolled_up:
        await roll_up(db, {(row["patient_id"], minute_of(row["time"])) for row in rows})


async def take_back(
    db: Db,
    patient_id: UUID,
    which: Callable[[Table], ColumnElement[bool]],
    metrics: Iterable[Metric] = Metric,
    also_minutes: Iterable[datetime] = (),
) -> None:
    """Delete the windows that `which` selects by their columns, and sum up their minutes from what is left."""
    deletion = delete(vitals).where(vitals.c.patient_id == patient_id, vitals.c.metric.in_(metrics), which(vitals))
    if minutes := {*also_minutes, *map(minute_of, await db.scalars(deletion.returning(vitals.c.time)))}:
        own = (vital_minutes.c.patient_id == patient_id, vital_minutes.c.metric.in_(metrics))
        await db.execute(delete(vital_minutes).where(*own, among(vital_minutes.c.time, list(minutes))))
        await roll_up(db, [(patient_id, minute) for minute in minutes])


async def roll_up(db: Db, minutes: Iterable[tuple[UUID, datetime]]) -> None:
    """Sum up each patient's minute afresh, from the vitals that are stored."""
    if not (ordered := sorted(set(minutes))):  # one order everywhere, so that writers cannot deadlock
        return
    wanted = rows_of(ordered, patient_id=Uuid(), time=Time)
    metrics = values(column("metric", Text), name="metrics").data([(metric.value,) for metric in Metric])
    value = vitals.c.value
    summed = (
        select(func.count(value), func.sum(value), func.min(value), func.max(value))
        .where(
            vitals.c.patient_id == wanted.c.patient_id,
            vitals.c.metric == metrics.c.metric,
            vitals.c.time >= wanted.c.time,
            vitals.c.time < wanted.c.time + MINUTE,
        )
        .having(func.count() > 0)
        .lateral()
    )
    found = select(wanted.c.patient_id, metrics.c.metric, wanted.c.time, *summed.c)
    found = found.select_from(wanted.join(metrics, true()).join(summed, true()))
    new = insert(vital_minutes).from_select(list(vital_minutes.c), found)
    revised = {name: new.excluded[name] for name in ("count", "total", "low", "high")}
    await db.execute(new.on_conflict_do_update(index_elements=list(vital_minutes.primary_key), set_=revised))
