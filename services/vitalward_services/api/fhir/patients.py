"""Patients as FHIR resources."""

import asyncio
import re
import unicodedata
from collections.abc import AsyncIterator, Sequence
from typing import Annotated
from urllib.parse import urlencode
from uuid import UUID

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Field
from sqlalchemy import ARRAY, Uuid, any_, literal, select

from vitalward_services.api.access import Reader, Record, find_patient
from vitalward_services.api.fhir import search
from vitalward_services.api.fhir.answers import FhirJson, Resource, documented, searchset
from vitalward_services.api.fhir.search import Search, Values
from vitalward_services.api.paging import fetch_page
from vitalward_services.api.patients import Patient
from vitalward_services.store.tables import patients

router = APIRouter()


class PatientSearch(Search):
    name: Values = Field([], description="The start of any word of the name, whatever its case and accents.")
    name_contains: Values = Field([], alias="name:contains")
    name_exact: Values = Field([], alias="name:exact")


async def _names_unlogged(request: Request, _: Reader) -> AsyncIterator[None]:
    """The audit log outlives an erasure, so it must not keep a name that was searched for. It is written after this."""
    try:
        yield
    finally:
        kept = ((key, "*" if key.startswith("name") else value) for key, value in request.query_params.multi_items())
        request.scope["query_string"] = urlencode(list(kept), safe="*").encode()


@router.get("/Patient", responses=documented("Bundle"), dependencies=[Depends(_names_unlogged, scope="function")])
async def search_fhir_patients(asked: Annotated[PatientSearch, Query()], call: Reader, request: Request) -> FhirJson:
    """The patients whom the caller may see, in the order that they were added."""
    id_sets = search.id_sets(asked.ids, "Patient")
    call.patient_id = search.sole_id(id_sets)
    query = select(patients).where(call.user.sees(patients.c.team_id), *(patients.c.id.in_(ids) for ids in id_sets))
    if asked.name or asked.name_contains or asked.name_exact:
        # Compared here, because what PostgreSQL knows of case and accents depends on its locale.
        everyone = (await call.db.execute(query.with_only_columns(patients.c.id, patients.c.name))).all()
        named = await asyncio.to_thread(_named, everyone, asked)
        query = query.where(patients.c.id == any_(literal(named, ARRAY(Uuid))))
    page = await fetch_page(call.db, query, patients.c["created_at", "id"], asked.paging, Patient)
    return searchset(request, [_as_resource(patient) for patient in page.items], page.next)


@router.get("/Patient/{patient_id}", responses=documented("Patient"))
async def read_fhir_patient(patient_id: str, call: Reader) -> FhirJson:
    """One Patient, by the id that the other routes use."""
    patient = await find_patient(search.id_to_read(patient_id, "patient"), call)
    return FhirJson(_as_resource(Patient.model_validate(patient)))


def _named(everyone: Sequence[Record], asked: PatientSearch) -> list[UUID]:
    # A space before each word, so that to contain one with its space is to have a word that starts so.
    starts = [[f" {_folded(text)}" for text in options] for options in search.alternatives(asked.name)]
    parts = [[_folded(text) for text in options] for options in search.alternatives(asked.name_contains)]
    exact = search.alternatives(asked.name_exact)
    return [
        id_
        for id_, name in everyone
        if (words := f" {_folded(name)}")
        and all(any(part in words for part in options) for options in (*starts, *parts))
        and all(name in options for options in exact)
    ]


def _folded(text: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return re.sub(r"[\s,-]+", " ", unaccented)


def _as_resource(patient: Patient) -> Resource:
    """The name is one text: to split it into given and family names would be a guess."""
    return {"resourceType": "Patient", "id": str(patient.id), "active": True, "name": [{"text": patient.name}]}
