"""Readings and NEWS2 over REST."""

from datetime import UTC, datetime, timedelta
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import Field
from sqlalchemy import select

from vitalward.course.news2 import Consciousness
from vitalward_services.api.access.calls import Clinician, Reader, Record, VisiblePatient, of_a_visible_patient
from vitalward_services.api.http.fields import Body, FromRow, Note, Time, check_order
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import invalid
from vitalward_services.api.readings import keeping, warnings
from vitalward_services.api.readings.keeping import Source
from vitalward_services.api.readings.score import News2
from vitalward_services.api.readings.values import Values
from vitalward_services.store.tables import readings, users

router = APIRouter(tags=["readings"])

AHEAD = timedelta(minutes=5)  # of the server's clock; a reading from the future would hide every true one
_ENTERED_BY = select(users.c.name).where(users.c.id == readings.c.entered_by).scalar_subquery()
_READINGS = select(readings, _ENTERED_BY.label("entered_by_name"))


class NewReading(Values):
    time: Time | None = Field(None, description="Now if left out. The same values at the same time are stored once.")


class StrikeOut(Body):
    reason: Note | None = None


class Reading(FromRow):
    id: UUID
    patient_id: UUID
    time: datetime
    time_is_estimated: bool = Field(description="The device's clock was plainly wrong.")
    created_at: datetime
    source: Source
    device_id: UUID | None
    entered_by: UUID | None
    entered_by_name: str | None
    systolic_mmhg: float | None
    diastolic_mmhg: float | None
    weight_kg: float | None
    temperature_c: float | None
    spo2_percent: float | None
    heart_rate: float | None
    respiration_rate: float | None
    consciousness: Consciousness | None
    on_oxygen: bool | None
    struck_at: datetime | None = Field(description="Once it is set, the reading counts for nothing.")
    struck_by: UUID | None
    struck_reason: str | None


VisibleReading = Annotated[Record, of_a_visible_patient("reading", _READINGS)]


@router.post("/patients/{patient_id}/readings", status_code=201)
async def create_reading(patient: VisiblePatient, body: NewReading, call: Clinician) -> Reading:
    """Enter one or more values that were taken together. NEWS2 and its alerts follow at once."""
    now = datetime.now(UTC)
    time = (body.time or now).astimezone(UTC)
    if time > now + AHEAD:
        raise invalid("body.time: it lies in the future")
    same_as, about = (patient.id, time, body.given()), {"source": Source.CLINICIAN, "entered_by": call.user.id}
    call.created_id = (await keeping.keep(call.db, patient.id, time, body, same_as, **about)).id
    return Reading.model_validate((await call.db.execute(_READINGS.where(readings.c.id == call.created_id))).one())


@router.get("/patients/{patient_id}/readings")
async def list_readings(
    patient: VisiblePatient,
    call: Reader,
    paging: Paging,
    from_: Annotated[Time | None, Query(alias="from", description="Inclusive.")] = None,
    to: Annotated[Time | None, Query(description="Exclusive.")] = None,
) -> Page[Reading]:
    """Newest first, those struck out too."""
    check_order(from_, to)
    period = [*([readings.c.time >= from_] if from_ else []), *([readings.c.time < to] if to else [])]
    query = _READINGS.where(readings.c.patient_id == patient.id, *period)
    return await fetch_page(call.db, query, readings.c["time", "id"], paging, Reading, newest_first=True)


@router.post("/readings/{reading_id}/strike-out")
async def strike_out_reading(call: Clinician, reading: VisibleReading, body: StrikeOut | None = None) -> Reading:
    """Mark a reading as wrong. It stays listed, and leaves the score, the daily values and a hospital's feed."""
    struck = await keeping.strike_out(call.db, reading, by=call.user.id, reason=body.reason if body else None)
    return Reading(**reading._asdict() | struck._asdict())


@router.get("/patients/{patient_id}/news2")
async def read_news2(patient: VisiblePatient, call: Reader) -> News2:
    """The score now, and each value that it rests on."""
    return await warnings.read_score(call.db, patient.id)
