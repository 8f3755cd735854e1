"""Each patient's newest vitals, and how old they are."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Text, column, func, select, true, values

from vitalward.monitoring.results import Metric
from vitalward_services.api.vitals import Vital
from vitalward_services.store.database import Db
from vitalward_services.store.tables import monitors, patients, vitals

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
    own = select(vitals).where(
        vitals.c.patient_id == patients.c.id, vitals.c.metric == wanted.c.metric, vitals.c.time <= their_now
    )
    last = own.order_by(vitals.c.time.desc()).limit(1).lateral()
    age_s = func.extract("epoch", their_now - last.c.time).label("age_s")
    query = select(last, age_s).select_from(patients.join(monitors).join(wanted, true()).join(last, true()))
    return [LatestVital.model_validate(row) for row in await db.execute(query.where(*which))]
