"""Devices, and who wears them."""

from datetime import datetime
from typing import Annotated, Self
from uuid import UUID

from fastapi import APIRouter, Depends, HTTPException
from pydantic import BaseModel, Field, model_validator
from sqlalchemy import ColumnElement, and_, delete, exists, or_, select, text

from vitalward.signals import SignalKind
from vitalward.wire import MAX_CHANNELS
from vitalward.wire.profiles import CUSTOM_PROFILE, PROFILES, WITHOUT_CHANNELS
from vitalward_services.api.access.calls import (
    Clinician,
    Reader,
    Record,
    User,
    change,
    find_patient,
    one,
    visible_patients,
)
from vitalward_services.api.equipment import handover, reports
from vitalward_services.api.http.fields import Body, ChannelName, FromRow, Name
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented
from vitalward_services.api.patients import rearranging
from vitalward_services.store.conditions import ClearedReason
from vitalward_services.store.database import Db
from vitalward_services.store.tables import blocks, chunks, devices, gateways, readings

router = APIRouter(tags=["devices"])

_BUILT_IN = (*PROFILES, *WITHOUT_CHANNELS)
_WITH_STATUS = select(devices, reports.OF_DEVICE)


class Markings(Body):
    serial_number: Name | None = None
    user_number: int | None = Field(
        None, ge=0, le=255, description="The patient's, on a cuff or scale with several users. If null: 1, or a guest."
    )


class NewDevice(Markings):
    gateway_id: UUID
    patient_id: UUID
    profile: str = Field(json_schema_extra={"enum": [*_BUILT_IN, CUSTOM_PROFILE]})
    channels: dict[ChannelName, SignalKind] | None = Field(
        None, max_length=MAX_CHANNELS, description="For `custom` alone: the kind of each channel, by its name."
    )

    @model_validator(mode="after")
    def _channels_fit_the_profile(self) -> Self:
        if self.profile == CUSTOM_PROFILE:
            if not self.channels:
                raise ValueError('a custom device needs channels, such as {"finger": "ppg"}')
        elif self.profile not in _BUILT_IN:
            raise ValueError(f"profile must be one of {', '.join([*_BUILT_IN, CUSTOM_PROFILE])}")
        elif self.channels is not None:
            raise ValueError(f"{self.profile} has fixed channels: leave them out, or use the profile {CUSTOM_PROFILE}")
        return self


class Handover(Markings):
    patient_id: UUID | None = Field(None, description="Null takes the device out of use. Left out, it stays.")
    gateway_id: UUID | None = Field(None, description="The gateway that sends its data from now on.")

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not self.model_fields_set - {"gateway_id"} and self.gateway_id is None:
            raise ValueError("send patient_id, gateway_id or both")
        return self


class Device(FromRow):
    id: UUID
    gateway_id: UUID
    patient_id: UUID | None
    profile: str
    channels: dict[str, SignalKind]
    created_at: datetime
    serial_number: str | None
    user_number: int | None
    status: reports.DeviceReport | None = Field(None, description="What its gateway last said about it.")


class PlacedDevice(Device):
    warnings: list[str] = Field([], description="Why its data might reach the wrong patient's record, for a person.")


class Profile(BaseModel):
    name: str
    channels: dict[str, SignalKind]


def _kinds(profile: str) -> dict[str, SignalKind]:
    return {name: spec.kind for name, spec in PROFILES.get(profile, {}).items()}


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
    return Page(items=[Profile(name=name, channels=_kinds(name)) for name in _BUILT_IN], next=None)


@router.post("/devices", status_code=201, dependencies=[rearranging.IN_TURN])
async def create_device(body: NewDevice, call: Clinician) -> PlacedDevice:
    """Add a sensor. Until it is handed on, all that it sends is this patient's, earlier recordings too."""
    channels = body.channels or _kinds(body.profile)
    described = body.model_dump(include={"profile", *Markings.model_fields}) | {"channels": channels}
    device = await handover.add(call, body.gateway_id, body.patient_id, **described)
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
    if markings := body.model_dump(include=body.model_fields_set & Markings.model_fields.keys()):
        await change(call.db, devices, device.id, **markings)
    kept_gateway = patient_id != device.patient_id and gateway_id == device.gateway_id
    return await _as_placed(call.db, device.id, kept_gateway=kept_gateway)


@router.delete("/devices/{device_id}", status_code=204, dependencies=[rearranging.IN_TURN], responses=documented(409))
async def delete_device(device: VisibleDevice, call: Clinician) -> None:
    """Remove a device that was added by mistake. One with stored data can only be taken out of use."""
    # Ingest reads whose a device is, and then stores. This waits for a batch that has read, and holds up the next.
    await call.db.execute(text("SET LOCAL lock_timeout = '2s'"))
    await call.db.execute(text("LOCK assignments"))
    for table in (chunks, blocks, readings):
        if await call.db.scalar(select(exists().where(table.c.device_id == device.id))):
            raise HTTPException(409, "this device has sent data, so it stays in the record: take it out of use instead")
    await call.db.execute(delete(devices).where(devices.c.id == device.id))
    await rearranging.stop_watching(call.db, device, ClearedReason.SENSOR_REMOVED)
    await rearranging.follow_patients(call.db, [device.gateway_id])


async def _as_placed(db: Db, device_id: UUID, *, kept_gateway: bool = False) -> PlacedDevice:
    device = await one(db, _WITH_STATUS.where(devices.c.id == device_id), "device")
    return PlacedDevice(**device._asdict(), warnings=await handover.warnings(db, device, kept_gateway=kept_gateway))
