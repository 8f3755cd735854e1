"""Devices as FHIR resources."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field
from sqlalchemy import select

from vitalward_services.api.access.calls import Reader
from vitalward_services.api.equipment.devices import Device, find_device, visible_to
from vitalward_services.api.fhir import search
from vitalward_services.api.fhir.answers import FhirJson, Resource, documented, searchset
from vitalward_services.api.fhir.search import Search, Values
from vitalward_services.api.http.paging import fetch_page
from vitalward_services.store.tables import devices

router = APIRouter()


class DeviceSearch(Search):
    patient: Values = Field([])


@router.get("/Device", responses=documented("Bundle"))
async def search_fhir_devices(asked: Annotated[DeviceSearch, Query()], call: Reader, request: Request) -> FhirJson:
    """The devices of the caller's patients, and the spare ones on the caller's gateways."""
    wearers = search.id_sets(asked.patient, "Patient")
    call.patient_id = search.sole_id(wearers)
    query = select(devices).where(
        visible_to(call.user),
        *(devices.c.patient_id.in_(ids) for ids in wearers),
        *(devices.c.id.in_(ids) for ids in search.id_sets(asked.ids, "Device")),
    )
    page = await fetch_page(call.db, query, devices.c["created_at", "id"], asked.paging, Device)
    return searchset(request, [_as_resource(device) for device in page.items], page.next)


@router.get("/Device/{device_id}", responses=documented("Device"))
async def read_fhir_device(device_id: str, call: Reader) -> FhirJson:
    """One Device, by the id that the other routes use."""
    device = await find_device(search.id_to_read(device_id, "device"), call)
    return FhirJson(_as_resource(Device.model_validate(device)))


def _as_resource(device: Device) -> Resource:
    resource = {
        "resourceType": "Device",
        "id": str(device.id),
        "status": "active" if device.patient_id else "inactive",
        "deviceName": [{"name": device.profile, "type": "model-name"}],
        "type": {"text": f"Sensor of {', '.join(sorted(set(device.channels.values())))}"},
    }
    return resource | {"patient": {"reference": f"Patient/{device.patient_id}"}} if device.patient_id else resource
