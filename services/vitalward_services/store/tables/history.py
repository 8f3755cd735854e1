"""What upkeep makes of older samples and vitals."""

from sqlalchemy import BigInteger, Column, Index, Integer, LargeBinary, Table, Uuid

from vitalward_services.store.tables.columns import metadata, required

blocks = Table(  # compacted chunks; keyed by the first of them, and never longer than one chunk may be
    "blocks",
    metadata,
    Column("device_id", Uuid, primary_key=True),
    Column("start_us", BigInteger, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    required("end_us", BigInteger),
    required("patient_id", Uuid),
    required("chunk_count", Integer),
    required("sample_count", Integer),
    required("packed", LargeBinary),  # block_format.pack_block
    Index(None, "patient_id", "end_us"),
    postgresql_partition_by="RANGE (start_us)",
)
