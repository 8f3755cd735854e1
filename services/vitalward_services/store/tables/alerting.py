"""Conditions, the alerts that they raise, and their delivery."""

from typing import Any

from sqlalchemy import (
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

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
    ]


conditions = Table(  # one finder's view of an episode; those that overlap share an alert
    "conditions",
    metadata,
    serial_id(),
    *_finding(),
    required("finder", Text),
    Column("pass_id", Uuid),  # tells one look at the backlog from the next
    Column("ended_at", Time),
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

webhooks = Table(
    "webhooks",
    metadata,
    random_id(),
    required("url", Text),
    required("secret", Text),
    Column("earlier_secret", Text),
    Column("earlier_secret_until", Time),
    Column("events", ARRAY(Text)),  # null lets all through, as it does in the next two
    Column("priorities", ARRAY(Text)),
    Column("team_id", Uuid, ForeignKey("teams.id")),
    created_at(),
    Column("disabled_at", Time),
)

deliveries = Table(  # the outbox
    "deliveries",
    metadata,
    random_id(),
    part_of("webhooks", "webhook_id"),
    Column("patient_id", Uuid, ForeignKey("patients.id", ondelete="CASCADE"), index=True),  # null for a test
    required("type", Text),
    required("body", Text),
    required("urgent", Boolean),
    required("technical", Boolean, server_default="false"),  # about equipment, and not about the patient
    required("created_at", Time, server_default=func.clock_timestamp()),
    required("attempts", Integer, server_default="0"),
    Column("next_attempt_at", Time),  # null once delivered or given up
    Column("delivered_at", Time),
    Index("deliveries_due", "webhook_id", "next_attempt_at", postgresql_where=text("next_attempt_at IS NOT NULL")),
    Index(None, "webhook_id", "created_at", "id"),
)

delivery_attempts = Table(
    "delivery_attempts",
    metadata,
    serial_id(),
    part_of("deliveries", "delivery_id", index=True),
    created_at(),
    Column("status", Integer),
    Column("error", Text),
)
