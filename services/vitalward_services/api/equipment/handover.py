"""Giving a device to a patient and a gateway. Its history decides whose each sample is."""

import time
from uuid import UUID

from sqlalchemy import exists, func, insert, select, update

from vitalward_services.api.access.calls import Call, Record, change, create, find_patient
from vitalward_services.api.equipment.gateways import find_gateway
from vitalward_services.api.http.problems import invalid
from vitalward_services.api.patients import rearranging
from vitalward_services.store.conditions import ClearedReason
from vitalward_services.store.database import Db
from vitalward_services.store.tables import assignments, departures, devices, gateways


async def add(call: Call, gateway_id: UUID, patient_id: UUID, **described: object) -> Record:
    await _check_usable(gateway_id, call)
    await _check_admitted(patient_id, call)
    device = await create(call, devices, gateway_id=gateway_id, patient_id=patient_id, **described)
    await call.db.execute(insert(assignments).values(device_id=device.id, from_us=0, patient_id=patient_id))
    await rearranging.follow_patients(call.db, [gateway_id])
    return device


async def move(
    call: Call,
    device: Record,
    *,
    patient_id: UUID | None,
    gateway_id: UUID,
    why: ClearedReason = ClearedReason.SENSOR_REMOVED,
) -> None:
    db, now_us = call.db, time.time_ns() // 1000
    is_handed_on, is_moved = patient_id != device.patient_id, gateway_id != device.gateway_id
    call.also_about += [device.patient_id] if device.patient_id else []
    if patient_id:
        await _check_admitted(patient_id, call)
    if is_moved:
        await _check_usable(gateway_id, call)
    was_cut_off = await db.scalar(select(gateways.c.revoked_at).where(gateways.c.id == device.gateway_id))
    if was_cut_off and is_handed_on and patient_id and not is_moved:
        raise invalid("body.gateway_id: this device's gateway is revoked, so name another")

    await change(
        db, devices, device.id, patient_id=patient_id, gateway_id=gateway_id, changed_at=func.clock_timestamp()
    )
    if is_moved:
        await db.execute(insert(departures).values(device_id=device.id, gateway_id=device.gateway_id, left_us=now_us))
        away = (departures.c.device_id == device.id) & departures.c.returned_us.is_(None)
        await db.execute(
            update(departures).where(away, departures.c.gateway_id == gateway_id).values(returned_us=now_us)
        )
    if is_handed_on:
        await db.execute(insert(assignments).values(device_id=device.id, from_us=now_us, patient_id=patient_id))
    if is_handed_on or (is_moved and was_cut_off):
        await rearranging.stop_watching(db, device, why)
    await rearranging.follow_patients(db, [device.gateway_id, gateway_id])


async def warnings(db: Db, device: Record, *, kept_gateway: bool) -> list[str]:
    """One gateway may well serve several patients, or go from one to the next, so neither is refused."""
    found: list[str] = []
    if device.patient_id is None:
        return found
    shared = exists().where(devices.c.gateway_id == device.gateway_id, devices.c.patient_id != device.patient_id)
    if await db.scalar(select(shared)):
        found.append("the gateway also serves another patient: check that it is where this one is")
    used = exists().where(assignments.c.device_id == device.id, assignments.c.patient_id != device.patient_id)
    if kept_gateway and await db.scalar(select(used)):
        found.append(
            "the device is still on the gateway that it had with another patient, and what that gateway sends for it"
            " is now this patient's: send gateway_id too, unless the gateway goes with it"
        )
    return found


async def _check_admitted(patient_id: UUID, call: Call) -> None:
    if (await find_patient(patient_id, call)).discharged_at:
        raise invalid("body.patient_id: that patient is discharged, so admit them again first")


async def _check_usable(gateway_id: UUID, call: Call) -> None:
    if (await find_gateway(gateway_id, call)).revoked_at:
        raise invalid("body.gateway_id: that gateway's login is revoked")
