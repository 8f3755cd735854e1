"""Vitals as they are written, packed, and summed up for each minute. Only `store.vitals` knows these forms."""

from sqlalchemy import ARRAY, BigInteger, Column, Double, Identity, Index, Integer, Table, Text, Uuid, func

from vitalward_services.store.tables.columns import Time, metadata, required

vitals = Table(  # those not yet packed. No key is unique, so an insert never waits for another transaction.
    "vitals",
    metadata,
    required("patient_id", Uuid),
    required("metric", Text),
    required("time", Time),
    Column("value", Double),
    required("quality", Double),
    required("source", Text),
    Column("reason", Text),
    required("id", BigInteger, Identity()),  # of a window that is written twice, the higher one counts
    Index(None, "patient_id", "metric", "time"),
)

vital_blocks = Table(  # five minutes of one metric, in time order. A window that is also in `vitals` counts from there.
    "vital_blocks",
    metadata,
    Column("patient_id", Uuid, primary_key=True),
    Column("metric", Text, primary_key=True),
    Column("time", Time, primary_key=True),
    Column("times", ARRAY(Time)),  # null where they are all the even seconds
    required("value", ARRAY(Double)),
    required("quality", ARRAY(Double)),
    required("source", ARRAY(Text)),
    required("reason", ARRAY(Text)),
    required("changed_at", Time, server_default=func.now()),
    postgresql_partition_by="RANGE (time)",
)

vital_minutes = Table(  # the values in `vital_blocks` of each minute. They stay when a block expires.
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
