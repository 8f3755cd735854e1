"""Figures for a hospital's record, each with when it last changed."""

from sqlalchemy import Column, Double, Index, Integer, Table, Text, func
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, metadata, part_of, required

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
