"""Labelled stretches, and the activity classifier that is fitted to them."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import case, delete, func, select

from vitalward.motion.results import Activity
from vitalward.shirt.rules import CLASSES, LONGEST_STRETCH_S, SHORTEST_STRETCH_S
from vitalward_services.api.access.calls import Clinician, Reader, VisiblePatient, create, one
from vitalward_services.api.http.fields import Body, FromRow, Time
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import invalid
from vitalward_services.api.shirts.wearer import begin_change
from vitalward_services.store.shirts import request_fit
from vitalward_services.store.tables.shirts import shirt_classifiers, shirt_stretches

router = APIRouter(prefix="/patients/{patient_id}/shirt", tags=["shirt"])

MOST_STRETCHES = 200

_STRETCH = shirt_stretches.c
_STATE = case((_STRETCH.features.is_not(None), "usable"), (_STRETCH.problem.is_(None), "pending"), else_="unusable")
_SHOWN = _STRETCH["id", "activity", "start", "end", "created_at", "created_by", "problem"]
_STRETCHES = select(*_SHOWN, _STATE.label("state"))


class NewStretch(Body):
    activity: Activity = Field(description=f"One of {', '.join(CLASSES)}.", examples=[Activity.SITTING])
    start: Time
    end: Time = Field(description=f"{SHORTEST_STRETCH_S} to {LONGEST_STRETCH_S} s after the start.")


class Stretch(FromRow):
    id: UUID
    activity: Activity
    start: datetime
    end: datetime
    state: Literal["pending", "usable", "unusable"]
    problem: str | None = Field(description="Why it is unusable. It is tried again if its samples come late.")
    created_at: datetime
    created_by: UUID


class Classifier(FromRow):
    state: Literal["unlabelled", "fitting", "fitted", "refused"] = Field(
        "unlabelled", description="While it is `fitting`, the other fields and the model are those of the fit before."
    )
    refusal: str | None = Field(None, description="Why there is no model, so that activity is `unknown`.")
    fitted_at: datetime | None = None
    held_out_error: float | None = Field(
        None, description="The share of windows that were wrong or `unknown`, by trees that never saw their stretch."
    )
    confusion: dict[Activity, dict[Activity, int]] = Field({}, description="Those windows, by label and then answer.")
    left_out: list[Activity] = Field([], description="Labelled only once, and so not learnt.")
    device_ids: list[UUID] = Field([], description="The shirts that it has learnt from. Any other gives `unknown`.")


@router.get("/stretches")
async def list_stretches(patient: VisiblePatient, call: Reader, paging: Paging) -> Page[Stretch]:
    """The times in which the wearer is known to have done one thing, the latest first."""
    query = _STRETCHES.where(_STRETCH.patient_id == patient.id)
    return await fetch_page(call.db, query, _STRETCH["start", "id"], paging, Stretch, newest_first=True)


@router.post("/stretches", status_code=201)
async def create_stretch(patient: VisiblePatient, body: NewStretch, call: Clinician) -> Stretch:
    """Say what the wearer did from one time to another. The classifier is fitted again within seconds."""
    if body.activity not in CLASSES:
        raise invalid(f"body.activity: the coils can learn {', '.join(CLASSES)}")
    if not SHORTEST_STRETCH_S <= (body.end - body.start).total_seconds() <= LONGEST_STRETCH_S:
        raise invalid(f"body.end: it must be {SHORTEST_STRETCH_S} s to {LONGEST_STRETCH_S // 60} min after the start")
    await begin_change(call.db, patient.id, body.end)
    overlaps = (_STRETCH.start < body.end) & (_STRETCH.end > body.start)
    counts = select(func.count(), func.count().filter(overlaps)).where(_STRETCH.patient_id == patient.id)
    count, overlapping = (await call.db.execute(counts)).one()
    if overlapping:
        raise invalid("body: it overlaps a stretch that is labelled already: remove that one first")
    if count >= MOST_STRETCHES:
        raise invalid(f"a patient can have {MOST_STRETCHES} stretches: remove an old one first")
    new = await create(call, shirt_stretches, patient_id=patient.id, created_by=call.user.id, **body.model_dump())
    await request_fit(call.db, patient.id)
    return Stretch.model_validate(await one(call.db, _STRETCHES.where(_STRETCH.id == new.id), "stretch"))


@router.delete("/stretches/{stretch_id}", status_code=204)
async def delete_stretch(patient: VisiblePatient, stretch_id: UUID, call: Clinician) -> None:
    """Remove a label, and fit the classifier again without it."""
    deletion = delete(shirt_stretches).where(_STRETCH.id == stretch_id, _STRETCH.patient_id == patient.id)
    await one(call.db, deletion.returning(_STRETCH.id), "stretch")
    await request_fit(call.db, patient.id)


@router.get("/classifier")
async def read_classifier(patient: VisiblePatient, call: Reader) -> Classifier:
    """Whether the shirt can tell this wearer's activity, and how often it errs."""
    own = shirt_classifiers.c
    state = case((own.changes > own.changes_fitted, "fitting"), (own.model.is_(None), "refused"), else_="fitted")
    shown = (own[name] for name in Classifier.model_fields if name != "state")
    row = (await call.db.execute(select(state.label("state"), *shown).where(own.patient_id == patient.id))).first()
    return Classifier.model_validate(row or {})
