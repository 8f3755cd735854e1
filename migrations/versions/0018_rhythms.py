"""Beats have labels, and their rhythms and counts are stored."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0018"
down_revision = "0017"

TIME = sa.DateTime(timezone=True)


def _patient(**options: bool) -> sa.Column:  # type: ignore[type-arg]
    return sa.Column("patient_id", sa.Uuid(), sa.ForeignKey("patients.id", ondelete="CASCADE"), **options)  # type: ignore[arg-type]


def upgrade() -> None:
    op.add_column("cycles", sa.Column("labels", sa.Text(), nullable=False, server_default=""))
    op.add_column("cycles", sa.Column("rhythms", JSONB(), nullable=False, server_default="[]"))
    op.add_column("cycles", sa.Column("atrial_odds", sa.Double()))
    op.add_column("patients", sa.Column("fibrillation_new_since", TIME))
    op.create_table(
        "rhythm_requests",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("from_s", sa.BigInteger(), nullable=False),
        sa.Column("to_s", sa.BigInteger(), nullable=False),
        sa.Column("due_at", TIME, nullable=False),
    )
    op.create_index("rhythm_requests_by_patient_id", "rhythm_requests", ["patient_id"])
    op.create_index("rhythm_requests_by_due_at", "rhythm_requests", ["due_at"])
    op.create_table(
        "rhythm_episodes",
        sa.Column("id", sa.Uuid(), primary_key=True, server_default=sa.func.gen_random_uuid()),
        _patient(nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("kind", "found_as", "source")),
        *(sa.Column(name, TIME, nullable=False) for name in ("start", "end")),
        sa.Column("rate", sa.Double()),
        sa.Column("needs_ecg", sa.Boolean(), nullable=False),
        sa.Column("verdict", sa.Text()),
        sa.Column("reviewed_by", sa.Uuid(), sa.ForeignKey("users.id")),
        sa.Column("reviewed_at", TIME),
    )
    op.create_index("rhythm_episodes_by_patient_id_end", "rhythm_episodes", ["patient_id", "end"])
    whole = ("readable_s", "ecg_s", "beats", "ventricular_beats", "supraventricular_beats", "rated_minutes")
    op.create_table(
        "rhythm_counts",
        _patient(primary_key=True),
        sa.Column("time", TIME, primary_key=True),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in whole),
        sa.Column("rate_sum", sa.Double(), nullable=False),
        *(sa.Column(name, sa.Double()) for name in ("lowest_rate", "highest_rate")),
    )
    op.create_table(
        "filed",
        _patient(primary_key=True),
        sa.Column("code", sa.Text(), primary_key=True),
        sa.Column("start", TIME, primary_key=True),
        sa.Column("end", TIME, nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("details", JSONB(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False, server_default="1"),
        sa.Column("changed_at", TIME, nullable=False, server_default=sa.func.clock_timestamp()),
    )
    op.create_index("filed_by_patient_id_changed_at", "filed", ["patient_id", "changed_at"])
