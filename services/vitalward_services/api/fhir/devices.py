"""Devices as FHIR resources."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from sqlalchemy import case, select

from vitalward_services.api.access.calls import Reader, Record, one, visible_patients
from vitalward_services.api.equipment.devices import visible_to
from vitalward_services.api.fhir import search
from vitalward_services.api.fhir.answers import Resource, documented
from vitalward_services.api.fhir.results import AsShown, answer, changed, search_rows
from vitalward_services.api.fhir.search import Search, Values
from vitalward_services.store.tables import assignments, devices

router = APIRouter()


class DeviceSearch(Search):
    patient: Values = Field([])


@router.get("/Device", responses=documented("Bundle"))
async def search_fhir_devices(asked: Annotated[DeviceSearch, Query()], call: Reader, request: Request) -> Response:
    """The devices of the caller's patients, and the spare ones on the caller's gateways."""
    wearers = search.id_sets(asked.patient, "Patient")
    call.patient_id = search.sole_id(wearers)
    query = select(devices).where(
        visible_to(call.user),
        *(devices.c.patient_id.in_(ids) for ids in wearers),
        *(devices.c.id.in_(ids) for ids in search.id_sets(asked.ids, "Device")),
    )
    return await search_rows(call, request, asked, query, devices.c["created_at", "id"], _as_resource)


@router.get("/Device/{device_id}", responses=documented("Device"))
async def read_fhir_device(device_id: str, call: Reader, shown: AsShown) -> Response:
    """One Device, by the id that the other routes use. One that has gone to another team shows no patient."""
    theirs = visible_patients(call.user)
    had = devices.c.id.in_(select(assignments.c.device_id).where(assignments.c.patient_id.in_(theirs)))
    wearer = case((devices.c.patient_id.in_(theirs), devices.c.patient_id)).label("patient_id")
    query = select(*devices.c["id", "profile", "channels", "serial_number", "changed_at"], wearer)
    own = devices.c.id == search.id_to_read(device_id, "device")
    device = await one(call.db, query.where(own, visible_to(call.user) | had), "device")
    call.patient_id = device.patient_id
    return answer(_as_resource(device), shown)


def _as_resource(device: Record) -> Resource:
    kinds = ", ".join(sorted(set(device.channels.values())))
    resource = {
        "resourceType": "Device",
        "id": str(device.id),
        **changed(device.changed_at),
        **({"serialNumber": device.serial_number} if device.serial_number else {}),
        "status": "active" if device.patient_id else "inactive",
        "deviceName": [{"name": device.profile, "type": "model-name"}],
        "type": {"text": f"Sensor of {kinds}" if kinds else "Source of single readings"},
    }
    return resource | {"patient": {"reference": f"Patient/{device.patient_id}"}} if device.patient_id else resource
