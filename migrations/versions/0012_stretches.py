"""What live analysis needs to follow each channel's clock."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    # Work that waits lacks the new columns. The backlog analyses the same samples.
    op.execute("""
        WITH waiting AS (DELETE FROM live_spans RETURNING *)
        INSERT INTO backlog_spans (patient_id, start_us, end_us) SELECT patient_id, start_us, end_us FROM waiting
    """)
    op.drop_column("live_spans", "age_s")
    op.drop_column("live_spans", "chunk_s")
    op.add_column("live_spans", sa.Column("channels", postgresql.JSONB(), nullable=False))
    for name in ("first_seq", "last_seq", "chunk_us", "sent_us", "received_us"):
        op.add_column("live_spans", sa.Column(name, sa.BigInteger(), nullable=False))

    # The next chunk of each channel begins its track. Cursors and open alarms stay.
    op.drop_column("monitors", "frontiers")
    for name in ("tracks", "latest"):
        op.add_column("monitors", sa.Column(name, postgresql.JSONB(), nullable=False, server_default="{}"))
