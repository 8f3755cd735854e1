"""Which deliveries are about equipment, and how long each patient's last turn waited."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("deliveries", sa.Column("technical", sa.Boolean(), nullable=False, server_default="false"))
    op.add_column("monitors", sa.Column("waited_s", sa.Double()))
