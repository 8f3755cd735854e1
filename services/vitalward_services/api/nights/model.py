"""A night as callers see it."""

from datetime import date as Date
from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from pydantic import Field, model_validator
from sqlalchemy import Row

from vitalward.breathing.results import BreathingEvent, Desaturation
from vitalward.sleep.summary import NightSummary, SleepStage
from vitalward_services.api.http.fields import FromRow
from vitalward_services.store.night_requests import BoundsFrom


class ReviewState(StrEnum):
    AUTOMATIC = "automatic"
    EDITED = "edited"
    SIGNED = "signed"


class Night(FromRow, NightSummary):  # type: ignore[misc]  # pydantic takes the fields, not the freezing
    """A night's summary. A value is null where the sensors or the data do not support it."""

    id: UUID
    patient_id: UUID
    date: Date = Field(description="Of the evening, in the patient's time zone.")
    daytime: bool = Field(description="The recording lay wholly in the day, and may not be sleep.")
    start: datetime
    end: datetime
    bounds_from: BoundsFrom
    revision: int = Field(description="Counts up whenever the result changes.")
    scored_at: datetime
    review: ReviewState = Field(description="Whether a clinician has changed its events, or signed it.")
    signed_at: datetime | None
    signed_by: UUID | None
    revises: UUID | None = Field(description="The signed night that this one stands beside, after late data.")

    @model_validator(mode="before")
    @classmethod
    def _flattened(cls, row: Any) -> Any:
        if not isinstance(row, Row):
            return row
        columns = row._asdict()
        unsigned = ReviewState.EDITED if row.scored_edits else ReviewState.AUTOMATIC
        review = ReviewState.SIGNED if row.signed_at else unsigned
        return columns.get("score", {}) | columns["summary"] | columns | {"review": review}


class NightInDetail(Night):  # type: ignore[misc]
    """Times are seconds from `start`."""

    stages: list[SleepStage] = Field(description="For each 30 s.")
    apnea_minutes: list[float | None] = Field(description="For each minute, a probability from heartbeats.")
    events: list[BreathingEvent]
    desaturations: list[Desaturation]
    signer: str | None = Field(description="The name of who signed it.")
