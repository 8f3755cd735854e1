"""Why an alert ended, and what a change replaced."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("conditions", sa.Column("ended_reason", sa.Text()))
    op.add_column("alerts", sa.Column("cleared_reason", sa.Text()))
    op.add_column("audit_log", sa.Column("changes", postgresql.JSONB()))
