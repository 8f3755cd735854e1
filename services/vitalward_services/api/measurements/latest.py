"""Each patient's newest vitals, and how old they are."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Row, Text, column, func, select, true, values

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
    last = vitals.last_window(patients.c.id, wanted.c.metric, their_now).lateral()
    age_s = func.extract("epoch", their_now - last.c.time).label("age_s")
    live, now_s = monitors.c.latest[wanted.c.metric].label("live"), func.extract("epoch", func.now()).label("now_s")
    query = select(patients.c.id, wanted.c.metric.label("wanted"), last, age_s, live, now_s).select_from(
        patients.join(monitors).join(wanted, true()).outerjoin(last, true())
    )
    return [_newer(row) for row in await db.execute(query.where(*which)) if row.live or row.time]


def _newer(row: Row[Any]) -> LatestVital:
    """What was last seen live, unless the backlog has since gone beyond every time that was."""
    if live := row.live:
        age_s = max(float(row.now_s) - live["heard_s"], 0.0)
        if age_s <= LIVE_AGE_S or row.time is None or row.time.timestamp() <= live["furthest_s"]:
            own = {"patient_id": row.id, "metric": row.wanted, "time": from_us(live["time"] * US_PER_S), "age_s": age_s}
            return LatestVital.model_validate(live | own)
    return LatestVital.model_validate(row)
