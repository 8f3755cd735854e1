"""Endpoints, and the outbox that feeds them."""

from sqlalchemy import (
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY

from vitalward_services.store.tables.columns import Time, created_at, metadata, part_of, random_id, required, serial_id

webhooks = Table(  # every endpoint: a user's mailbox and browsers too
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
    required("way", Text, server_default="webhook"),
    Column("user_id", Uuid, ForeignKey("users.id"), index=True),  # then `url` is an address, and `secret` its keys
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
    Column("next_attempt_at", Time),  # null once delivered or given up, or if kept for a disabled endpoint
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

notices = Table(  # the alerts that a message to a person is about
    "notices",
    metadata,
    part_of("deliveries", "delivery_id", primary_key=True),
    part_of("alerts", "alert_id", primary_key=True, index=True),
    created_at(),
)
