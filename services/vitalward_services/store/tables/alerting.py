"""Conditions, and the alerts that they raise."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Table,
    Text,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, created_at, metadata, part_of, random_id, required, serial_id


def _finding() -> list[Column[Any]]:
    """What a condition hands on to the alert that it raises."""
    return [
        part_of("patients", "patient_id"),
        required("kind", Text),
        required("onset", Time),
        required("late", Boolean),
        Column("value", Double),
        Column("limit", Double),
        Column("source", Text),
        Column("device_id", Uuid),
        Column("gateway_id", Uuid),
        Column("trace", JSONB(none_as_null=True)),  # of a fall
        required("doubtful", Boolean, server_default="false"),
    ]


conditions = Table(  # one finder's view of an episode; those that overlap share an alert
    "conditions",
    metadata,
    serial_id(),
    *_finding(),
    required("finder", Text),
    Column("priority", Text),  # null: that of its kind in `acute`
    Column("pass_id", Uuid),  # tells one look at the backlog from the next
    Column("ended_at", Time),
    Column("ended_reason", Text),  # null where the signal itself came right
    Column("alert_id", Uuid, ForeignKey("alerts.id", ondelete="CASCADE"), index=True),
    required("changed", Boolean, server_default="true"),  # since the API last looked
    Index(None, "patient_id"),
    Index("conditions_changed", "id", postgresql_where=text("changed")),
    Index("conditions_open", "patient_id", postgresql_where=text("ended_at IS NULL")),
)
alerts = Table(
    "alerts",
    metadata,
    random_id(),
    *_finding(),
    required("state", Text),
    required("raised_at", Time, server_default=func.clock_timestamp()),
    Column("cleared_at", Time),
    Column("cleared_reason", Text),
    Column("acknowledged_at", Time),
    Column("acknowledged_by", Uuid, ForeignKey("users.id")),
    required("priority", Text),
    Column("activity", Text),
    required("marked_false", Boolean, server_default="false"),
    required("silenced", Boolean),
    required("announced", Boolean),  # webhooks have heard of it
    Column("escalate_at", Time),
    Column("escalated_at", Time),
    Column("recheck_at", Time),  # cleared by hand: raised again then, if its conditions go on
    Index("alerts_active", "patient_id", postgresql_where=text("state <> 'cleared'")),
    Index("alerts_to_escalate", "escalate_at", postgresql_where=text("escalate_at IS NOT NULL")),
    Index("alerts_to_recheck", "recheck_at", postgresql_where=text("recheck_at IS NOT NULL")),
    Index(None, "patient_id", "kind", "onset"),
    Index(None, "raised_at", "id"),
)

alert_events = Table(  # each alert's history, and the event stream's source; ids commit in order
    "alert_events",
    metadata,
    serial_id(),
    part_of("alerts", "alert_id", index=True),
    required("created_at", Time, server_default=func.clock_timestamp()),
    required("type", Text),
    Column("user_id", Uuid, ForeignKey("users.id")),
    Column("note", Text),
    required("alert", JSONB),  # as it stood then
)

look_backs = Table(  # limits that are tried on a patient's stored samples
    "look_backs",
    metadata,
    random_id(),
    part_of("patients", "patient_id"),
    required("user_id", Uuid, ForeignKey("users.id")),
    created_at(),
    required("limits", JSONB),
    required("from_s", BigInteger),
    required("to_s", BigInteger),
    required("cursor_s", BigInteger),
    required("state", JSONB, server_default="{}"),  # the monitor's at the cursor
    required("replayed_s", BigInteger, server_default="0"),
    required("counts", JSONB, server_default="{}"),  # of the alarms so far, by "kind priority"
    required("failed", Boolean, server_default="false"),
)

silences = Table(
    "silences",
    metadata,
    random_id(),
    part_of("patients", "patient_id"),
    Column("kind", Text),  # null: a planned pause
    required("reason", Text),
    created_at(),
    required("created_by", Uuid, ForeignKey("users.id")),
    required("until", Time),
    Index(None, "patient_id", "until"),
)
