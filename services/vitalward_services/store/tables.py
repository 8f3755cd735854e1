"""The schema as the code sees it. Only `migrations/` makes it; a test keeps the two the same."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

metadata = MetaData(
    naming_convention={
        "ix": "%(table_name)s_by_%(column_0_N_name)s",
        "uq": "%(table_name)s_unique_%(column_0_N_name)s",
    }
)
Time = DateTime(timezone=True)


def _id() -> Column[Any]:
    return Column("id", Uuid, primary_key=True, server_default=func.gen_random_uuid())


def _serial() -> Column[Any]:
    return Column("id", BigInteger, Identity(), primary_key=True)


def _created_at() -> Column[Any]:
    return Column("created_at", Time, nullable=False, server_default=func.now())


def _required(name: str, *type_and_keys: Any, **options: Any) -> Column[Any]:
    return Column(name, *type_and_keys, nullable=False, **options)


def _part_of(parent: str, name: str, **options: Any) -> Column[Any]:
    return _required(name, Uuid, ForeignKey(f"{parent}.id", ondelete="CASCADE"), **options)


# Who may do what

teams = Table("teams", metadata, _id(), _required("name", Text), _created_at())

users = Table(
    "users",
    metadata,
    _id(),
    _required("name", Text),
    _required("role", Text),
    Column("team_id", Uuid, ForeignKey("teams.id")),
    _created_at(),
    Column("disabled_at", Time),
    Column("login", Text, unique=True),
    Column("password_hash", Text),
)

sign_in_attempts = Table(  # recent ones that failed, or are being checked
    "sign_in_attempts",
    metadata,
    _serial(),
    _created_at(),
    _required("login_digest", LargeBinary),  # people type their password into that field
    _required("address", Text),
)

tokens = Table(
    "tokens",
    metadata,
    _id(),
    _part_of("users", "user_id", index=True),
    _required("digest", LargeBinary, unique=True),
    _required("is_session", Boolean, server_default="false"),
    Column("parent_id", Uuid, ForeignKey("tokens.id", ondelete="CASCADE")),  # of a session started with a token
    _created_at(),
    Column("expires_at", Time),
    Column("revoked_at", Time),
)

audit_log = Table(  # no foreign keys: an entry outlives what it speaks of
    "audit_log",
    metadata,
    _serial(),
    _created_at(),
    _required("user_id", Uuid),
    _required("action", Text),
    _required("request", Text),
    _required("outcome", Text),
    Column("patient_id", Uuid),
    Column("created_id", Uuid),
    Index(None, "patient_id", "id"),
)

# Patients and their equipment

patients = Table(
    "patients",
    metadata,
    _id(),
    _required("name", Text),
    Column("team_id", Uuid, ForeignKey("teams.id"), index=True),
    _required("time_zone", Text),
    _required("limits", JSONB, server_default="{}"),
    _created_at(),
)

gateways = Table(
    "gateways",
    metadata,
    _id(),
    _required("name", Text),
    Column("team_id", Uuid, ForeignKey("teams.id")),
    _required("password_nonce", LargeBinary),
    _required("password_digest", LargeBinary),
    _created_at(),
    Column("revoked_at", Time),
)

devices = Table(
    "devices",
    metadata,
    _id(),
    _required("gateway_id", Uuid, ForeignKey("gateways.id"), index=True),
    Column("patient_id", Uuid, ForeignKey("patients.id"), index=True),  # who wears it now
    _required("profile", Text),
    _required("channels", JSONB),  # name to kind
    _created_at(),
)

assignments = Table(  # who wore a device from when, until its next row
    "assignments",
    metadata,
    _part_of("devices", "device_id", primary_key=True),
    Column("from_us", BigInteger, primary_key=True),
    Column("patient_id", Uuid, ForeignKey("patients.id", ondelete="SET NULL")),
)

# What ingest writes

chunks = Table(  # no foreign keys: ingest has checked both ids, and a second check would slow every insert
    "chunks",
    metadata,
    Column("device_id", Uuid, primary_key=True),
    Column("start_us", BigInteger, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    _required("end_us", BigInteger),
    _required("patient_id", Uuid),
    _required("channels", LargeBinary),  # wire.pack_channels
    Index(None, "patient_id", "end_us"),
)

rejected_messages = Table(
    "rejected_messages",
    metadata,
    _serial(),
    _part_of("gateways", "gateway_id"),
    _created_at(),
    Column("device", Text),
    Column("seq", BigInteger),
    _required("reason", Text),
    _required("size_bytes", Integer),
    _required("payload", LargeBinary),
    Index(None, "gateway_id", "id"),
)

gateway_status = Table(
    "gateway_status",
    metadata,
    _part_of("gateways", "gateway_id", primary_key=True),
    _required("seen_at", Time),
    Column("clock_skew_s", Double),
    Column("skewed_since", Time),
)

channel_status = Table(  # a row for each channel that has streamed live for the device's present wearer
    "channel_status",
    metadata,
    _part_of("devices", "device_id", primary_key=True),
    Column("channel", Text, primary_key=True),
    _required("next_due_at", Time),
)

# Work waiting for the workers

live_spans = Table(
    "live_spans",
    metadata,
    _serial(),
    _required("patient_id", Uuid, index=True),
    _required("shard", SmallInteger),
    _required("device_id", Uuid),
    _required("start_us", BigInteger),
    _required("end_us", BigInteger),
    _required("age_s", Double),  # of its last chunk when sent, by the gateway's clock
    _required("chunk_s", Double),
    _created_at(),
)

backlog_spans = Table(
    "backlog_spans",
    metadata,
    _serial(),
    _required("patient_id", Uuid, index=True),
    _required("start_us", BigInteger),
    _required("end_us", BigInteger),
    _created_at(),
    Column("retry_at", Time),
    Column("state", JSONB(none_as_null=True)),  # the monitor's at start_us, where the stretch before has been analysed
)

night_requests = Table(  # data has changed between from_us and to_us, so the nights there need another look
    "night_requests",
    metadata,
    _part_of("patients", "patient_id", primary_key=True),
    Column("day", Integer, primary_key=True),  # since 1970; keeps each request short
    _required("from_us", BigInteger),
    _required("to_us", BigInteger),
    Column("due_at", Time),  # null: once the live stream has stopped
    _required("waiting_since", Time, server_default=func.now()),
    _required("version", Integer, server_default="0"),  # tells a request that was renewed while it was being served
)

heartbeats = Table(
    "heartbeats",
    metadata,
    Column("part", Text, primary_key=True),
    Column("host", Text, primary_key=True),
    _required("seen_at", Time),
)

# What the workers write

monitors = Table(  # where each patient's live analysis stands
    "monitors",
    metadata,
    _part_of("patients", "patient_id", primary_key=True),
    Column("cursor_s", BigInteger),
    _required("state", JSONB, server_default="{}"),
    _required("frontiers", JSONB, server_default="{}"),
    Column("advanced_at", Time),
)

vitals = Table(
    "vitals",
    metadata,
    Column("patient_id", Uuid, primary_key=True),
    Column("metric", Text, primary_key=True),
    Column("time", Time, primary_key=True),
    Column("value", Double),
    _required("quality", Double),
    _required("source", Text),
    Column("reason", Text),
)

nights = Table(
    "nights",
    metadata,
    _id(),
    _part_of("patients", "patient_id"),
    _required("date", Date),
    _required("daytime", Boolean),
    _required("start", Time),
    _required("end", Time),
    _required("bounds_from", Text),
    _required("revision", Integer),
    _required("scored_at", Time),
    _required("summary", JSONB),
    _required("score", JSONB),
    Column("corrected_start", Time),
    Column("corrected_end", Time),
    _required("announced", Boolean, server_default="false"),
    UniqueConstraint("patient_id", "date", "daytime"),
    Index("nights_unannounced", "id", postgresql_where=text("NOT announced")),
)


def _finding() -> list[Column[Any]]:
    """What a condition hands on to the alert that it raises."""
    return [
        _part_of("patients", "patient_id"),
        _required("kind", Text),
        _required("onset", Time),
        _required("late", Boolean),
        Column("value", Double),
        Column("limit", Double),
        Column("source", Text),
        Column("device_id", Uuid),
        Column("gateway_id", Uuid),
    ]


conditions = Table(  # one finder's view of an episode; those that overlap share an alert
    "conditions",
    metadata,
    _serial(),
    *_finding(),
    _required("finder", Text),
    Column("pass_id", Uuid),  # tells one look at the backlog from the next
    Column("ended_at", Time),
    Column("alert_id", Uuid, ForeignKey("alerts.id", ondelete="CASCADE"), index=True),
    _required("changed", Boolean, server_default="true"),  # since the API last looked
    Index(None, "patient_id"),
    Index("conditions_changed", "id", postgresql_where=text("changed")),
    Index("conditions_open", "patient_id", postgresql_where=text("ended_at IS NULL")),
)

# What the API writes

alerts = Table(
    "alerts",
    metadata,
    _id(),
    *_finding(),
    _required("state", Text),
    _required("raised_at", Time, server_default=func.clock_timestamp()),
    Column("cleared_at", Time),
    Column("acknowledged_at", Time),
    Column("acknowledged_by", Uuid, ForeignKey("users.id")),
    _required("priority", Text),
    _required("marked_false", Boolean, server_default="false"),
    _required("silenced", Boolean),
    _required("announced", Boolean),  # webhooks have heard of it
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
    _serial(),
    _part_of("alerts", "alert_id", index=True),
    _required("created_at", Time, server_default=func.clock_timestamp()),
    _required("type", Text),
    Column("user_id", Uuid, ForeignKey("users.id")),
    Column("note", Text),
    _required("alert", JSONB),  # as it stood then
)

silences = Table(
    "silences",
    metadata,
    _id(),
    _part_of("patients", "patient_id"),
    Column("kind", Text),  # null: a planned pause
    _required("reason", Text),
    _created_at(),
    _required("created_by", Uuid, ForeignKey("users.id")),
    _required("until", Time),
    Index(None, "patient_id", "until"),
)

webhooks = Table(
    "webhooks",
    metadata,
    _id(),
    _required("url", Text),
    _required("secret", Text),
    Column("earlier_secret", Text),
    Column("earlier_secret_until", Time),
    Column("events", ARRAY(Text)),  # null lets all through, as it does in the next two
    Column("priorities", ARRAY(Text)),
    Column("team_id", Uuid, ForeignKey("teams.id")),
    _created_at(),
    Column("disabled_at", Time),
)

deliveries = Table(  # the outbox
    "deliveries",
    metadata,
    _id(),
    _part_of("webhooks", "webhook_id"),
    Column("patient_id", Uuid, ForeignKey("patients.id", ondelete="CASCADE"), index=True),  # null for a test
    _required("type", Text),
    _required("body", Text),
    _required("urgent", Boolean),
    _required("created_at", Time, server_default=func.clock_timestamp()),
    _required("attempts", Integer, server_default="0"),
    Column("next_attempt_at", Time),  # null once delivered or given up
    Column("delivered_at", Time),
    Index("deliveries_due", "webhook_id", "next_attempt_at", postgresql_where=text("next_attempt_at IS NOT NULL")),
    Index(None, "webhook_id", "created_at", "id"),
)

delivery_attempts = Table(
    "delivery_attempts",
    metadata,
    _serial(),
    _part_of("deliveries", "delivery_id", index=True),
    _created_at(),
    Column("status", Integer),
    Column("error", Text),
)
