"""Vitals, and their sums for each minute. Only `store.vitals` knows this form."""

from sqlalchemy import Column, Double, Integer, Table, Text, Uuid

from vitalward_services.store.tables.columns import Time, metadata, required

vitals = Table(
    "vitals",
    metadata,
    Column("patient_id", Uuid, primary_key=True),
    Column("metric", Text, primary_key=True),
    Column("time", Time, primary_key=True),
    Column("value", Double),
    required("quality", Double),
    required("source", Text),
    Column("reason", Text),
    postgresql_partition_by="RANGE (time)",
)

vital_minutes = Table(  # the values in `vitals` of each minute, but for the one that live analysis is in
    "vital_minutes",
    metadata,
    Column("patient_id", Uuid, primary_key=True),
    Column("metric", Text, primary_key=True),
    Column("time", Time, primary_key=True),
    required("count", Integer),
    Column("total", Double),
    Column("low", Double),
    Column("high", Double),
    postgresql_partition_by="RANGE (time)",
)
