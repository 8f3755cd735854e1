"""Which deliveries are about equipment, so that alarms about a patient can pass them."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("deliveries", sa.Column("technical", sa.Boolean(), nullable=False, server_default="false"))
