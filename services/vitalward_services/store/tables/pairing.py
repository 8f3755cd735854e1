"""How gateways get their logins, and what they report about themselves."""

from sqlalchemy import BigInteger, Boolean, Column, Double, LargeBinary, Table, Text
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.store.tables.columns import Time, metadata, part_of, required, serial_id

pairing_codes = Table(  # a gateway's newest code, until it is used
    "pairing_codes",
    metadata,
    part_of("gateways", "gateway_id", primary_key=True),
    required("digest", LargeBinary, unique=True),
    part_of("users", "user_id"),
    required("expires_at", Time),
)

pairing_attempts = Table(  # recent ones that failed
    "pairing_attempts",
    metadata,
    serial_id(),
    required("address", Text, index=True),
    required("counts_until", Time, index=True),
)

gateway_reports = Table(  # a gateway's last status message; it is about equipment, and names no patient
    "gateway_reports",
    metadata,
    part_of("gateways", "gateway_id", primary_key=True),
    required("received_at", Time),
    Column("spool_chunks", BigInteger),
    Column("spool_oldest_at", Time),
    Column("spool_full", Boolean),
    Column("dropped_chunks", BigInteger),
    Column("dropped_from", Time),
    Column("dropped_to", Time),
    Column("battery_percent", Double),
    Column("help_button", Boolean),
    required("devices", JSONB),  # as sent, so read it only for the gateway's own devices
)
