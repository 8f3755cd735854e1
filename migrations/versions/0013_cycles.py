"""Beats and breaths. Those of the samples that are there already are left for the batch worker to find."""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.create_table(
        "cycles",
        sa.Column("patient_id", sa.Uuid(), primary_key=True),
        sa.Column("cycle", sa.Text(), primary_key=True),
        sa.Column("time", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("slot", sa.Text(), primary_key=True),
        sa.Column("by_batch", sa.Boolean(), primary_key=True),
        sa.Column("found_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        postgresql_partition_by="RANGE (time)",
    )
    month = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    first, end = (f"'{bound.isoformat()}'" for bound in (month, (month + timedelta(days=32)).replace(day=1)))
    op.execute(f"CREATE TABLE cycles_earlier PARTITION OF cycles FOR VALUES FROM (MINVALUE) TO ({first})")
    op.execute(f"CREATE TABLE cycles_{month:%Y_%m} PARTITION OF cycles FOR VALUES FROM ({first}) TO ({end})")
    op.execute("CREATE TABLE cycles_later PARTITION OF cycles DEFAULT")

    op.create_table(
        "cycle_searches",
        sa.Column("patient_id", sa.Uuid(), sa.ForeignKey("patients.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("unsearched_before_s", sa.BigInteger()),
        sa.Column("newest_searched_s", sa.BigInteger()),
    )
    op.create_table(
        "cycle_requests",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("cursor_s", sa.BigInteger()),
    )
    op.execute("""
        INSERT INTO cycle_searches (patient_id, unsearched_before_s)
        SELECT id, end_us / 1000000 + 1 FROM patients, greatest(
            (SELECT max(end_us) FROM chunks WHERE patient_id = patients.id),
            (SELECT max(end_us) FROM blocks WHERE patient_id = patients.id)
        ) AS end_us WHERE end_us IS NOT NULL
    """)
