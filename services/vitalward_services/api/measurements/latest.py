"""Each patient's newest vitals, and how old they are."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Float, Row, Text, column, func, select, true, values

from vitalward.vocabulary import Metric
from vitalward.wire import US_PER_S
from vitalward_services.api.measurements.vitals import Vital
from vitalward_services.store import vitals
from vitalward_services.store.conditions import LIVE_AGE_S
from vitalward_services.store.database import Db, from_us
from vitalward_services.store.tables import monitors, patients

WARD_METRICS = (Metric.HEART_RATE, Metric.RESPIRATION_RATE, Metric.SPO2)


class LatestVital(Vital):
    patient_id: UUID
    age_s: float = Field(description="By the server's clock, and so right even where the gateway's is wrong.")


async def latest_vitals(db: Db, metrics: Iterable[Metric], *which: ColumnElement[bool]) -> list[LatestVital]:
    """The last window of each metric, with or without a value, for the patients that `which` selects."""
    wanted = values(column("metric", Text), name="wanted").data([(metric.value,) for metric in metrics])
    cursor = func.to_timestamp(monitors.c.cursor_s)
    # What the gateway's clock says now. Anything later was stamped before that clock was put right.
    their_now: Any = func.now() + func.coalesce(cursor - monitors.c.advanced_at, timedelta(0))
    live = monitors.c.latest[wanted.c.metric]
    live_age_s = func.date_part("epoch", func.now(), type_=Float) - live["heard_s"].as_float()
    is_stale = func.coalesce(live_age_s > LIVE_AGE_S, true())
    last = (
        vitals.last_window(patients.c.id, wanted.c.metric, their_now)
        .where(is_stale)
        .correlate(monitors, wanted)
        .lateral()
    )
    age_s = func.extract("epoch", their_now - last.c.time).label("age_s")
    query = select(patients.c.id, wanted.c.metric.label("wanted"), live, live_age_s, last, age_s).select_from(
        patients.join(monitors).join(wanted, true()).outerjoin(last, true())
    )
    rows = await db.execute(query.where(*which, live.is_not(None) | last.c.time.is_not(None)))
    return list(map(_newer, rows.all()))


def _newer(row: Row[Any]) -> LatestVital:
    """What was last seen live, unless that is stale and the backlog has since gone beyond every time that was."""
    patient_id, metric, live, age_s, is_stored = tuple(row)[:5]
    if live and not (is_stored and row.time.timestamp() > live["furthest_s"]):
        own = {"patient_id": patient_id, "metric": metric, "time": from_us(live["time"] * US_PER_S)}
        return LatestVital.model_validate(live | own | {"age_s": max(age_s, 0.0)})
    return LatestVital.model_validate(row)
