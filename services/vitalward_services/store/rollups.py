"""Each minute's vitals summed up, so that a trend of days reads few rows."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Text, Uuid, column, func, select, true, values
from sqlalchemy.dialects.postgresql import insert

from vitalward.vocabulary import Metric
from vitalward_services.store.database import Db, rows_of
from vitalward_services.store.tables import vital_minutes, vitals
from vitalward_services.store.tables.columns import Time

MINUTE = timedelta(minutes=1)
_EPOCH = datetime.fromtimestamp(0, UTC)


def minute_of(time: datetime) -> datetime:
    return time - (time - _EPOCH) % MINUTE


def minute_in_sql(time: ColumnElement[Any]) -> ColumnElement[datetime]:
    return func.date_bin(MINUTE, time, _EPOCH)


async def roll_up(db: Db, minutes: Iterable[tuple[UUID, datetime]]) -> None:
    """Sum up each patient's minute afresh, from the vitals that are stored."""
    if not (ordered := sorted(set(minutes))):  # one order everywhere, so that writers cannot deadlock
        return
    wanted = rows_of(ordered, patient_id=Uuid(), time=Time)
    metrics = values(column("metric", Text), name="metrics").data([(metric.value,) for metric in Metric])
    value = vitals.c.value
    sums = (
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
    found = select(wanted.c.patient_id, metrics.c.metric, wanted.c.time, *sums.c)
    found = found.select_from(wanted.join(metrics, true()).join(sums, true()))
    new = insert(vital_minutes).from_select(list(vital_minutes.c), found)
    revised = {name: new.excluded[name] for name in ("count", "total", "low", "high")}
    await db.execute(new.on_conflict_do_update(index_elements=list(vital_minutes.primary_key), set_=revised))
