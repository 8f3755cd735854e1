"""Alerts over REST."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import Field
from sqlalchemy import select

from vitalward.vocabulary import AlarmKind
from vitalward_services.api.access import calls
from vitalward_services.api.access.calls import Clinician, Configuration, Reader, Record, of_a_visible_patient
from vitalward_services.api.alerts import history, lifecycle
from vitalward_services.api.alerts.history import AlertEvent, AnsweredAlert
from vitalward_services.api.alerts.model import Alert, AlertState
from vitalward_services.api.http.fields import Body, Note, Time, check_order
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import invalid
from vitalward_services.store.tables import alerts

router = APIRouter(tags=["alerts"])


class Remark(Body):
    note: Note | None = Field(None, description="Kept in the alert's history, and never sent to webhooks.")


_NO_REMARK = Remark(note=None)
VisibleAlert = Annotated[Record, of_a_visible_patient("alert", select(alerts))]


@router.get("/alerts")
async def list_alerts(
    call: Reader,
    paging: Paging,
    patient_id: UUID | None = None,
    state: AlertState | None = None,
    kind: AlarmKind | None = None,
    patient: Annotated[UUID | None, Query(description="The same as `patient_id`.")] = None,
    from_: Annotated[Time | None, Query(alias="from", description="Of the onset. Inclusive.")] = None,
    to: Annotated[Time | None, Query(description="Of the onset. Exclusive.")] = None,
) -> Page[Alert]:
    """The alerts of the caller's patients, newest first."""
    check_order(from_, to)
    if patient and patient_id and patient != patient_id:
        raise invalid("query.patient: it differs from `patient_id`, which means the same")
    query = select(alerts).where(alerts.c.patient_id.in_(calls.visible_patients(call.user)))
    if patient_id := patient_id or patient:
        query = query.where(alerts.c.patient_id == (await calls.find_patient(patient_id, call)).id)
    if state:
        query = query.where(alerts.c.state == state)
    if kind:
        query = query.where(alerts.c.kind == kind)
    if from_:
        query = query.where(alerts.c.onset >= from_)
    if to:
        query = query.where(alerts.c.onset < to)
    return await fetch_page(call.db, query, alerts.c["raised_at", "id"], paging, Alert, newest_first=True)


@router.get("/alerts/{alert_id}")
async def read_alert(alert: VisibleAlert) -> Alert:
    """One alert, as it stands now."""
    return Alert.model_validate(alert)


@router.get("/alerts/{alert_id}/history")
async def list_alert_history(alert: VisibleAlert, call: Reader, paging: Paging) -> Page[AlertEvent]:
    """What happened to an alert, who did it, and who was told of it; oldest first."""
    events = history.with_messages(alert.id)
    return await fetch_page(call.db, select(events), events.c["created_at", "id"], paging, AlertEvent)


@router.post("/alerts/{alert_id}/acknowledge")
async def acknowledge_alert(alert: VisibleAlert, call: Clinician, body: Remark = _NO_REMARK) -> AnsweredAlert:
    """Take responsibility for an alert, which stops its escalation. A second call only adds its note."""
    return await lifecycle.acknowledge(call.db, alert.id, by=call.user.id, note=body.note)


@router.post("/alerts/{alert_id}/clear")
async def clear_alert(
    alert: VisibleAlert, call: Clinician, settings: Configuration, body: Remark = _NO_REMARK
) -> AnsweredAlert:
    """End an alert by hand. If the signal still shows it five minutes later, it is raised again."""
    return await lifecycle.clear(call.db, alert.id, settings, by=call.user.id, note=body.note)


@router.post("/alerts/{alert_id}/mark-false")
async def mark_alert_false(
    alert: VisibleAlert, call: Clinician, settings: Configuration, body: Remark = _NO_REMARK
) -> AnsweredAlert:
    """Record that the patient had no such episode, and clear the alert."""
    return await lifecycle.mark_false(call.db, alert.id, settings, by=call.user.id, note=body.note)
