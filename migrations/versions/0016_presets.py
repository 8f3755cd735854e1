"""Alarms bring their own priority. Teams have default limits, and new limits can be tried on stored samples."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("conditions", sa.Column("priority", sa.Text()))
    for table in ("conditions", "alerts"):
        op.add_column(table, sa.Column("doubtful", sa.Boolean(), nullable=False, server_default="false"))
    op.add_column("teams", sa.Column("limits", JSONB(), nullable=False, server_default="{}"))
    op.create_table(
        "look_backs",
        sa.Column("id", sa.Uuid(), primary_key=True, server_default=sa.func.gen_random_uuid()),
        sa.Column("patient_id", sa.Uuid(), sa.ForeignKey("patients.id", ondelete="CASCADE"), nullable=False),
        sa.Column("user_id", sa.Uuid(), sa.ForeignKey("users.id"), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        sa.Column("limits", JSONB(), nullable=False),
        sa.Column("from_s", sa.BigInteger(), nullable=False),
        sa.Column("to_s", sa.BigInteger(), nullable=False),
        sa.Column("cursor_s", sa.BigInteger(), nullable=False),
        sa.Column("state", JSONB(), nullable=False, server_default="{}"),
        sa.Column("replayed_s", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("counts", JSONB(), nullable=False, server_default="{}"),
        sa.Column("failed", sa.Boolean(), nullable=False, server_default="false"),
    )
