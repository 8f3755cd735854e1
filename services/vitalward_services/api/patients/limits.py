"""A patient's alarm limits."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import Discriminator, Field, Tag, WithJsonSchema
from sqlalchemy import select, update

from vitalward.monitoring.limits import CLOCK_TIME, Limits, Range
from vitalward_services.api.access.calls import Clinician, VisiblePatient, one
from vitalward_services.api.http.fields import Body
from vitalward_services.api.http.problems import invalid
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


ClockTime = Annotated[str, Field(pattern=f"^{CLOCK_TIME}$")]


class Sides(Body):
    """A side that is left out stays as it is. Null switches it off."""

    low: float | None = None
    high: float | None = None


class HourSides(Body):
    """A side that is left out stays as it is."""

    from_: ClockTime | None = Field(None, alias="from")
    until: ClockTime | None = None


# Told apart by their form, so that an error speaks only of the form that was sent.
_FORM = Discriminator(lambda value: "sides" if isinstance(value, dict | Body) else "pair")
RangeChange = Annotated[Annotated[Pair, Tag("pair")] | Annotated[Sides, Tag("sides")], _FORM]
HoursChange = Annotated[Annotated[Hours, Tag("pair")] | Annotated[HourSides, Tag("sides")], _FORM]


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


class LimitsChange(Body):
    """What is left out stays as it is. A pair replaces both sides; to spare a colleague's change, name only yours."""

    heart_rate: RangeChange = Sides()
    respiration_rate: RangeChange = Sides()
    spo2: RangeChange = Sides()
    asystole_s: float = _DEFAULT.asystole_s
    apnea_s: float = _DEFAULT.apnea_s
    bed_exit: bool = _DEFAULT.bed_exit
    bed_exit_hours: HoursChange | None = None

    def applied_to(self, limits: dict[str, Any]) -> dict[str, Any]:
        """The new value of each limit that is named."""
        named = {name: getattr(self, name) for name in self.model_fields_set}
        for name, change in named.items():
            if isinstance(change, Sides | HourSides):
                sides = dict(zip(type(change).model_fields, limits[name] or (None, None), strict=True))
                named[name] = tuple((sides | change.model_dump(exclude_unset=True)).values())
        return named


@router.get("/patients/{patient_id}/limits")
async def read_limits(patient: VisiblePatient) -> PatientLimits:
    """The limits that are set. `coverage` tells which of them are watched."""
    return PatientLimits(**asdict(Limits.of(patient.limits)))


@router.patch("/patients/{patient_id}/limits")
async def change_limits(patient: VisiblePatient, body: LimitsChange, call: Clinician) -> PatientLimits:
    """Change the limits that are sent, from the next second on. The others stay as they are."""
    own = patients.c.id == patient.id
    # Locked, so that a side is checked against, and saved with, the other side as it now stands.
    stored = (await one(call.db, select(patients).where(own).with_for_update(key_share=True), "patient")).limits
    old = asdict(Limits.of(stored))
    stored |= body.applied_to(old)
    try:
        new = asdict(Limits.of(stored))
    except ValueError as error:
        raise invalid(f"body: {error}") from None
    await call.db.execute(update(patients).where(own).values(limits=stored))
    call.changes = {name: {"old": old[name], "new": new[name]} for name in new if new[name] != old[name]}
    return PatientLimits(**new)
