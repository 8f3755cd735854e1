"""Scored nights over REST, and their announcement."""

import asyncio
from datetime import UTC, datetime, timedelta
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import TypeAdapter, model_validator
from sqlalchemy import select, update

from vitalward.sleep.report import render_report
from vitalward.sleep.summary import NightScore
from vitalward_services.api.access.calls import Call, Clinician, Reader, Record, VisiblePatient, of_a_visible_patient
from vitalward_services.api.http.documents import printable_page
from vitalward_services.api.http.fields import Body, Time
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented, invalid
from vitalward_services.api.nights.model import Night, NightInDetail
from vitalward_services.api.notifications import outbox
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.store.database import Db, to_us
from vitalward_services.store.night_requests import request_nights
from vitalward_services.store.tables import nights, patients

router = APIRouter(tags=["nights"])

LONGEST_NIGHT = timedelta(hours=18)
SCORE = TypeAdapter(NightScore)
_WITHOUT_SERIES = [column for column in nights.c if column.name != "score"]


class Bounds(Body):
    start: Time
    end: Time

    @model_validator(mode="after")
    def _one_night(self) -> Self:
        if not timedelta(0) < self.end - self.start <= LONGEST_NIGHT:
            raise ValueError(f"end must come after start, by at most {LONGEST_NIGHT.seconds // 3600} hours")
        return self


_WITH_PATIENT = select(nights, *patients.c["name", "time_zone"]).join(patients)
VisibleNight = Annotated[Record, of_a_visible_patient("night", _WITH_PATIENT)]


async def _unsigned(
    call: Clinician, night: Annotated[Record, of_a_visible_patient("night", _WITH_PATIENT.with_for_update(of=nights))]
) -> Record:
    if night.signed_at:
        raise HTTPException(409, "this night is signed, so it cannot be changed")
    return night


UnsignedNight = Annotated[Record, Depends(_unsigned)]


@router.get("/patients/{patient_id}/nights")
async def list_nights(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[Night]:
    """A patient's nights, newest first. Each is found and scored by itself once its recording has ended."""
    query = select(*_WITHOUT_SERIES).where(nights.c.patient_id == patient.id)
    return await fetch_page(call.db, query, nights.c["start", "id"], paging, Night, newest_first=True)


@router.get("/nights/{night_id}")
async def read_night(night: VisibleNight) -> NightInDetail:
    """One night, with its stages and events."""
    return NightInDetail.model_validate(night)


@router.get("/nights/{night_id}/report", response_class=HTMLResponse)
async def read_night_report(night: VisibleNight) -> HTMLResponse:
    """One self-contained, printable page, in the patient's time zone."""
    score, start = SCORE.validate_python(night.score), night.start.astimezone(ZoneInfo(night.time_zone))
    page = await asyncio.to_thread(render_report, score, title=night.name, start=start, review=_review_words(night))
    return printable_page(page)


def _review_words(night: Record) -> str:
    count = len(night.scored_edits)
    edits = f"{count or 'no'} {'change' if count == 1 else 'changes'} to the automatic events"
    if night.signed_at:
        when = night.signed_at.astimezone(ZoneInfo(night.time_zone))
        return f"Reviewed and signed by {night.signer} on {when.day} {when:%b %Y, %H:%M %Z}, with {edits}."
    if night.revises:
        return f"Not signed. Scored again after the night was signed, as its data changed. It has {edits}."
    return f"Not signed. A clinician has made {edits}." if count else ""


@router.put("/nights/{night_id}/bounds", status_code=202, response_class=Response, responses=documented(409))
async def correct_night_bounds(night: UnsignedNight, body: Bounds, call: Clinician, request: Request) -> None:
    """Set when the night began and ended, and have it scored again. Later data does not move these bounds."""
    if body.end <= night.start or body.start >= night.end:
        present = f"{night.start.isoformat()} to {night.end.isoformat()}"
        raise invalid(f"body: these bounds miss the night, which is {present}")
    await score_again(call, request, night, corrected_start=body.start, corrected_end=body.end)


@router.delete("/nights/{night_id}/bounds", status_code=202, response_class=Response, responses=documented(409))
async def reset_night_bounds(night: UnsignedNight, call: Clinician, request: Request) -> None:
    """Go back to bounds found from the data, and have the night scored again with the present models."""
    await score_again(call, request, night, corrected_start=None, corrected_end=None)


async def score_again(call: Call, request: Request, night: Record, **changes: object) -> None:
    days = request.app.state.settings.keep_samples_days
    if days and night.start < datetime.now(UTC) - timedelta(days=days):
        raise invalid(f"path: samples are kept for {days} days, so this night cannot be scored again")
    await call.db.execute(update(nights).where(nights.c.id == night.id).values(changes))
    await request_nights(call.db, [(night.patient_id, to_us(night.start), to_us(night.end))], timedelta(0))


async def announce(db: Db) -> None:
    """Put each new result in the outbox, once."""
    waiting = select(nights.c.id).where(~nights.c.announced).limit(50).with_for_update(skip_locked=True).cte()
    marking = update(nights).where(nights.c.id == waiting.c.id).values(announced=True)
    scored = await db.execute(marking.returning(*_WITHOUT_SERIES))
    events = [outbox.Event(row.patient_id, Night.model_validate(row)) for row in scored]
    await outbox.enqueue(db, EventType.NIGHT_SCORED, events)
