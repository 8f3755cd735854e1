"""A patient's stays as Encounters, their notes as DocumentReferences, and who had a device as DeviceUseStatements."""

from base64 import b64encode
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from sqlalchemy import ColumnElement, Text, func, select

from vitalward_services.api.access.calls import Reader, Record, one, visible_patients
from vitalward_services.api.equipment.wearers import UNTIL_US
from vitalward_services.api.fhir import search
from vitalward_services.api.fhir.answers import Resource, documented
from vitalward_services.api.fhir.results import AsShown, Rows, answer, changed, search_rows
from vitalward_services.api.fhir.search import Search, Values
from vitalward_services.api.patients.notes import NOTES
from vitalward_services.store.tables import assignments, devices, notes, stays
from vitalward_services.store.tables.columns import Time

router = APIRouter()

_AT_HOME = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActCode", "code": "HH", "display": "home health"}


class RecordSearch(Search):
    patient: Values = Field([])
    subject: Values = Field([])


class UseSearch(RecordSearch):
    device: Values = Field([])


def _moment(time_us: ColumnElement[Any]) -> ColumnElement[Any]:
    return func.to_timestamp(time_us / 1e6, type_=Time)


_SINCE = func.greatest(_moment(assignments.c.from_us), devices.c.created_at, type_=Time)
_USES = (
    select(
        func.md5(func.concat(assignments.c.device_id, assignments.c.from_us.cast(Text)))
        .cast(stays.c.id.type)
        .label("id"),
        *assignments.c["patient_id", "device_id"],
        _SINCE.label("created_at"),
        _moment(UNTIL_US).label("until"),
        func.greatest(_SINCE, _moment(UNTIL_US), type_=Time).label("changed_at"),
    )
    .join_from(assignments, devices)
    .where(devices.c.upload_id.is_(None))
    .subquery()
)


def _common(kind: str, row: Record) -> Resource:
    subject = {"reference": f"Patient/{row.patient_id}"}
    return {"resourceType": kind, "id": str(row.id), **changed(row.changed_at), "subject": subject}


def _period(row: Record) -> Resource:
    return {"start": row.created_at.isoformat()} | ({"end": row.until.isoformat()} if row.until else {})


def _as_encounter(stay: Record) -> Resource:
    status = "finished" if stay.until else "in-progress"
    return _common("Encounter", stay) | {"status": status, "class": _AT_HOME, "period": _period(stay)}


def _as_document(note: Record) -> Resource:
    attachment = {"contentType": "text/plain; charset=utf-8", "data": b64encode(note.text.encode()).decode()}
    return _common("DocumentReference", note) | {
        "status": "entered-in-error" if note.struck_at else "current",
        "date": note.created_at.isoformat(),
        "author": [{"display": note.author_name}],
        "content": [{"attachment": attachment}],
        **({"context": {"period": {"start": note.marks.isoformat()}}} if note.marks else {}),
    }


def _as_use(use: Record) -> Resource:
    status, device = "completed" if use.until else "active", {"reference": f"Device/{use.device_id}"}
    return _common("DeviceUseStatement", use) | {"status": status, "device": device, "timingPeriod": _period(use)}


def _serve(kind: str, what: str, rows: Rows, as_resource: Callable[[Record], Resource], shape: Any) -> None:
    own = rows.selected_columns

    async def search_them(asked: Annotated[shape, Query()], call: Reader, request: Request) -> Response:
        subjects = search.id_sets([*asked.patient, *asked.subject], "Patient")
        call.patient_id = search.sole_id(subjects)
        query = rows.where(
            own.patient_id.in_(visible_patients(call.user)),
            *(own.patient_id.in_(ids) for ids in subjects),
            *(own.id.in_(ids) for ids in search.id_sets(asked.ids, kind)),
            *(own.device_id.in_(ids) for ids in search.id_sets(getattr(asked, "device", ()), "Device")),
        )
        return await search_rows(call, request, asked, query, own["created_at", "id"], as_resource)

    async def read_one(record_id: str, call: Reader, shown: AsShown) -> Response:
        which = (own.id == search.id_to_read(record_id, what), own.patient_id.in_(visible_patients(call.user)))
        row = await one(call.db, rows.where(*which), what)
        call.patient_id = row.patient_id
        return answer(as_resource(row), shown)

    name, many = what.replace(" ", "_"), f"Each {what} of the caller's patients, oldest first."
    router.get(f"/{kind}", name=f"search_fhir_{name}s", description=many, responses=documented("Bundle"))(search_them)
    about = {"name": f"read_fhir_{name}", "description": f"One {what}."}
    router.get(f"/{kind}/{{record_id}}", responses=documented(kind), **about)(read_one)  # type: ignore[arg-type]


_STAYS = select(
    *stays.c["id", "patient_id"],
    stays.c.admitted_at.label("created_at"),
    stays.c.discharged_at.label("until"),
    func.coalesce(stays.c.discharged_at, stays.c.admitted_at).label("changed_at"),
)
_NOTES = NOTES.add_columns(func.coalesce(notes.c.struck_at, notes.c.created_at).label("changed_at"))
_serve("Encounter", "stay", _STAYS, _as_encounter, RecordSearch)
_serve("DocumentReference", "note", _NOTES, _as_document, RecordSearch)
_serve("DeviceUseStatement", "device use", select(_USES), _as_use, UseSearch)
