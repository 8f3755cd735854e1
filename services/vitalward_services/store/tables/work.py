"""Work waiting for the workers."""

from sqlalchemy import (
    BigInteger,
    Column,
    Integer,
    Table,
    Text,
    Uuid,
    func,
)
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, created_at, metadata, part_of, required, serial_id

live_spans = Table(
    "live_spans",
    metadata,
    serial_id(),
    required("patient_id", Uuid, index=True),
    required("device_id", Uuid),
    required("start_us", BigInteger),
    required("end_us", BigInteger),
    created_at(),
    required("channels", JSONB),  # these and the three above are the fields of the library's `Span`
    required("first_seq", BigInteger),
    required("last_seq", BigInteger),
    required("chunk_us", BigInteger),
    required("sent_us", BigInteger),
    required("received_us", BigInteger),
)

backlog_spans = Table(
    "backlog_spans",
    metadata,
    serial_id(),
    required("patient_id", Uuid, index=True),
    required("start_us", BigInteger),
    required("end_us", BigInteger),
    created_at(),
    Column("retry_at", Time),
    Column("state", JSONB(none_as_null=True)),  # the monitor's at start_us, where the stretch before has been analysed
)

night_requests = Table(  # data has changed between from_us and to_us, so the nights there need another look
    "night_requests",
    metadata,
    part_of("patients", "patient_id", primary_key=True),
    Column("day", Integer, primary_key=True),  # since 1970; keeps each request short
    required("from_us", BigInteger),
    required("to_us", BigInteger),
    Column("due_at", Time),  # null: once the live stream has stopped
    required("waiting_since", Time, server_default=func.now()),
    Column("tried_since", Time),  # its scoring is under way, or has failed every time since
    required("version", Integer, server_default="0"),  # tells a request that was renewed while it was being served
)

cycle_searches = Table(  # samples whose beats and breaths no analysis has stored
    "cycle_searches",
    metadata,
    part_of("patients", "patient_id", primary_key=True),
    Column("unsearched_before_s", BigInteger),  # from a release that stored none
    Column("newest_searched_s", BigInteger),  # the live cursor when the newest were last found
)

cycle_requests = Table(  # for the beats and breaths that live analysis had not given out by some second
    "cycle_requests",
    metadata,
    serial_id(),
    required("patient_id", Uuid),
    Column("cursor_s", BigInteger),  # where it broke off; null for where it is now
)

heartbeats = Table(
    "heartbeats",
    metadata,
    Column("part", Text, primary_key=True),
    Column("host", Text, primary_key=True),
    required("seen_at", Time),
)
