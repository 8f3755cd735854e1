"""Silences of one kind of alert, and planned pauses. Each is for one patient, has a reason and ends by itself."""

from datetime import datetime, timedelta
from uuid import UUID

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import ColumnElement, exists, func, select, update

from vitalward.vocabulary import AlarmKind
from vitalward_services.api.access.calls import Call, Clinician, Reader, VisiblePatient, create, one, visible_patients
from vitalward_services.api.alerts import journal
from vitalward_services.api.alerts.model import TECHNICAL_KINDS, AlertState
from vitalward_services.api.http.fields import Body, FromRow, Note
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.store.tables import alerts, silences, users

router = APIRouter(tags=["alerts"])

LONGEST_S = 24 * 3600
IN_FORCE = silences.c.until > func.now()
SILENCES = select(silences, users.c.name.label("created_by_name")).join(users)


class NewPause(Body):
    reason: Note
    duration_s: int = Field(ge=1, le=LONGEST_S)


class NewSilence(NewPause):
    kind: AlarmKind


class Silence(FromRow):
    id: UUID
    patient_id: UUID
    kind: AlarmKind | None = Field(description="Null for a planned pause.")
    reason: str
    created_at: datetime
    created_by: UUID
    created_by_name: str
    until: datetime


def is_paused(patient_id: ColumnElement[UUID]) -> ColumnElement[bool]:
    return exists().where(silences.c.patient_id == patient_id, IN_FORCE, silences.c.kind.is_(None))


def is_silenced(patient_id: ColumnElement[UUID], kind: ColumnElement[str]) -> ColumnElement[bool]:
    by_a_pause = silences.c.kind.is_(None) & kind.in_(TECHNICAL_KINDS)
    return exists().where(silences.c.patient_id == patient_id, IN_FORCE, (silences.c.kind == kind) | by_a_pause)


@router.post("/patients/{patient_id}/silences", status_code=201)
async def create_silence(patient: VisiblePatient, body: NewSilence, call: Clinician) -> Silence:
    """Alerts of this kind are still listed, but page nobody. One that outlasts the silence is raised then."""
    return await _begin(call, patient.id, body.kind, body)


@router.post("/patients/{patient_id}/pauses", status_code=201)
async def create_pause(patient: VisiblePatient, body: NewPause, call: Clinician) -> Silence:
    """For a shower or for charging: no technical alert is raised. Alarms about the patient still are."""
    return await _begin(call, patient.id, None, body)


@router.get("/patients/{patient_id}/silences")
async def list_silences(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[Silence]:
    """Silences and pauses, past ones too, the latest to end first."""
    query = SILENCES.where(silences.c.patient_id == patient.id)
    return await fetch_page(call.db, query, silences.c["until", "id"], paging, Silence, newest_first=True)


@router.delete("/silences/{silence_id}", status_code=204)
async def end_silence(silence_id: UUID, call: Clinician) -> None:
    """End a silence or a pause now."""
    own = (silences.c.id == silence_id, silences.c.patient_id.in_(visible_patients(call.user)))
    ending = update(silences).where(*own).values(until=func.least(silences.c.until, func.now()))
    call.patient_id = (await one(call.db, ending.returning(silences.c.patient_id), "silence")).patient_id


async def _begin(call: Call, patient_id: UUID, kind: AlarmKind | None, body: NewPause) -> Silence:
    await journal.take_turn(call.db)
    until = func.now() + timedelta(seconds=body.duration_s)
    silence = await create(
        call, silences, patient_id=patient_id, kind=kind, reason=body.reason, created_by=call.user.id, until=until
    )
    covered = update(alerts).where(
        alerts.c.patient_id == patient_id,
        alerts.c.state != AlertState.CLEARED,
        ~alerts.c.silenced,
        is_silenced(alerts.c.patient_id, alerts.c.kind),
    )
    quiet = covered.values(silenced=True, escalate_at=None)
    await journal.record(call.db, EventType.ALERT_SILENCED, quiet, by=call.user.id, note=body.reason)
    return Silence.model_validate(await one(call.db, SILENCES.where(silences.c.id == silence.id), "silence"))
