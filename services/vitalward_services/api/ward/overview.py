"""Everything that a ward's overview shows, in one call."""

from datetime import timedelta
from uuid import UUID

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import func, select

from vitalward.vocabulary import Metric, Priority
from vitalward_services.api.access.calls import Reader, find_patient
from vitalward_services.api.alerts.model import Alert, AlertState
from vitalward_services.api.alerts.silences import IN_FORCE, SILENCES, Silence
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.http.paging import Page, Paging, fetch_rows
from vitalward_services.api.measurements.latest import WARD_METRICS, LatestVital, latest_vitals
from vitalward_services.api.readings.score import Brief
from vitalward_services.store.database import among
from vitalward_services.store.tables import alerts, early_warnings, patients, silences

router = APIRouter(tags=["ward"])

UNSEEN_FOR = timedelta(hours=24)


class Bed(FromRow):
    id: UUID = Field(description="The patient's.")
    name: str
    time_zone: str
    team_id: UUID | None
    news2: Brief | None = Field(description="Null while no part of it is current. It is at most a minute old.")
    vitals: dict[Metric, LatestVital] = Field({}, description="The newest window of each, however old.")
    alerts: list[Alert] = Field(
        [],
        description="Those not cleared, those cleared by hand that the signal still shows, "
        "and the last day's high ones that cleared before anyone acknowledged them.",
    )
    silences: list[Silence] = Field([], description="Those in force, pauses included.")


@router.get("/ward")
async def list_ward(call: Reader, paging: Paging, patient_id: UUID | None = None) -> Page[Bed]:
    """The caller's admitted patients, oldest record first, each as they are now. `/v1/events` keeps it current."""
    query = select(
        *patients.c["id", "name", "time_zone", "team_id", "created_at"], early_warnings.c.brief.label("news2")
    )
    query = query.outerjoin(early_warnings).where(
        call.user.sees(patients.c.team_id), patients.c.discharged_at.is_(None)
    )
    if patient_id:
        query = query.where(patients.c.id == (await find_patient(patient_id, call)).id)
    rows, following = await fetch_rows(call.db, query, patients.c["created_at", "id"], paging)
    beds = {row.id: Bed(**row._asdict(), vitals={}, alerts=[], silences=[]) for row in rows}

    for vital in await latest_vitals(call.db, WARD_METRICS, among(patients.c.id, list(beds))):
        beds[vital.patient_id].vitals[vital.metric] = vital
    unseen = (
        (alerts.c.priority == Priority.HIGH)
        & alerts.c.acknowledged_at.is_(None)
        & ~alerts.c.silenced
        & (func.greatest(alerts.c.raised_at, alerts.c.cleared_at) > func.now() - UNSEEN_FOR)
    )
    not_over = (alerts.c.state != AlertState.CLEARED) | alerts.c.recheck_at.is_not(None)
    shown = select(alerts).where(among(alerts.c.patient_id, list(beds)), not_over | unseen)
    for alert in await call.db.execute(shown.order_by(alerts.c.raised_at)):
        beds[alert.patient_id].alerts.append(Alert.model_validate(alert))
    in_force = SILENCES.where(among(silences.c.patient_id, list(beds)), IN_FORCE)
    for silence in await call.db.execute(in_force.order_by(silences.c.created_at)):
        beds[silence.patient_id].silences.append(Silence.model_validate(silence))
    return Page(items=list(beds.values()), next=following)
