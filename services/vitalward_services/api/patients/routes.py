"""Patients."""

from datetime import datetime
from functools import cache
from typing import Annotated
from uuid import UUID
from zoneinfo import available_timezones

from fastapi import APIRouter, Query
from pydantic import AfterValidator, Field
from sqlalchemy import insert, select

from vitalward.vocabulary import Preset
from vitalward_services.api.access.calls import Clinician, Reader, VisiblePatient, change, create, owning_team
from vitalward_services.api.http.fields import Body, FromRow, Name
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.patients import rearranging
from vitalward_services.api.patients.limits import LimitsChange
from vitalward_services.api.patients.names import NAMES_UNLOGGED, folded, narrowed_by_name
from vitalward_services.store.tables import monitors, patients, teams

router = APIRouter(tags=["patients"])

_known_zones = cache(available_timezones)


def _known_zone(name: str) -> str:
    if name not in _known_zones() or name == "localtime":
        raise ValueError("it must be an IANA time zone, such as Europe/Berlin")
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone), Field(examples=["Europe/Berlin"])]
NamePart = Annotated[str, Query(max_length=200, description="Words that the name contains, in any case or accents.")]


class NewPatient(Body):
    name: Name
    time_zone: TimeZone = "UTC"
    team_id: UUID | None = Field(None, description="The caller's team if left out. With none, only admins see them.")
    preset: Preset | None = Field(None, description="That of the team's default limits if left out, else `acute`.")


class PatientChange(Body):
    name: Name | None = None
    time_zone: TimeZone | None = None
    team_id: UUID | None = None


class Patient(FromRow):
    id: UUID
    name: str
    time_zone: str
    team_id: UUID | None
    created_at: datetime


@router.post("/patients", status_code=201)
async def create_patient(body: NewPatient, call: Clinician) -> Patient:
    """Add a patient, with their team's default limits."""
    team_id = await owning_team(call, body.team_id)
    limits = await call.db.scalar(select(teams.c.limits).where(teams.c.id == team_id)) or {}
    limits = LimitsChange.model_validate({"preset": body.preset}).applied_to(limits) if body.preset else limits
    patient = await create(call, patients, name=body.name, time_zone=body.time_zone, team_id=team_id, limits=limits)
    await call.db.execute(insert(monitors).values(patient_id=patient.id))
    call.patient_id = patient.id
    return Patient.model_validate(patient)


@router.get("/patients", dependencies=[NAMES_UNLOGGED])
async def list_patients(call: Reader, paging: Paging, name: NamePart = "") -> Page[Patient]:
    """The patients whom the caller may see, in the order that they were added."""
    query = select(patients).where(call.user.sees(patients.c.team_id))
    if words := folded(name).split():
        query = await narrowed_by_name(call.db, query, lambda whole: all(word in folded(whole) for word in words))
    return await fetch_page(call.db, query, patients.c["created_at", "id"], paging, Patient)


@router.get("/patients/{patient_id}")
async def read_patient(patient: VisiblePatient) -> Patient:
    """One patient."""
    return Patient.model_validate(patient)


@router.patch("/patients/{patient_id}", dependencies=[rearranging.IN_TURN])
async def change_patient(patient: VisiblePatient, body: PatientChange, call: Clinician) -> Patient:
    """Change the fields that are sent. Only an admin moves a patient to another team, and their gateways follow."""
    values = {"name": body.name or patient.name, "time_zone": body.time_zone or patient.time_zone}
    if "team_id" in body.model_fields_set:
        values["team_id"] = await owning_team(call, body.team_id)
    changed = await change(call.db, patients, patient.id, **values)
    await rearranging.follow_patients(call.db, await rearranging.gateways_of(call.db, patient.id))
    return Patient.model_validate(changed)
