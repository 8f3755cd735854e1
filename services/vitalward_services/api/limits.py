"""A patient's alarm limits."""

from dataclasses import asdict
from typing import Annotated, Self

from fastapi import APIRouter
from pydantic import Field, WithJsonSchema, model_validator
from sqlalchemy import update

from vitalward.monitoring.limits import CLOCK_TIME, Limits, Range
from vitalward_services.api.access import Clinician, VisiblePatient, one
from vitalward_services.api.fields import Body
from vitalward_services.store.tables import patients

router = APIRouter(tags=["patients"])

_DEFAULT = Limits()
# Described as a plain list of two, because some OpenAPI tools fail on the `prefixItems` of a tuple.
Pair = Annotated[
    Range, WithJsonSchema({"type": "array", "items": {"type": ["number", "null"]}, "minItems": 2, "maxItems": 2})
]
Hours = Annotated[
    tuple[str, str],
    WithJsonSchema(
        {"type": "array", "items": {"type": "string", "pattern": f"^{CLOCK_TIME}$"}, "minItems": 2, "maxItems": 2}
    ),
]


class PatientLimits(Body):
    """A pair is low and high; null switches that side off."""

    heart_rate: Pair = _DEFAULT.heart_rate
    respiration_rate: Pair = _DEFAULT.respiration_rate
    spo2: Pair = _DEFAULT.spo2
    asystole_s: float = _DEFAULT.asystole_s
    apnea_s: float = _DEFAULT.apnea_s
    bed_exit: bool = Field(_DEFAULT.bed_exit, description="Whether leaving a bed that has a sensor raises an alert.")
    bed_exit_hours: Hours | None = Field(
        None, description="From and until, by the patient's clock. Null is all day.", examples=[["22:00", "06:30"]]
    )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        Limits.of(self.model_dump())
        return self


@router.get("/patients/{patient_id}/limits")
async def read_limits(patient: VisiblePatient) -> PatientLimits:
    """The limits in force."""
    return PatientLimits(**asdict(Limits.of(patient.limits)))


@router.patch("/patients/{patient_id}/limits")
async def change_limits(patient: VisiblePatient, body: PatientLimits, call: Clinician) -> PatientLimits:
    """Change the limits that are sent, from the next second on. The others stay as they are."""
    merged = patients.c.limits.concat(body.model_dump(mode="json", exclude_unset=True))
    change = update(patients).where(patients.c.id == patient.id).values(limits=merged)
    return await read_limits(await one(call.db, change.returning(patients), "patient"))
