"""Who a patient is, and how to reach them. None of it goes into a log, a webhook or a message."""

import re
from datetime import UTC, date, datetime, timedelta
from enum import StrEnum
from typing import Annotated, Literal
from uuid import UUID

from fastapi import HTTPException
from pydantic import AfterValidator, Field, StringConstraints
from sqlalchemy import delete, func, insert, literal_column, select, tuple_

from vitalward_services.api.access.calls import Call
from vitalward_services.api.http.fields import Body, Name, Note
from vitalward_services.store.database import lock
from vitalward_services.store.tables import identifiers, patients

_PAIR = func.jsonb_build_object(
    literal_column("'system'"), identifiers.c.system, literal_column("'value'"), identifiers.c.value
)
_OWN = select(_PAIR).where(identifiers.c.patient_id == patients.c.id).order_by(*identifiers.c["system", "value"])
IDENTIFIERS = func.to_jsonb(func.array(_OWN.scalar_subquery()), type_=patients.c.limits.type).label("identifiers")


def _born(day: date) -> date:
    if not date(1890, 1, 1) <= day <= (datetime.now(UTC) + timedelta(days=1)).date():
        raise ValueError("it must lie between 1890 and today")
    return day


def _dialable(text: str) -> str:
    if not (text.isprintable() and len(re.findall(r"[0-9]", text)) >= 3):
        raise ValueError("it must be a phone number, such as +49 241 123456")
    return text


def _one_word(text: str) -> str:
    if not re.fullmatch(r"[^\s|]+", text):
        raise ValueError("it must be a URI or one word, such as https://hospital.example/mrn")
    return text


BirthDate = Annotated[date, AfterValidator(_born)]
Phone = Annotated[
    str,
    StringConstraints(strip_whitespace=True, max_length=60),
    AfterValidator(_dialable),
    Field(examples=["+49 241 1"]),
]


class Sex(StrEnum):
    FEMALE = "female"
    MALE = "male"
    OTHER = "other"
    UNKNOWN = "unknown"


class Identifier(Body):
    system: Annotated[Name, AfterValidator(_one_word)] = Field(description="Who issues it, best as a URI.")
    value: Name


class EmergencyContact(Body):
    name: Name
    phone: Phone
    relationship: Name | None = None


class Details(Body):
    """In a change, null takes a detail away."""

    identifiers: list[Identifier] = Field([], max_length=20, description="No two patients have the same one.")
    birth_date: BirthDate | None = None
    sex: Sex | None = None
    phone: Phone | None = None
    address: Note | None = Field(None, description="As an ambulance needs it. It may have several lines.")
    emergency_contact: EmergencyContact | None = None
    spo2_scale: Literal[1, 2] = Field(1, description="Of NEWS2. Scale 2 is for hypercapnic respiratory failure.")

    def columns(self) -> dict[str, object]:
        """Those that were sent."""
        return self.model_dump(include=self.model_fields_set & Details.model_fields.keys() - {"identifiers"})


async def set_identifiers(call: Call, patient_id: UUID, wanted: list[Identifier]) -> None:
    pairs = list({(each.system, each.value) for each in wanted})
    await lock(call.db, "identifiers")
    await call.db.execute(delete(identifiers).where(identifiers.c.patient_id == patient_id))
    taken = select(patients.c.id, patients.c.discharged_at, call.user.sees(patients.c.team_id)).join(identifiers)
    for id_, discharged_at, is_visible in await call.db.execute(
        taken.where(tuple_(*identifiers.primary_key).in_(pairs))
    ):
        if not is_visible:
            raise HTTPException(409, "a patient of another team has that identifier: an admin can move them to yours")
        way_out = "who was discharged: admit them again" if discharged_at else "who is on the ward"
        raise HTTPException(409, f"that identifier is patient {id_}'s, {way_out}", {"Location": f"/v1/patients/{id_}"})
    if pairs:
        await call.db.execute(
            insert(identifiers), [{"system": s, "value": v, "patient_id": patient_id} for s, v in pairs]
        )
