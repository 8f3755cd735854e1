"""What people and spot devices say about a patient, and the early warning score that is made of it."""

from sqlalchemy import Boolean, Column, Date, Double, ForeignKey, Index, LargeBinary, Table, Text, Uuid, func
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, created_at, metadata, part_of, random_id, required

identifiers = Table(
    "identifiers",
    metadata,
    Column("system", Text, primary_key=True),
    Column("value", Text, primary_key=True),
    part_of("patients", "patient_id", index=True),
)

stays = Table(
    "stays",
    metadata,
    random_id(),
    part_of("patients", "patient_id", index=True),
    required("admitted_at", Time, server_default=func.now()),
    Column("discharged_at", Time),
)

notes = Table(
    "notes",
    metadata,
    random_id(),
    part_of("patients", "patient_id", index=True),
    created_at(),
    required("author_id", Uuid, ForeignKey("users.id")),
    required("text", Text),
    Column("marks", Date),
    Column("struck_at", Time),
    Column("struck_by", Uuid, ForeignKey("users.id")),
)

_NUMBERS = ("systolic_mmhg", "diastolic_mmhg", "weight_kg", "temperature_c", "spo2_percent")
readings = Table(
    "readings",
    metadata,
    random_id(),
    part_of("patients", "patient_id"),
    required("digest", LargeBinary, unique=True),  # of whatever makes it the same reading when it comes again
    required("time", Time),
    required("time_is_estimated", Boolean, server_default="false"),
    created_at(),
    required("source", Text),
    Column("device_id", Uuid, ForeignKey("devices.id"), index=True),
    Column("entered_by", Uuid, ForeignKey("users.id")),
    *(Column(name, Double) for name in (*_NUMBERS, "heart_rate", "respiration_rate")),
    Column("consciousness", Text),
    Column("on_oxygen", Boolean),
    Column("struck_at", Time),
    Column("struck_by", Uuid, ForeignKey("users.id")),
    Column("struck_reason", Text),
    Index(None, "patient_id", "time", "id"),
)

early_warnings = Table(
    "early_warnings",
    metadata,
    part_of("patients", "patient_id", primary_key=True),
    required("streamed", JSONB, server_default="{}"),  # for each part: the last minutes' pairs of a time and a value
    required("spot", JSONB, server_default="{}"),  # for each part: its newest reading's time, value and source
    Column("brief", JSONB(none_as_null=True)),  # the score as the ward shows it; null while no part is current
    required("changed_at", Time, server_default=func.now()),  # of the brief
    required("scored_at", Time, server_default=func.now()),
    Column("met_at", Time),  # when the score last called for an alert
)
