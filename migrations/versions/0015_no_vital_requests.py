"""Live workers put no vitals off. The seconds that still wait for theirs become backlog."""

from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.execute("""
        INSERT INTO backlog_spans (patient_id, start_us, end_us)
        SELECT patient_id, (min(time_s) - 1) * 1000000, max(time_s) * 1000000
        FROM vital_requests GROUP BY patient_id, time_s / 60
    """)
    op.drop_table("vital_requests")
