"""What the workers write."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, metadata, part_of, random_id, required

monitors = Table(  # where each patient's live analysis stands
    "monitors",
    metadata,
    part_of("patients", "patient_id", primary_key=True),
    Column("cursor_s", BigInteger),
    required("state", JSONB, server_default="{}"),
    required("tracks", JSONB, server_default="{}"),  # for each device and channel: its clock, and how far it is read
    Column("advanced_at", Time),
    Column("waited_s", Double),  # for that turn
    Column("worker", Uuid),  # the process that advanced it last, and so has its last minute of samples in memory
    # The newest vital of each of the ward's metrics. In `vitals`, a later time can be from before a clock was put back.
    required("latest", JSONB, server_default="{}"),
)

nights = Table(
    "nights",
    metadata,
    random_id(),
    part_of("patients", "patient_id"),
    required("date", Date),
    required("daytime", Boolean),
    required("start", Time),
    required("end", Time),
    required("bounds_from", Text),
    required("revision", Integer),
    required("scored_at", Time),
    required("summary", JSONB),
    required("score", JSONB),
    Column("corrected_start", Time),
    Column("corrected_end", Time),
    required("announced", Boolean, server_default="false"),
    required("edits", JSONB, server_default="[]"),
    required("edits_version", Integer, server_default="0"),
    required("scored_edits", JSONB, server_default="[]"),  # those that the score has
    Column("signed_at", Time),  # from then on the row is fixed, and a new result gets a row beside it
    Column("signed_by", Uuid, ForeignKey("users.id")),
    Column("signer", Text),  # their name at the time
    Column("revises", Uuid),  # the signed row before it
    UniqueConstraint("patient_id", "date", "daytime", "revision"),
    Index("nights_unannounced", "id", postgresql_where=text("NOT announced")),
)
