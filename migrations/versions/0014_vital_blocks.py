"""Vitals packed into blocks of five minutes. `vitals` keeps only those that wait to be packed."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"

PARTITIONS = """
SELECT relname, pg_get_expr(relpartbound, oid) FROM pg_class JOIN pg_inherits ON inhrelid = oid
WHERE inhparent = 'vitals'::regclass
"""
# Aggregates with an order make PostgreSQL sort, on disk if need be, and hold one block at a time.
PACK = """
INSERT INTO vital_blocks
SELECT patient_id, metric, block,
       nullif(array_agg(time ORDER BY time), ARRAY(SELECT generate_series(block, block + interval '298 s', '2 s'))),
       array_agg(value ORDER BY time), array_agg(quality ORDER BY time),
       array_agg(source ORDER BY time), array_agg(reason ORDER BY time)
FROM (SELECT *, date_bin('5 min', time, 'epoch') AS block FROM {partition}) own GROUP BY 1, 2, 3
"""
# Trends read the minute that live analysis was in from the vitals themselves, as it had no sum yet.
SUM_LAST_MINUTES = """
INSERT INTO vital_minutes
SELECT patient_id, metric, minute, count(value), sum(value), min(value), max(value)
FROM (SELECT patient_id, date_bin('1 min', to_timestamp(cursor_s), 'epoch') AS minute FROM monitors) last
JOIN vitals USING (patient_id) WHERE date_bin('1 min', time, 'epoch') = minute GROUP BY 1, 2, 3
ON CONFLICT (patient_id, metric, time) DO UPDATE
SET (count, total, low, high) = (excluded.count, excluded.total, excluded.low, excluded.high)
"""
ARRAYS = ("times", "value", "quality", "source", "reason")


def upgrade() -> None:
    op.create_table(
        "vital_blocks",
        sa.Column("patient_id", sa.Uuid(), primary_key=True),
        sa.Column("metric", sa.Text(), primary_key=True),
        sa.Column("time", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("times", sa.ARRAY(sa.DateTime(timezone=True))),
        sa.Column("value", sa.ARRAY(sa.Double()), nullable=False),
        sa.Column("quality", sa.ARRAY(sa.Double()), nullable=False),
        sa.Column("source", sa.ARRAY(sa.Text()), nullable=False),
        sa.Column("reason", sa.ARRAY(sa.Text()), nullable=False),
        postgresql_partition_by="RANGE (time)",
    )
    # Compressed, but not moved out of their row.
    op.execute("ALTER TABLE vital_blocks " + ", ".join(f"ALTER {name} SET STORAGE MAIN" for name in ARRAYS))
    db = op.get_bind()
    partitions = db.execute(sa.text(PARTITIONS)).all()
    for name, bounds in partitions:
        twin = "vital_blocks" + name.removeprefix("vitals")
        db.exec_driver_sql(f"CREATE TABLE {twin} PARTITION OF vital_blocks {bounds} WITH (toast_tuple_target = 128)")
    for name, _ in partitions:
        op.execute(PACK.format(partition=name))
    op.execute(SUM_LAST_MINUTES)

    op.drop_table("vitals")
    op.create_table(
        "vitals",
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("metric", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("quality", sa.Double(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
    )
    op.create_index("vitals_by_patient_id_metric_time", "vitals", ["patient_id", "metric", "time"])
    # It fills again within minutes, and cutting it short would lock out the live workers.
    op.execute("ALTER TABLE vitals SET (vacuum_truncate = false)")
