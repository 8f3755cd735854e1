"""An alert as callers and receivers see it."""

from datetime import datetime
from enum import StrEnum
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, FromClause, case, func

from vitalward.monitoring.rules import RULES
from vitalward.motion.results import Activity
from vitalward.vocabulary import AlarmKind, Preset, Priority
from vitalward_services.api.http.fields import FromRow
from vitalward_services.store.conditions import ClearedReason

TECHNICAL_KINDS = (
    AlarmKind.SIGNAL_LOST,
    AlarmKind.POOR_SIGNAL,
    AlarmKind.GATEWAY_OFFLINE,
    AlarmKind.CLOCK_SKEW,
    AlarmKind.ANALYSIS_STALLED,
)
# No signal shows that a patient who fell is unhurt, or that new fibrillation has been seen to. A person clears these.
KEPT_KINDS = (AlarmKind.FALL, AlarmKind.ATRIAL_FIBRILLATION, AlarmKind.CALL_FOR_HELP)
# Once cleared, these stay so. A change over weeks would still show five minutes later.
TOLD_ONCE = (*KEPT_KINDS, AlarmKind.BASELINE_CHANGE, AlarmKind.MISSED_NIGHTS)


def priority_of(found: FromClause) -> ColumnElement[str]:
    """Of a condition or an alert. A condition from a release before presets has none of its own."""
    acute = {kind: rule.levels[0].priority for kind, rule in RULES[Preset.ACUTE].items()}
    return func.coalesce(found.c.priority, case(acute, value=found.c.kind))


class AlertState(StrEnum):
    OPEN = "open"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


class Aside(StrEnum):
    """What befalls a cleared alert. Its history and the event stream tell of it, and webhooks do not."""

    NOTED = "alert.noted"  # a note came with an answer that someone else had just given
    ENDED = "alert.ended"  # it was cleared by hand, and now its conditions have ended too


class Trace(FromRow):
    """The acceleration from 4 s before an impact to 3 s after it."""

    start: datetime
    rate_hz: float
    axes_g: list[list[float | None]] = Field(description="Three lists of samples. Null is a missing one.")


class Alert(FromRow):
    id: UUID
    patient_id: UUID
    kind: AlarmKind
    priority: Priority
    state: AlertState
    onset: datetime = Field(description="When the signal changed.")
    late: bool = Field(description="It was found in backlog, so it is history and not news.")
    raised_at: datetime
    cleared_at: datetime | None = Field(description="When the episode ended, or the data that showed it.")
    cleared_reason: ClearedReason | None = Field(
        description="Only `recovered` means that the signal came right. Null while it is open, or if not recorded."
    )
    recheck_at: datetime | None = Field(
        description="Set while the signal still shows an alert that was cleared by hand. It is raised again then."
    )
    acknowledged_at: datetime | None
    acknowledged_by: UUID | None
    escalated_at: datetime | None
    silenced: bool = Field(description="A silence or a pause covers it, so it pages nobody for now.")
    marked_false: bool
    doubtful: bool = Field(
        False,
        description="A pause that a sensor which is off would show too, or fibrillation that an ECG must confirm.",
    )
    value: float | None = Field(
        description="What was measured, in the limit's unit; a fall's peak in g; a ventricular rhythm's seconds; "
        "a NEWS2; a day's value; the nights missed."
    )
    limit: float | None
    source: str | None = Field(description="The channels concerned, or the daily value that has changed.")
    device_id: UUID | None = Field(description="Set where the watchdog blames one device.")
    gateway_id: UUID | None = Field(description="Set where the watchdog blames one gateway.")
    activity: Activity | None = Field(None, description="What the patient was doing, where a sensor could tell.")
    trace: Trace | None = Field(None, description="Set for a fall.")
