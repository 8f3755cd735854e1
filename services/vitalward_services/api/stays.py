"""Discharge, and admission for another stay."""

from datetime import UTC, datetime
from uuid import UUID

from fastapi import APIRouter, HTTPException
from sqlalchemy import func, insert, select, update

from vitalward_services.api.access.calls import Clinician, Reader, VisiblePatient, change
from vitalward_services.api.alerts import lifecycle
from vitalward_services.api.equipment import handover
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented
from vitalward_services.api.patients import rearranging
from vitalward_services.api.patients.routes import Patient, described
from vitalward_services.store import digests
from vitalward_services.store.conditions import ClearedReason, end_conditions
from vitalward_services.store.tables import conditions, devices, early_warnings, patients, stays

router = APIRouter(tags=["patients"])


class Stay(FromRow):
    id: UUID
    admitted_at: datetime
    discharged_at: datetime | None


@router.post("/patients/{patient_id}/discharge", dependencies=[rearranging.IN_TURN], responses=documented(409))
async def discharge_patient(patient: VisiblePatient, call: Clinician) -> Patient:
    """They leave the ward, their devices become spare, and their alerts end. Their record stays."""
    if patient.discharged_at:
        raise HTTPException(409, "this patient is discharged already")
    db, now = call.db, datetime.now(UTC)
    for device in (await db.execute(select(devices).where(devices.c.patient_id == patient.id))).all():
        await handover.move(call, device, patient_id=None, gateway_id=device.gateway_id, why=ClearedReason.DISCHARGED)
    await db.execute(select(early_warnings).where(early_warnings.c.patient_id == patient.id).with_for_update())
    await change(db, patients, patient.id, discharged_at=now, changed_at=now)
    present = (stays.c.patient_id == patient.id, stays.c.discharged_at.is_(None))
    await db.execute(update(stays).where(*present).values(discharged_at=now))
    await end_conditions(db, now, conditions.c.patient_id == patient.id, reason=ClearedReason.DISCHARGED)
    await lifecycle.end_for_discharge(db, patient.id, by=call.user.id)
    return await described(db, patient.id)


@router.post("/patients/{patient_id}/admission", dependencies=[rearranging.IN_TURN], responses=documented(409))
async def admit_patient_again(patient: VisiblePatient, call: Clinician) -> Patient:
    """Begin another stay. A new patient's first one begins when they are added."""
    if not patient.discharged_at:
        raise HTTPException(409, "this patient is on the ward already")
    await change(call.db, patients, patient.id, discharged_at=None, changed_at=func.clock_timestamp())
    await call.db.execute(insert(stays).values(patient_id=patient.id, admitted_at=func.clock_timestamp()))
    await digests.request(call.db, patient.id, [datetime.now(UTC)])
    return await described(call.db, patient.id)


@router.get("/patients/{patient_id}/stays")
async def list_stays(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[Stay]:
    """Each admission with its discharge, oldest first."""
    query = select(stays).where(stays.c.patient_id == patient.id)
    return await fetch_page(call.db, query, stays.c["admitted_at", "id"], paging, Stay)
