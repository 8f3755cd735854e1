"""Who may do what."""

from sqlalchemy import (
    Boolean,
    Column,
    ForeignKey,
    Index,
    LargeBinary,
    Table,
    Text,
    Uuid,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from vitalward_services.store.tables.columns import Time, created_at, metadata, part_of, random_id, required, serial_id

teams = Table(
    "teams",
    metadata,
    random_id(),
    required("name", Text),
    created_at(),
    required("limits", JSONB, server_default="{}"),  # that its new patients start with
)

users = Table(
    "users",
    metadata,
    random_id(),
    required("name", Text),
    required("role", Text),
    Column("team_id", Uuid, ForeignKey("teams.id")),
    created_at(),
    Column("disabled_at", Time),
    Column("login", Text, unique=True),
    Column("password_hash", Text),
    Column("oidc_subject", Text, unique=True),  # the issuer, a space, and its name for this user
    Column("email", Text),
    Column("on_call_until", Time),
)

sign_in_attempts = Table(  # recent ones that failed, or are being checked
    "sign_in_attempts",
    metadata,
    serial_id(),
    created_at(),
    required("login_digest", LargeBinary),  # people type their password into that field
    required("address", Text),
)

tokens = Table(
    "tokens",
    metadata,
    random_id(),
    part_of("users", "user_id", index=True),
    required("digest", LargeBinary, unique=True),
    required("is_session", Boolean, server_default="false"),
    Column("parent_id", Uuid, ForeignKey("tokens.id", ondelete="CASCADE")),  # of a session started with a token
    created_at(),
    Column("expires_at", Time),
    Column("revoked_at", Time),
)

audit_log = Table(  # no foreign keys: an entry outlives what it speaks of
    "audit_log",
    metadata,
    serial_id(),
    created_at(),
    required("user_id", Uuid),
    required("action", Text),
    required("request", Text),
    required("outcome", Text),
    Column("patient_id", Uuid),
    Column("created_id", Uuid),
    Column("changes", JSONB(none_as_null=True)),  # the old and the new value of each thing changed
    Column("also_about", ARRAY(Uuid)),  # further patients, such as the one whom a device was taken from
    Index(None, "patient_id", "id"),
    Index("audit_log_also_about", "id", postgresql_where=text("also_about IS NOT NULL")),
)
