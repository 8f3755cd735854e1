"""Patients as FHIR resources."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field
from sqlalchemy import select

from vitalward_services.api.access.calls import Reader, find_patient
from vitalward_services.api.fhir import search
from vitalward_services.api.fhir.answers import FhirJson, Resource, documented, searchset
from vitalward_services.api.fhir.search import Search, Values
from vitalward_services.api.http.paging import fetch_page
from vitalward_services.api.patients.names import NAMES_UNLOGGED, folded, narrowed_by_name
from vitalward_services.api.patients.routes import Patient
from vitalward_services.store.tables import patients

router = APIRouter()


class PatientSearch(Search):
    name: Values = Field([], description="The start of any word of the name, whatever its case and accents.")
    name_contains: Values = Field([], alias="name:contains")
    name_exact: Values = Field([], alias="name:exact")


@router.get("/Patient", responses=documented("Bundle"), dependencies=[NAMES_UNLOGGED])
async def search_fhir_patients(asked: Annotated[PatientSearch, Query()], call: Reader, request: Request) -> FhirJson:
    """The patients whom the caller may see, in the order that they were added."""
    id_sets = search.id_sets(asked.ids, "Patient")
    call.patient_id = search.sole_id(id_sets)
    query = select(patients).where(call.user.sees(patients.c.team_id), *(patients.c.id.in_(ids) for ids in id_sets))
    if asked.name or asked.name_contains or asked.name_exact:
        query = await narrowed_by_name(call.db, query, _name_test(asked))
    page = await fetch_page(call.db, query, patients.c["created_at", "id"], asked.paging, Patient)
    return searchset(request, [_as_resource(patient) for patient in page.items], page.next)


@router.get("/Patient/{patient_id}", responses=documented("Patient"))
async def read_fhir_patient(patient_id: str, call: Reader) -> FhirJson:
    """One Patient, by the id that the other routes use."""
    patient = await find_patient(search.id_to_read(patient_id, "patient"), call)
    return FhirJson(_as_resource(Patient.model_validate(patient)))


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


def _as_resource(patient: Patient) -> Resource:
    """The name is one text: to split it into given and family names would be a guess."""
    return {"resourceType": "Patient", "id": str(patient.id), "active": True, "name": [{"text": patient.name}]}
