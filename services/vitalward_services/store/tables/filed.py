"""Figures for a hospital's record, each with when it last changed."""

from sqlalchemy import Column, Double, Index, Integer, Table, Text, Uuid, func
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, metadata, part_of, required, serial_id

filed = Table(
    "filed",
    metadata,
    part_of("patients", "patient_id", primary_key=True),
    Column("code", Text, primary_key=True),
    Column("start", Time, primary_key=True),
    required("end", Time),
    Column("value", Double),  # null once it is withdrawn, which those who have filed it must hear of
    required("details", JSONB),
    required("revision", Integer, server_default="1"),
    required("changed_at", Time, server_default=func.clock_timestamp()),
    Index(None, "patient_id", "changed_at"),
)

digest_requests = Table(  # a day whose summaries may have changed. Rows are only added and deleted, so nobody waits.
    "digest_requests",
    metadata,
    serial_id(),
    required("patient_id", Uuid, index=True),
    required("time", Time),  # within that day
    required("due_at", Time, index=True),
)
