"""An upload as it is asked for, and as callers see it."""

from datetime import date as Date
from datetime import datetime
from typing import Annotated, Any, Literal, Self
from uuid import UUID

from pydantic import BaseModel, Field, ValidationError, field_validator, model_validator

from vitalward.readers.options import Options
from vitalward.signals import SignalKind
from vitalward.vocabulary import AlarmKind, Priority
from vitalward_services.api.http.fields import Body, FromRow, Name
from vitalward_services.api.http.problems import invalid
from vitalward_services.store.tables.uploads import UploadState

_REPEATED = ("kind", "unit")


class UploadOptions(Body):
    """What the file does not say."""

    start: datetime | None = Field(
        None, description="When the first sample was taken. Without an offset it is in the patient's time zone."
    )
    rate_hz: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = Field(
        None, description="Of a CSV file that has no time column."
    )
    kind: list[Name] = Field([], description="What a channel measures, as `ch1=ecg`.")
    unit: list[Name] = Field([], description="A channel's unit, as `x=mg` or `time=ms`.")
    decimal: Literal["point", "comma"] | None = None
    preview: bool = Field(False, description="Only read it, and wait in the state `checking`.")

    @field_validator("start")
    @classmethod
    def _in_living_memory(cls, start: datetime | None) -> datetime | None:
        if start and not 1970 < start.year < 3000:
            raise ValueError("give a date and a time since 1971, as 2026-03-01T22:30")
        return start

    @model_validator(mode="after")
    def _understood(self) -> Self:
        try:
            Options.of_flags(self.rate_hz, self.kind, self.unit, self.decimal)
        except ValueError as error:
            raise ValueError(str(error).removeprefix("--")) from None
        return self

    @classmethod
    def of_form(cls, fields: list[tuple[str, str]]) -> "UploadOptions":
        """An empty field is one that was left out."""
        given: dict[str, Any] = {name: value for name, value in fields if value}
        given |= {name: [value for own, value in fields if own == name and value] for name in _REPEATED}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, ('body', *f['loc'][:1])))}: {f['msg']}" for f in error.errors()[:5])
            raise invalid("; ".join(faults)) from None


class UploadedFile(BaseModel):
    name: str
    size_bytes: int


class UploadedSignal(BaseModel):
    name: str = Field(description="The `channel` of its waveforms.")
    kind: SignalKind
    rate_hz: float
    unit: str


class PreviewedChannel(UploadedSignal):
    name: str = Field(description="As in the file, and as `kind` and `unit` take it.")
    duration_s: float
    trace: list[float | None] = Field(description="A thinned piece from its middle.")
    trace_s: float


class Preview(BaseModel):
    start: datetime | None = Field(description="Null until the file can be read with no question left.")
    channels: list[PreviewedChannel]


class Finding(BaseModel):
    """What would have been an alert, from its own signals and by the patient's limits."""

    kind: AlarmKind
    priority: Priority | None = Field(None, description="Null in uploads from a release that noted none.")
    onset: datetime
    ended_at: datetime
    value: float | None
    limit: float | None
    source: str | None


class ScoredNight(BaseModel):
    id: UUID
    date: Date


class Upload(FromRow):
    id: UUID
    patient_id: UUID
    created_at: datetime
    created_by: UUID
    files: list[UploadedFile]
    state: UploadState
    progress: float = Field(description="The share of the recording that is analysed, from 0 to 1.")
    finished_at: datetime | None = Field(description="Set once it is `done`, `duplicate` or `failed`.")
    error: str | None = Field(description="Why it failed or what is in doubt, and which field may help.")
    warnings: list[str] = Field(description="What was left out or presumed.")
    duplicate_of: UUID | None = Field(description="The earlier upload of the same samples, which has the results.")
    start: datetime | None
    end: datetime | None
    signals: list[UploadedSignal]
    findings: list[Finding]
    nights: list[ScoredNight] = Field(description="Those that it lies in.")
    why_no_night: str | None = Field(description="Set if it is `done` and lies in none.")
    preview: Preview | None = Field(description="What was understood, while it is `checking`.")
    options: dict[str, Any] = Field(description="The fields that it was last read with.")
