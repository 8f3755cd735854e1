"""Patients as FHIR resources."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from sqlalchemy import or_

from vitalward_services.api.access.calls import Reader, Record, find_patient, one
from vitalward_services.api.fhir import search
from vitalward_services.api.fhir.answers import Resource, documented
from vitalward_services.api.fhir.results import AsShown, answer, changed, search_rows
from vitalward_services.api.fhir.search import Search, Values
from vitalward_services.api.patients.names import NAMES_UNLOGGED, folded, narrowed_by_name
from vitalward_services.api.patients.routes import PATIENTS, with_identifier
from vitalward_services.store.tables import patients

router = APIRouter()


class PatientSearch(Search):
    name: Values = Field([], description="The start of any word of the name, whatever its case and accents.")
    name_contains: Values = Field([], alias="name:contains")
    name_exact: Values = Field([], alias="name:exact")
    identifier: Values = Field([], description="`system|value`, or the value alone.")


@router.get("/Patient", responses=documented("Bundle"), dependencies=[NAMES_UNLOGGED])
async def search_fhir_patients(asked: Annotated[PatientSearch, Query()], call: Reader, request: Request) -> Response:
    """The patients whom the caller may see, in the order that they were added."""
    id_sets = search.id_sets(asked.ids, "Patient")
    call.patient_id = search.sole_id(id_sets)
    query = PATIENTS.where(call.user.sees(patients.c.team_id), *(patients.c.id.in_(ids) for ids in id_sets))
    if asked.name or asked.name_contains or asked.name_exact:
        query = await narrowed_by_name(call.db, query, _name_test(asked))
    query = query.where(*(or_(*map(with_identifier, options)) for options in search.alternatives(asked.identifier)))
    return await search_rows(call, request, asked, query, patients.c["created_at", "id"], _as_resource)


@router.get("/Patient/{patient_id}", responses=documented("Patient"))
async def read_fhir_patient(patient_id: str, call: Reader, shown: AsShown) -> Response:
    """One Patient, by the id that the other routes use."""
    patient = await find_patient(search.id_to_read(patient_id, "patient"), call)
    return answer(_as_resource(await one(call.db, PATIENTS.where(patients.c.id == patient.id), "patient")), shown)


def _name_test(asked: PatientSearch) -> Callable[[str], bool]:
    # A space before each word, so that to contain one with its space is to have a word that starts so.
    starts = [[f" {folded(text)}" for text in options] for options in search.alternatives(asked.name)]
    parts = [[folded(text) for text in options] for options in search.alternatives(asked.name_contains)]
    exact = search.alternatives(asked.name_exact)

    def fits(name: str) -> bool:
        words = f" {folded(name)}"
        has_parts = all(any(part in words for part in options) for options in (*starts, *parts))
        return has_parts and all(name in options for options in exact)

    return fits


def _as_resource(patient: Record) -> Resource:
    """The name is one text: to split it into given and family names would be a guess."""
    resource = {"resourceType": "Patient", "id": str(patient.id), **changed(patient.changed_at), "active": True}
    details = {
        "identifier": patient.identifiers,
        "name": [{"text": patient.name}],
        "telecom": patient.phone and _telecom(patient.phone),
        "gender": patient.sex,
        "birthDate": patient.birth_date and patient.birth_date.isoformat(),
        "address": patient.address and [{"text": patient.address}],
        "contact": patient.emergency_contact and [_contact(**patient.emergency_contact)],
    }
    return resource | {name: value for name, value in details.items() if value}


def _telecom(phone: str) -> list[Resource]:
    return [{"system": "phone", "value": phone}]


def _contact(name: str, phone: str, relationship: str | None = None) -> Resource:
    roles: list[Resource] = [{"coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0131", "code": "C"}]}]
    roles += [{"text": relationship}] if relationship else []
    return {"relationship": roles, "name": {"text": name}, "telecom": _telecom(phone)}
