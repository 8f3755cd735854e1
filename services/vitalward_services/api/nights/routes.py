"""Scored nights over REST, and their announcement."""

import asyncio
from datetime import UTC, datetime, timedelta
from datetime import date as Date
from typing import Annotated, Any, Self
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import Field, TypeAdapter, model_validator
from sqlalchemy import Row, select, update

from vitalward.breathing.results import BreathingEvent, Desaturation
from vitalward.sleep.report import render_report
from vitalward.sleep.summary import NightScore, NightSummary, SleepStage
from vitalward_services.api.access.calls import Call, Clinician, Reader, Record, VisiblePatient, of_a_visible_patient
from vitalward_services.api.http.fields import Body, FromRow, Time
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import invalid
from vitalward_services.api.notifications import outbox
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.store.database import Db, to_us
from vitalward_services.store.night_requests import BoundsFrom, request_nights
from vitalward_services.store.tables import nights, patients

router = APIRouter(tags=["nights"])

LONGEST_NIGHT = timedelta(hours=18)
_SCORE = TypeAdapter(NightScore)
_WITHOUT_SERIES = [column for column in nights.c if column.name != "score"]
_REPORT_HEADERS = {
    "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'",
    "cache-control": "no-store",
}


class Night(FromRow, NightSummary):  # type: ignore[misc]  # pydantic takes the fields, not the freezing
    """A night's summary. A value is null where the sensors or the data do not support it."""

    id: UUID
    patient_id: UUID
    date: Date = Field(description="Of the evening, in the patient's time zone.")
    daytime: bool = Field(description="The recording lay wholly in the day, and may not be sleep.")
    start: datetime
    end: datetime
    bounds_from: BoundsFrom
    revision: int = Field(description="Counts up whenever the result changes.")
    scored_at: datetime

    @model_validator(mode="before")
    @classmethod
    def _flattened(cls, row: Any) -> Any:
        if not isinstance(row, Row):
            return row
        columns = row._asdict()
        return columns.get("score", {}) | columns["summary"] | columns


class NightInDetail(Night):  # type: ignore[misc]
    """Times are seconds from `start`."""

    stages: list[SleepStage] = Field(description="For each 30 s.")
    apnea_minutes: list[float | None] = Field(description="For each minute, a probability from heartbeats.")
    events: list[BreathingEvent]
    desaturations: list[Desaturation]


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
    score, start = _SCORE.validate_python(night.score), night.start.astimezone(ZoneInfo(night.time_zone))
    page = await asyncio.to_thread(render_report, score, title=night.name, start=start)
    return HTMLResponse(page, 200, _REPORT_HEADERS)


@router.put("/nights/{night_id}/bounds", status_code=202, response_class=Response)
async def correct_night_bounds(night: VisibleNight, body: Bounds, call: Clinician, request: Request) -> None:
    """Set when the night began and ended, and have it scored again. Later data does not move these bounds."""
    if body.end <= night.start or body.start >= night.end:
        present = f"{night.start.isoformat()} to {night.end.isoformat()}"
        raise invalid(f"body: these bounds miss the night, which is {present}")
    await _score_again(call, request, night, body)


@router.delete("/nights/{night_id}/bounds", status_code=202, response_class=Response)
async def reset_night_bounds(night: VisibleNight, call: Clinician, request: Request) -> None:
    """Go back to bounds found from the data, and have the night scored again with the present models."""
    await _score_again(call, request, night, None)


async def _score_again(call: Call, request: Request, night: Record, bounds: Bounds | None) -> None:
    days = request.app.state.settings.keep_samples_days
    if days and night.start < datetime.now(UTC) - timedelta(days=days):
        raise invalid(f"path: samples are kept for {days} days, so this night cannot be scored again")
    corrected = {"corrected_start": bounds and bounds.start, "corrected_end": bounds and bounds.end}
    await call.db.execute(update(nights).where(nights.c.id == night.id).values(corrected))
    await request_nights(call.db, [(night.patient_id, to_us(night.start), to_us(night.end))], timedelta(0))


async def announce(db: Db) -> None:
    """Put each new result in the outbox, once."""
    waiting = select(nights.c.id).where(~nights.c.announced).limit(50).with_for_update(skip_locked=True).cte()
    marking = update(nights).where(nights.c.id == waiting.c.id).values(announced=True)
    scored = await db.execute(marking.returning(*_WITHOUT_SERIES))
    events = [outbox.Event(row.patient_id, Night.model_validate(row)) for row in scored]
    await outbox.enqueue(db, EventType.NIGHT_SCORED, events)
