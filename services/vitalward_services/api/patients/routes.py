"""Patients."""

from datetime import date, datetime, timedelta
from functools import cache
from typing import Annotated
from uuid import UUID
from zoneinfo import available_timezones

from fastapi import APIRouter, Query
from pydantic import AfterValidator, Field
from sqlalchemy import ColumnElement, func, insert, select

from vitalward.signals import SignalKind
from vitalward.vocabulary import Preset
from vitalward_services.api.access.calls import Clinician, Reader, VisiblePatient, change, create, owning_team
from vitalward_services.api.http.fields import FromRow, Name
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented
from vitalward_services.api.patients import rearranging
from vitalward_services.api.patients.details import (
    IDENTIFIERS,
    Details,
    EmergencyContact,
    Identifier,
    Sex,
    set_identifiers,
)
from vitalward_services.api.patients.limits import LimitsChange
from vitalward_services.api.patients.names import NAMES_UNLOGGED, folded, narrowed_by_name
from vitalward_services.store import digests
from vitalward_services.store.database import Db
from vitalward_services.store.tables import (
    assignments,
    devices,
    early_warnings,
    identifiers,
    monitors,
    patients,
    stays,
    teams,
)

router = APIRouter(tags=["patients"])

_known_zones = cache(available_timezones)


def _known_zone(name: str) -> str:
    if name not in _known_zones() or name == "localtime":
        raise ValueError("it must be an IANA time zone, such as Europe/Berlin")
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone), Field(examples=["Europe/Berlin"])]
NamePart = Annotated[str, Query(max_length=200, description="Words that the name contains, in any case or accents.")]


class NewPatient(Details):
    name: Name
    time_zone: TimeZone = "UTC"
    team_id: UUID | None = Field(None, description="The caller's team if left out. With none, only admins see them.")
    preset: Preset | None = Field(None, description="That of the team's default limits if left out, else `acute`.")


class PatientChange(Details):
    name: Name | None = None
    time_zone: TimeZone | None = None
    team_id: UUID | None = None


class Patient(FromRow):
    id: UUID
    name: str
    time_zone: str
    team_id: UUID | None
    created_at: datetime
    changed_at: datetime
    discharged_at: datetime | None = Field(description="Null while they are on the ward.")
    identifiers: list[Identifier]
    birth_date: date | None
    sex: Sex | None
    phone: str | None
    address: str | None
    emergency_contact: EmergencyContact | None
    spo2_scale: int


class PatientInDetail(Patient):
    signal_kinds: list[SignalKind] = Field(description="Of all their devices and uploads so far.")


PATIENTS = select(patients, IDENTIFIERS)


async def described(db: Db, patient_id: UUID) -> Patient:
    return Patient.model_validate((await db.execute(PATIENTS.where(patients.c.id == patient_id))).one())


def with_identifier(text: str) -> ColumnElement[bool]:
    """`system|value`, or a value of any system."""
    system, bar, value = text.replace("\0", "").partition("|")
    fits = [identifiers.c.system == system, identifiers.c.value == value] if bar else [identifiers.c.value == system]
    return patients.c.id.in_(select(identifiers.c.patient_id).where(*(fits if value or not bar else fits[:1])))


@router.post("/patients", status_code=201, responses=documented(409))
async def create_patient(body: NewPatient, call: Clinician) -> Patient:
    """Admit a new patient, with their team's default limits. One whose identifier is known gets 409, and no twin."""
    team_id = await owning_team(call, body.team_id)
    limits = await call.db.scalar(select(teams.c.limits).where(teams.c.id == team_id)) or {}
    limits = LimitsChange.model_validate({"preset": body.preset}).applied_to(limits) if body.preset else limits
    values = {"name": body.name, "time_zone": body.time_zone, "team_id": team_id, "limits": limits}
    patient = await create(call, patients, **values, **body.columns())
    for table in (monitors, stays, early_warnings):
        await call.db.execute(insert(table).values(patient_id=patient.id))
    await digests.request(call.db, patient.id, [patient.created_at], timedelta(hours=6))
    if body.identifiers:
        await set_identifiers(call, patient.id, body.identifiers)
    call.patient_id = patient.id
    return await described(call.db, patient.id)


@router.get("/patients", dependencies=[NAMES_UNLOGGED])
async def list_patients(
    call: Reader,
    paging: Paging,
    name: NamePart = "",
    identifier: Annotated[str, Query(max_length=401, description="`system|value`, or the value alone.")] = "",
    discharged: Annotated[bool | None, Query(description="Both kinds if left out.")] = None,
) -> Page[Patient]:
    """The patients whom the caller may see, in the order that they were added."""
    query = PATIENTS.where(call.user.sees(patients.c.team_id))
    if identifier:
        query = query.where(with_identifier(identifier))
    if discharged is not None:
        query = query.where(patients.c.discharged_at.is_not(None) == discharged)
    if words := folded(name).split():
        query = await narrowed_by_name(call.db, query, lambda whole: all(word in folded(whole) for word in words))
    return await fetch_page(call.db, query, patients.c["created_at", "id"], paging, Patient)


@router.get("/patients/{patient_id}")
async def read_patient(patient: VisiblePatient, call: Reader) -> PatientInDetail:
    """One patient."""
    worn = select(devices.c.channels).join(assignments).where(assignments.c.patient_id == patient.id)
    kinds = sorted({kind for channels in await call.db.scalars(worn) for kind in channels.values()})
    return PatientInDetail(**dict(await described(call.db, patient.id)), signal_kinds=kinds)


@router.patch("/patients/{patient_id}", dependencies=[rearranging.IN_TURN], responses=documented(409))
async def change_patient(patient: VisiblePatient, body: PatientChange, call: Clinician) -> Patient:
    """Change the fields that are sent. Only an admin moves a patient to another team, and their gateways follow."""
    values = {"name": body.name or patient.name, "time_zone": body.time_zone or patient.time_zone}
    if "team_id" in body.model_fields_set:
        values["team_id"] = await owning_team(call, body.team_id)
    if "identifiers" in body.model_fields_set:
        await set_identifiers(call, patient.id, body.identifiers)
    await change(call.db, patients, patient.id, **values, **body.columns(), changed_at=func.clock_timestamp())
    await rearranging.follow_patients(call.db, await rearranging.gateways_of(call.db, patient.id))
    return await described(call.db, patient.id)
