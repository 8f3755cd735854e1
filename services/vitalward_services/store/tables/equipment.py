"""Patients and their equipment."""

from sqlalchemy import (
    BigInteger,
    Column,
    Date,
    ForeignKey,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
    Uuid,
    func,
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
    Column("birth_date", Date),
    *(Column(name, Text) for name in ("sex", "phone", "address")),
    Column("emergency_contact", JSONB(none_as_null=True)),
    required("spo2_scale", SmallInteger, server_default="1"),
    Column("discharged_at", Time),  # as in their last stay
    required("changed_at", Time, server_default=func.now()),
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
    Column("serial_number", Text),
    Column("user_number", SmallInteger),  # the patient's, on a cuff or a scale that serves several people
    required("changed_at", Time, server_default=func.now()),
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
