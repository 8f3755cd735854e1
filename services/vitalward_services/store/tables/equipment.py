"""Patients and their equipment."""

from sqlalchemy import (
    BigInteger,
    Column,
    ForeignKey,
    LargeBinary,
    Table,
    Text,
    Uuid,
)
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, created_at, metadata, part_of, random_id, required
from vitalward_services.store.tables.uploads import uploads

patients = Table(
    "patients",
    metadata,
    random_id(),
    required("name", Text),
    Column("team_id", Uuid, ForeignKey("teams.id"), index=True),
    required("time_zone", Text),
    required("limits", JSONB, server_default="{}"),
    created_at(),
    Column("fibrillation_new_since", Time),  # when it was last unmarked as known: earlier alerts then count no more
)

gateways = Table(
    "gateways",
    metadata,
    random_id(),
    required("name", Text),
    Column("team_id", Uuid, ForeignKey("teams.id")),
    required("password_nonce", LargeBinary),
    required("password_digest", LargeBinary),
    created_at(),
    Column("revoked_at", Time),
)

devices = Table(
    "devices",
    metadata,
    random_id(),
    Column("gateway_id", Uuid, ForeignKey("gateways.id"), index=True),  # null where it stands for an upload
    Column("upload_id", Uuid, ForeignKey(uploads.c.id, ondelete="CASCADE"), index=True),
    Column("patient_id", Uuid, ForeignKey("patients.id"), index=True),  # who wears it now
    required("profile", Text),
    required("channels", JSONB),  # name to kind
    created_at(),
)

assignments = Table(  # who wore a device from when, until its next row
    "assignments",
    metadata,
    part_of("devices", "device_id", primary_key=True),
    Column("from_us", BigInteger, primary_key=True),
    Column("patient_id", Uuid, ForeignKey("patients.id", ondelete="SET NULL")),
)

departures = Table(  # when a gateway that had a device was without it. What it recorded at other times is still taken.
    "departures",
    metadata,
    part_of("gateways", "gateway_id", primary_key=True),
    part_of("devices", "device_id", primary_key=True, index=True),
    Column("left_us", BigInteger, primary_key=True),
    Column("returned_us", BigInteger),
)
