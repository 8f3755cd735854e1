"""The episodes and the counts that are made of the stored beats."""

from sqlalchemy import BigInteger, Boolean, Column, Double, ForeignKey, Index, Integer, Table, Text, Uuid

from vitalward_services.store.tables.columns import Time, metadata, part_of, random_id, required, serial_id

rhythm_requests = Table(  # rows are only added and deleted, so that no writer waits for another
    "rhythm_requests",
    metadata,
    serial_id(),
    required("patient_id", Uuid, index=True),
    required("from_s", BigInteger),
    required("to_s", BigInteger),
    required("due_at", Time, index=True),  # the first that is due has all of the patient's served
)

rhythm_episodes = Table(
    "rhythm_episodes",
    metadata,
    random_id(),
    part_of("patients", "patient_id"),
    required("kind", Text),
    required("found_as", Text),
    required("source", Text),
    required("start", Time),
    required("end", Time),
    Column("rate", Double),
    required("needs_ecg", Boolean),
    Column("verdict", Text),  # with one, later data leaves the row as it is
    Column("reviewed_by", Uuid, ForeignKey("users.id")),
    Column("reviewed_at", Time),
    Index(None, "patient_id", "end"),
)

rhythm_counts = Table(
    "rhythm_counts",
    metadata,
    part_of("patients", "patient_id", primary_key=True),
    Column("time", Time, primary_key=True),  # the start of a quarter of an hour; the rest is the library's `Count`
    required("readable_s", Integer),
    required("ecg_s", Integer),
    required("beats", Integer),
    required("ventricular_beats", Integer),
    required("supraventricular_beats", Integer),
    required("rated_minutes", Integer),
    required("rate_sum", Double),
    Column("lowest_rate", Double),
    Column("highest_rate", Double),
)
