"""Devices, and who wears them."""

from datetime import datetime
from typing import Annotated, Self
from uuid import UUID

from fastapi import APIRouter, Depends
from pydantic import BaseModel, Field, model_validator
from sqlalchemy import ColumnElement, and_, or_, select

from vitalward.signals import SignalKind
from vitalward.wire import MAX_CHANNELS
from vitalward.wire.profiles import CUSTOM_PROFILE, PROFILES
from vitalward_services.api.access.calls import Clinician, Reader, Record, User, find_patient, one, visible_patients
from vitalward_services.api.equipment import handover, reports
from vitalward_services.api.http.fields import Body, ChannelName, FromRow
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.patients import rearranging
from vitalward_services.store.database import Db
from vitalward_services.store.tables import devices, gateways

router = APIRouter(tags=["devices"])

_WITH_STATUS = select(devices, reports.OF_DEVICE)


class NewDevice(Body):
    gateway_id: UUID
    patient_id: UUID
    profile: str = Field(json_schema_extra={"enum": [*PROFILES, CUSTOM_PROFILE]})
    channels: dict[ChannelName, SignalKind] | None = Field(
        None, max_length=MAX_CHANNELS, description="For `custom` alone: the kind of each channel, by its name."
    )

    @model_validator(mode="after")
    def _channels_fit_the_profile(self) -> Self:
        if self.profile == CUSTOM_PROFILE:
            if not self.channels:
                raise ValueError('a custom device needs channels, such as {"finger": "ppg"}')
        elif self.profile not in PROFILES:
            raise ValueError(f"profile must be one of {', '.join([*PROFILES, CUSTOM_PROFILE])}")
        elif self.channels is not None:
            raise ValueError(f"{self.profile} has fixed channels: leave them out, or use the profile {CUSTOM_PROFILE}")
        return self


class Handover(Body):
    patient_id: UUID | None = Field(None, description="Null takes the device out of use. Left out, it stays.")
    gateway_id: UUID | None = Field(None, description="The gateway that sends its data from now on.")

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if "patient_id" not in self.model_fields_set and self.gateway_id is None:
            raise ValueError("send patient_id, gateway_id or both")
        return self


class Device(FromRow):
    id: UUID
    gateway_id: UUID
    patient_id: UUID | None
    profile: str
    channels: dict[str, SignalKind]
    created_at: datetime
    status: reports.DeviceReport | None = Field(None, description="What its gateway last said about it.")


class PlacedDevice(Device):
    warnings: list[str] = Field([], description="Why its data might reach the wrong patient's record, for a person.")


class Profile(BaseModel):
    name: str
    channels: dict[str, SignalKind]


def _kinds(profile: str) -> dict[str, SignalKind]:
    return {name: spec.kind for name, spec in PROFILES[profile].items()}


def visible_to(user: User) -> ColumnElement[bool]:
    own_gateways = select(gateways.c.id).where(user.sees(gateways.c.team_id))
    spare = and_(devices.c.patient_id.is_(None), devices.c.gateway_id.in_(own_gateways))
    return or_(devices.c.patient_id.in_(visible_patients(user)), spare)


async def find_device(device_id: UUID, call: Reader) -> Record:
    device = await one(call.db, _WITH_STATUS.where(devices.c.id == device_id, visible_to(call.user)), "device")
    call.patient_id = device.patient_id
    return device


VisibleDevice = Annotated[Record, Depends(find_device)]


@router.get("/profiles")
async def list_profiles(_: Reader) -> Page[Profile]:
    """The built-in sensors and their channels."""
    return Page(items=[Profile(name=name, channels=_kinds(name)) for name in PROFILES], next=None)


@router.post("/devices", status_code=201, dependencies=[rearranging.IN_TURN])
async def create_device(body: NewDevice, call: Clinician) -> PlacedDevice:
    """Add a sensor. Until it is handed on, all that it sends is this patient's, earlier recordings too."""
    channels = body.channels or _kinds(body.profile)
    device = await handover.add(call, body.gateway_id, body.patient_id, profile=body.profile, channels=channels)
    return await _as_placed(call.db, device.id)


@router.get("/devices")
async def list_devices(
    call: Reader, paging: Paging, patient_id: UUID | None = None, gateway_id: UUID | None = None
) -> Page[Device]:
    """The devices of the caller's patients, and the spare ones on the caller's gateways."""
    query = _WITH_STATUS.where(visible_to(call.user))
    if patient_id:
        query = query.where(devices.c.patient_id == (await find_patient(patient_id, call)).id)
    if gateway_id:
        query = query.where(devices.c.gateway_id == gateway_id)
    return await fetch_page(call.db, query, devices.c["created_at", "id"], paging, Device)


@router.get("/devices/{device_id}")
async def read_device(device: VisibleDevice) -> Device:
    """One device."""
    return Device.model_validate(device)


@router.patch("/devices/{device_id}", dependencies=[rearranging.IN_TURN])
async def hand_over_device(device: VisibleDevice, body: Handover, call: Clinician) -> PlacedDevice:
    """Give a device to another patient, another gateway or both, from now on.

    What it recorded before stays put, late uploads included. What its earlier gateway records from now on is refused.
    """
    patient_id = body.patient_id if "patient_id" in body.model_fields_set else device.patient_id
    gateway_id = body.gateway_id or device.gateway_id
    await handover.move(call, device, patient_id=patient_id, gateway_id=gateway_id)
    kept_gateway = patient_id != device.patient_id and gateway_id == device.gateway_id
    return await _as_placed(call.db, device.id, kept_gateway=kept_gateway)


async def _as_placed(db: Db, device_id: UUID, *, kept_gateway: bool = False) -> PlacedDevice:
    device = await one(db, _WITH_STATUS.where(devices.c.id == device_id), "device")
    return PlacedDevice(**device._asdict(), warnings=await handover.warnings(db, device, kept_gateway=kept_gateway))
