"""A device can change gateway, a gateway's team follows its patients, and a revoked gateway's conditions end."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_FOLLOW_PATIENTS = """
    UPDATE gateways SET team_id = CASE WHEN cardinality(served.teams) = 1 THEN served.teams[1] END
    FROM (
        SELECT gateway_id, array_agg(DISTINCT team_id) AS teams
        FROM devices JOIN patients ON patients.id = devices.patient_id GROUP BY gateway_id
    ) AS served
    WHERE served.gateway_id = gateways.id
"""
# Where no device is left to end them. The watchdog ends its own.
_END_LIVE_CONDITIONS = """
    WITH cut_off AS (
        UPDATE monitors SET state = '{}' WHERE patient_id IN (
            SELECT patient_id FROM devices JOIN gateways ON gateways.id = devices.gateway_id
            GROUP BY patient_id HAVING bool_and(revoked_at IS NOT NULL)
        ) RETURNING patient_id
    )
    UPDATE conditions SET ended_at = greatest(onset, now()), ended_reason = 'gateway_revoked', changed = true
    WHERE finder = 'live' AND ended_at IS NULL AND patient_id IN (SELECT patient_id FROM cut_off)
"""


def upgrade() -> None:
    op.create_table(
        "departures",
        sa.Column("gateway_id", sa.Uuid(), sa.ForeignKey("gateways.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("device_id", sa.Uuid(), sa.ForeignKey("devices.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("left_us", sa.BigInteger(), primary_key=True),
        sa.Column("returned_us", sa.BigInteger()),
    )
    op.create_index("departures_by_device_id", "departures", ["device_id"])
    op.execute(_FOLLOW_PATIENTS)
    op.execute(_END_LIVE_CONDITIONS)
