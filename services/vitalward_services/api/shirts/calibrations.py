"""Calibrations of the experimental cardiac output."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import delete, func, select

from vitalward.shirt import rules
from vitalward_services.api.access.calls import Call, Clinician, Reader, Record, VisiblePatient, create, one
from vitalward_services.api.http.fields import Body, FromRow, Time
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import invalid
from vitalward_services.api.shirts.wearer import begin_change
from vitalward_services.store.database import batch_lock, lock
from vitalward_services.store.shirts import ACCEPTED, CalibrationState, delete_outputs
from vitalward_services.store.tables.shirts import shirt_calibrations

router = APIRouter(prefix="/patients/{patient_id}/shirt/calibrations", tags=["shirt"])

MOST_PENDING = 5

_OWN = shirt_calibrations.c
_CALIBRATIONS = select(
    *_OWN["id", "state", "refusal", "lapse", "lapsed_at", "start", "end", "reference_values", "device_id"],
    *_OWN["created_at", "created_by"],
    func.least(func.to_timestamp(_OWN.held_until_s), _OWN.lapsed_at).label("held_until"),
    _OWN.fit["percentage_error"].as_float().label("percentage_error"),
    _OWN.fit["references_used"].as_integer().label("references_used"),
    _OWN.fit["coefficients"].label("coefficients"),
)


class ReferenceValue(Body):
    time: Time = Field(description="It is matched with the eight beats before this, by the gateway's clock.")
    cardiac_output_l_min: float = Field(ge=rules.OUTPUT_RANGE_L_MIN[0], le=rules.OUTPUT_RANGE_L_MIN[1])


class NewCalibration(Body):
    reference_values: list[ReferenceValue] = Field(
        max_length=rules.MOST_REFERENCES,
        description=f"{rules.FEWEST_REFERENCES} or more that are {rules.APART_S:g} s apart, all in one rest.",
    )


class Calibration(FromRow):
    id: UUID
    experimental: Literal[True] = Field(True, description="The method has been tried on one person. Do not act on it.")
    state: CalibrationState
    refusal: str | None = Field(description="Why it was refused.")
    lapse: rules.Lapse | None = Field(description="Why it gives no more values. A `gap` heals if its samples come.")
    lapsed_at: datetime | None
    start: datetime = Field(description="The time of the first reference value.")
    end: datetime = Field(description="The time of the last. Values begin after it.")
    held_until: datetime | None = Field(description="The wearer was seen to be still up to here.")
    reference_values: list[ReferenceValue]
    references_used: int | None = Field(description="Those with eight clear beats before them.")
    percentage_error: float | None = Field(description="Of each reference value, predicted from the others.")
    coefficients: list[float] | None = Field(description="ml for each Hz s of area, Hz of height, /min, and constant.")
    device_id: UUID | None
    created_at: datetime
    created_by: UUID


@router.post("", status_code=202)
async def create_calibration(patient: VisiblePatient, body: NewCalibration, call: Clinician) -> Calibration:
    """Calibrate the experimental cardiac output. It is `pending` for some seconds, and then `active` or `refused`."""
    new = await _add(call, patient.id, sorted(body.reference_values, key=lambda value: value.time))
    return await read_calibration(patient, new.id, call)


async def _add(call: Call, patient_id: UUID, values: list[ReferenceValue]) -> Record:
    try:
        rules.check_references([rules.Reference(each.time.timestamp(), each.cardiac_output_l_min) for each in values])
    except rules.Refusal as refusal:
        raise invalid(f"body: {refusal}") from None
    start, end = values[0].time, values[-1].time
    await begin_change(call.db, patient_id, end)
    standing = (_OWN.patient_id == patient_id, _OWN.state != CalibrationState.REFUSED)
    summary = select(func.max(_OWN.end), func.count().filter(_OWN.state == CalibrationState.PENDING))
    latest_end, pending = (await call.db.execute(summary.where(*standing))).one()
    if latest_end and end < latest_end:
        raise invalid("body: another calibration has later reference values: withdraw that one first")
    if pending >= MOST_PENDING:
        raise invalid(f"{MOST_PENDING} calibrations of this patient are pending: wait for them")
    given = {"start": start, "end": end, "reference_values": [value.model_dump(mode="json") for value in values]}
    # The time after the lock, so that their order is that of their ends.
    made = {"created_at": func.clock_timestamp(), "created_by": call.user.id}
    return await create(call, shirt_calibrations, patient_id=patient_id, state=CalibrationState.PENDING, **given | made)


@router.get("")
async def list_calibrations(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[Calibration]:
    """Calibrations of the experimental cardiac output, the newest first. At most one is `active`."""
    query = _CALIBRATIONS.where(_OWN.patient_id == patient.id)
    return await fetch_page(call.db, query, _OWN["created_at", "id"], paging, Calibration, newest_first=True)


@router.get("/{calibration_id}")
async def read_calibration(patient: VisiblePatient, calibration_id: UUID, call: Reader) -> Calibration:
    """One calibration of the experimental cardiac output."""
    query = _CALIBRATIONS.where(_OWN.id == calibration_id, _OWN.patient_id == patient.id)
    return Calibration.model_validate(await one(call.db, query, "calibration"))


@router.delete("/{calibration_id}", status_code=204)
async def withdraw_calibration(patient: VisiblePatient, calibration_id: UUID, call: Clinician) -> None:
    """For one that was entered wrongly. The values that it gave are deleted with it."""
    await lock(call.db, batch_lock(patient.id))  # before the row, as a batch worker takes them
    deletion = delete(shirt_calibrations).where(_OWN.id == calibration_id, _OWN.patient_id == patient.id)
    gone = await one(call.db, deletion.returning(*_OWN["state", "end", "created_at"]), "calibration")
    if gone.state in ACCEPTED:
        following = select(func.min(_OWN.end)).where(
            _OWN.patient_id == patient.id, _OWN.state.in_(ACCEPTED), _OWN.created_at > gone.created_at
        )
        await delete_outputs(call.db, patient.id, gone.end, await call.db.scalar(following))
