"""A clinician finishes a night: edits its events, and signs it."""

from datetime import datetime, timedelta
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field, model_validator
from sqlalchemy import func, select

from vitalward.signals import SignalKind
from vitalward.sleep.edits import Event, EventKind, OtherEventKind, editable_kinds, events_of
from vitalward.sleep.summary import EPOCH_S, NightScore
from vitalward_services.api.access.calls import Clinician, Reader, Record, change
from vitalward_services.api.http.fields import Body, Time
from vitalward_services.api.http.problems import documented, invalid
from vitalward_services.api.nights.model import Night
from vitalward_services.api.nights.routes import SCORE, UnsignedNight, VisibleNight, score_again
from vitalward_services.store import night_edits
from vitalward_services.store.tables import assignments, devices, nights, users

router = APIRouter(tags=["nights"])

MOST_EDITS = 1000
LONGEST_EVENT = timedelta(minutes=10)


class NightEvent(Body):
    kind: EventKind
    start: Time
    end: Time

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("an event must end after it starts")
        return self


class NightEdit(Body):
    """Each of the two takes away the like events that it overlaps. Together they change an event."""

    remove: NightEvent | None = None
    add: NightEvent | None = None

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if not (self.remove or self.add):
            raise ValueError("give `remove`, `add` or both")
        new = self.add
        if new and new.kind is not OtherEventKind.APNEA_PATTERN and new.end - new.start > LONGEST_EVENT:
            raise ValueError(f"an event lasts at most {LONGEST_EVENT.seconds // 60} minutes")
        return self


class NightEdits(Body):
    version: int = Field(description="As it was read, so that nobody's edits are lost.")
    edits: Annotated[list[NightEdit], Field(max_length=MOST_EDITS, description="All of them, in the order made.")]


class NightReview(BaseModel):
    revision: int
    version: int = Field(description="Of the edits.")
    edits: list[NightEdit]
    pending: bool = Field(description="The figures do not have the newest edits yet.")
    kinds: list[EventKind] = Field(description="Those that this night's figures are counted from.")
    events: list[NightEvent] = Field(description="After the edits, in time order.")
    lowest_spo2: list[float | None] = Field(description="For each 30 s from the night's start.")
    channels: dict[str, SignalKind] = Field(description="Those that were scored, for `/waveforms`.")


class Signing(Body):
    revision: int = Field(description="The one that was reviewed.")


@router.get("/nights/{night_id}/review")
async def read_night_review(night: VisibleNight, call: Reader) -> NightReview:
    """A night's events and the edits made to them, with what is needed to check them."""
    score = SCORE.validate_python(night.score)
    waiting = [edit for edit in night.edits if edit not in night.scored_edits]
    events = events_of(score, night_edits.in_seconds(waiting, night.start, night.end))
    worn = select(devices.c.channels).join(assignments).where(assignments.c.patient_id == night.patient_id)
    kinds = {name: kind for own in await call.db.scalars(worn) for name, kind in own.items() if kind != "other"}
    return NightReview(
        revision=night.revision,
        version=night.edits_version,
        edits=night.edits,
        pending=night.edits != night.scored_edits,
        kinds=editable_kinds(score),
        events=[NightEvent(**night_edits.by_the_clock(event, night.start)) for event in events],
        lowest_spo2=score.spo2_lowest_percent,
        channels={name: kinds[name] for name in score.channels if name in kinds},
    )


@router.put("/nights/{night_id}/edits", status_code=202, response_class=Response, responses=documented(409))
async def edit_night(call: Clinician, night: UnsignedNight, body: NightEdits, request: Request) -> None:
    """Add, change and remove events, and have the night scored again. The edits stay when late data comes."""
    if body.version != night.edits_version:
        raise HTTPException(409, "someone else has edited this night meanwhile: look at it again")
    score, edits = SCORE.validate_python(night.score), body.model_dump(mode="json")["edits"]
    for new, stored in zip((edit.add for edit in body.edits), edits, strict=True):
        if new and stored not in night.edits:
            _check(new, night, score)
    await score_again(call, request, night, edits=edits, edits_version=night.edits_version + 1)


@router.post("/nights/{night_id}/signature", responses=documented(409))
async def sign_night(call: Clinician, night: UnsignedNight, body: Signing) -> Night:
    """Fix the night as it is, in the caller's name. Late data then makes a revision beside it."""
    if night.edits != night.scored_edits:
        raise HTTPException(409, "the figures do not have the newest edits yet: wait a moment")
    if body.revision != night.revision:
        raise HTTPException(409, f"the night has changed since revision {body.revision}: look at it again")
    signer = select(users.c.name).where(users.c.id == call.user.id).scalar_subquery()
    signed = await change(call.db, nights, night.id, signed_at=func.now(), signed_by=call.user.id, signer=signer)
    return Night.model_validate(signed)


def _check(new: NightEvent, night: Record, score: NightScore) -> None:
    """An event that no figure would count is refused, and not dropped unseen."""
    if new.kind not in editable_kinds(score):
        raise invalid(f"body: no figure of this night is counted from events of the kind {new.kind}")
    if new.start < night.start or new.end > night.end:
        raise invalid("body: the event must lie within the night")
    if not _was_read(Event(new.kind, _seconds(new.start, night), _seconds(new.end, night)), score):
        raise invalid(f"body: nothing could be read then that would show the kind {new.kind}")
    if new.kind is OtherEventKind.APNEA_PATTERN and new.end - new.start < timedelta(minutes=1):
        raise invalid("body: the apnea pattern is counted by the minute, so it must last one at least")


def _seconds(time: datetime, night: Record) -> float:
    return float((time - night.start).total_seconds())


def _was_read(event: Event, score: NightScore) -> bool:
    """For breathing the clinician's eye decides, so there need only be a recording."""
    series, step_s = {
        OtherEventKind.DESATURATION: (score.spo2_lowest_percent, EPOCH_S),
        OtherEventKind.APNEA_PATTERN: (score.apnea_minutes, 60),
    }.get(event.kind, (score.stages, EPOCH_S))  # type: ignore[arg-type]
    return any(value is not None for value in series[int(event.start_s // step_s) : int(event.end_s // step_s) + 1])
