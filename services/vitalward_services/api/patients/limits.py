"""A patient's alarm limits, and those that a team's new patients start with."""

from dataclasses import asdict
from typing import Annotated, Any
from uuid import UUID

from fastapi import APIRouter
from pydantic import Discriminator, Field, Tag, WithJsonSchema
from sqlalchemy import Table, func, select, update

from vitalward.monitoring.limits import CLOCK_TIME, Limits, Range
from vitalward.vocabulary import AlarmKind, Preset, Priority
from vitalward_services.api.access.calls import Call, Clinician, VisiblePatient, VisibleTeam, one
from vitalward_services.api.http.fields import Body
from vitalward_services.api.http.problems import invalid
from vitalward_services.store.tables import patients, teams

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
    preset: Preset = Field(_DEFAULT.preset, description="Its rules are in `/v1/alarm-rules`.")
    delays_s: dict[AlarmKind, int] = Field({}, description="In place of the preset's, at the patient's own limit.")
    priorities: dict[AlarmKind, Priority] = Field({}, description="Likewise. The preset's graver levels stay.")
    known_atrial_fibrillation: bool = Field(False, description="If so, it is counted and raises no alert.")


class LimitsChange(Body):
    """What is left out stays as it is. A pair replaces both sides; to spare a colleague's change, name only yours."""

    heart_rate: RangeChange = Sides()
    respiration_rate: RangeChange = Sides()
    spo2: RangeChange = Sides()
    asystole_s: float = _DEFAULT.asystole_s
    apnea_s: float = _DEFAULT.apnea_s
    bed_exit: bool = _DEFAULT.bed_exit
    bed_exit_hours: HoursChange | None = None
    preset: Preset = _DEFAULT.preset
    delays_s: dict[AlarmKind, float | None] = Field({}, description="Null gives a kind the preset's again.")
    priorities: dict[AlarmKind, Priority | None] = Field({}, description="Null gives a kind the preset's again.")
    known_atrial_fibrillation: bool = False

    def applied_to(self, stored: dict[str, Any]) -> dict[str, Any]:
        """The limits to store, or a refusal with its cause."""
        old, named = asdict(Limits.of(stored)), {name: getattr(self, name) for name in self.model_fields_set}
        for name, change in named.items():
            if isinstance(change, Sides | HourSides):
                sides = dict(zip(type(change).model_fields, old[name] or (None, None), strict=True))
                named[name] = tuple((sides | change.model_dump(exclude_unset=True)).values())
            elif isinstance(change, dict):
                named[name] = {kind: own for kind, own in (old[name] | change).items() if own is not None}
        try:
            Limits.of(stored | named)
        except ValueError as error:
            raise invalid(f"body: {error}") from None
        return stored | named


@router.get("/patients/{patient_id}/limits")
async def read_limits(patient: VisiblePatient) -> PatientLimits:
    """The limits that are set. `coverage` tells which of them are watched."""
    return PatientLimits(**asdict(Limits.of(patient.limits)))


@router.patch("/patients/{patient_id}/limits")
async def change_limits(patient: VisiblePatient, body: LimitsChange, call: Clinician) -> PatientLimits:
    """Change the limits that are sent, from the next second on. The others stay as they are."""
    limits = await _change(call, patients, patient.id, body)
    if "known_atrial_fibrillation" in call.changes and not limits.known_atrial_fibrillation:
        await call.db.execute(
            update(patients).where(patients.c.id == patient.id).values(fibrillation_new_since=func.now())
        )
    return limits


@router.get("/teams/{team_id}/limits")
async def read_team_limits(team: VisibleTeam) -> PatientLimits:
    """The limits that the team's new patients start with."""
    return PatientLimits(**asdict(Limits.of(team.limits)))


@router.patch("/teams/{team_id}/limits")
async def change_team_limits(team: VisibleTeam, body: LimitsChange, call: Clinician) -> PatientLimits:
    """Change what the team's new patients start with. No present patient's limits change."""
    return await _change(call, teams, team.id, body)


async def _change(call: Call, table: Table, id_: UUID, change: LimitsChange) -> PatientLimits:
    own = table.c.id == id_
    # Locked, so that a side is checked against, and saved with, the other side as it now stands.
    before = await one(call.db, select(table).where(own).with_for_update(key_share=True), table.name.removesuffix("s"))
    stored = change.applied_to(before.limits)
    await call.db.execute(update(table).where(own).values(limits=stored))
    old, new = asdict(Limits.of(before.limits)), asdict(Limits.of(stored))
    call.changes = {name: {"old": old[name], "new": new[name]} for name in new if new[name] != old[name]}
    return PatientLimits(**new)
