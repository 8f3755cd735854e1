"""Beats and breaths, half a minute of one source to a row. Only `store.cycles` knows this form."""

from sqlalchemy import Boolean, Column, Double, LargeBinary, Table, Text, Uuid, func
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, metadata, required

cycles = Table(
    "cycles",
    metadata,
    Column("patient_id", Uuid, primary_key=True),
    Column("cycle", Text, primary_key=True),
    Column("time", Time, primary_key=True),  # the end of the half minute
    Column("slot", Text, primary_key=True),  # the source, or nothing where that is chosen anew each time
    Column("by_batch", Boolean, primary_key=True),  # the two queues share no row, so neither waits for the other
    required("found_at", Time, server_default=func.now()),  # of a slot's two rows, the later one counts
    required("source", Text),
    required("kind", Text),
    required("packed", LargeBinary),
    required("labels", Text, server_default=""),
    required("rhythms", JSONB, server_default="[]"),  # the kind, the start and the end from `time`, and the rate
    Column("atrial_odds", Double),
    postgresql_partition_by="RANGE (time)",
)
