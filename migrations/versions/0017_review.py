"""Nights can be edited and signed, and an upload can wait to be checked."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    for column in (
        sa.Column("edits", JSONB(), nullable=False, server_default="[]"),
        sa.Column("edits_version", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("scored_edits", JSONB(), nullable=False, server_default="[]"),
        sa.Column("signed_at", sa.DateTime(timezone=True)),
        sa.Column("signed_by", sa.Uuid(), sa.ForeignKey("users.id")),
        sa.Column("signer", sa.Text()),
        sa.Column("revises", sa.Uuid()),
    ):
        op.add_column("nights", column)
    key = ["patient_id", "date", "daytime"]
    op.drop_constraint("nights_unique_patient_id_date_daytime", "nights")
    op.create_unique_constraint("nights_unique_patient_id_date_daytime_revision", "nights", [*key, "revision"])
    op.add_column("uploads", sa.Column("preview", JSONB(none_as_null=True)))
    op.add_column("uploads", sa.Column("why_no_night", sa.Text()))
