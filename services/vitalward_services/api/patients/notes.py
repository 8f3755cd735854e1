"""Clinicians' notes on a patient. One may mark a date, such as the start of a treatment."""

from datetime import date, datetime
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import func, select, update

from vitalward_services.api.access.calls import Clinician, Reader, Record, VisiblePatient, create, of_a_visible_patient
from vitalward_services.api.http.fields import Body, FromRow, Note
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.store.tables import notes, users

router = APIRouter(tags=["patients"])

NOTES = select(notes, users.c.name.label("author_name")).join(users, users.c.id == notes.c.author_id)


class NewNote(Body):
    text: Note
    marks: date | None = Field(None, description="The date under which the charts of daily values show it.")


class PatientNote(FromRow):
    id: UUID
    patient_id: UUID
    created_at: datetime
    author_id: UUID
    author_name: str
    text: str
    marks: date | None
    struck_at: datetime | None
    struck_by: UUID | None


@router.post("/patients/{patient_id}/notes", status_code=201)
async def create_note(patient: VisiblePatient, body: NewNote, call: Clinician) -> PatientNote:
    """Add a note under the caller's name. It cannot be changed, only struck out."""
    note = await create(call, notes, patient_id=patient.id, author_id=call.user.id, **body.model_dump())
    return PatientNote.model_validate((await call.db.execute(NOTES.where(notes.c.id == note.id))).one())


@router.get("/patients/{patient_id}/notes")
async def list_notes(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[PatientNote]:
    """Newest first, those struck out too."""
    query = NOTES.where(notes.c.patient_id == patient.id)
    return await fetch_page(call.db, query, notes.c["created_at", "id"], paging, PatientNote, newest_first=True)


@router.post("/notes/{note_id}/strike-out", status_code=204)
async def strike_out_note(
    call: Clinician, note: Annotated[Record, of_a_visible_patient("note", select(notes))]
) -> None:
    """Mark a note as wrong. It stays readable, and no longer marks its date."""
    striking = update(notes).where(notes.c.id == note.id, notes.c.struck_at.is_(None))
    await call.db.execute(striking.values(struck_at=func.clock_timestamp(), struck_by=call.user.id))
