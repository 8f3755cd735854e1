"""Alerts over REST."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends
from sqlalchemy import select

from vitalward.monitoring.results import AlarmKind
from vitalward_services.api.access import Clinician, Reader, Record, find_patient, one, visible_patients
from vitalward_services.api.alerts import lifecycle
from vitalward_services.api.alerts.lifecycle import Alert, AlertState
from vitalward_services.api.paging import Page, Paging, fetch_page
from vitalward_services.store.tables import alerts

router = APIRouter(tags=["alerts"])


async def _find_alert(alert_id: UUID, call: Reader) -> Record:
    query = select(alerts).where(alerts.c.id == alert_id, alerts.c.patient_id.in_(visible_patients(call.user)))
    alert = await one(call.db, query, "alert")
    call.patient_id = alert.patient_id
    return alert


VisibleAlert = Annotated[Record, Depends(_find_alert)]


@router.get("/alerts")
async def list_alerts(
    call: Reader,
    paging: Paging,
    patient_id: UUID | None = None,
    state: AlertState | None = None,
    kind: AlarmKind | None = None,
) -> Page[Alert]:
    """The alerts of the caller's patients, newest first."""
    query = select(alerts).where(alerts.c.patient_id.in_(visible_patients(call.user)))
    if patient_id:
        query = query.where(alerts.c.patient_id == (await find_patient(patient_id, call)).id)
    if state:
        query = query.where(alerts.c.state == state)
    if kind:
        query = query.where(alerts.c.kind == kind)
    return await fetch_page(call.db, query, alerts.c["raised_at", "id"], paging, Alert, newest_first=True)


@router.get("/alerts/{alert_id}")
async def read_alert(alert: VisibleAlert) -> Alert:
    """One alert, as it stands now."""
    return Alert.model_validate(alert)


@router.post("/alerts/{alert_id}/acknowledge")
async def acknowledge_alert(alert: VisibleAlert, call: Clinician) -> Alert:
    """Take responsibility for an alert. It still clears by itself, and a second call changes nothing."""
    return await lifecycle.acknowledge(call.db, alert, by=call.user.id)
