"""Patients have details, stays, notes and readings; staff can be reached; a hospital's feed can follow changes."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0019"
down_revision = "0018"

TIME = sa.DateTime(timezone=True)


def _id() -> sa.Column[Any]:
    return sa.Column("id", sa.Uuid(), primary_key=True, server_default=sa.func.gen_random_uuid())


def _part_of(parent: str, name: str, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, sa.Uuid(), sa.ForeignKey(f"{parent}.id", ondelete="CASCADE"), nullable=False, **options)


def _user(name: str, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, sa.Uuid(), sa.ForeignKey("users.id"), **options)


def _now(name: str) -> sa.Column[Any]:
    return sa.Column(name, TIME, nullable=False, server_default=sa.func.now())


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)


def _index(table: str, *columns: str) -> None:
    op.create_index(f"{table}_by_{'_'.join(columns)}", table, list(columns))


def upgrade() -> None:
    _add(
        "patients", sa.Column("birth_date", sa.Date()), *(sa.Column(n, sa.Text()) for n in ("sex", "phone", "address"))
    )
    _add("patients", sa.Column("emergency_contact", JSONB()), sa.Column("discharged_at", TIME), _now("changed_at"))
    _add("patients", sa.Column("spo2_scale", sa.SmallInteger(), nullable=False, server_default="1"))
    _add("devices", sa.Column("serial_number", sa.Text()), sa.Column("user_number", sa.SmallInteger()))
    _add("devices", _now("changed_at"))
    _add("vital_blocks", _now("changed_at"))
    _add("users", sa.Column("oidc_subject", sa.Text()), sa.Column("email", sa.Text()), sa.Column("on_call_until", TIME))
    op.create_unique_constraint("users_unique_oidc_subject", "users", ["oidc_subject"])
    _add("audit_log", sa.Column("also_about", ARRAY(sa.Uuid())))
    op.create_index("audit_log_also_about", "audit_log", ["id"], postgresql_where=sa.text("also_about IS NOT NULL"))
    _add("gateway_reports", sa.Column("help_button", sa.Boolean()))
    _add("webhooks", sa.Column("way", sa.Text(), nullable=False, server_default="webhook"), _user("user_id"))
    _index("webhooks", "user_id")

    op.create_table(
        "notices",
        _part_of("deliveries", "delivery_id", primary_key=True),
        _part_of("alerts", "alert_id", primary_key=True),
        _now("created_at"),
    )
    _index("notices", "alert_id")
    op.create_table(
        "identifiers",
        *(sa.Column(name, sa.Text(), primary_key=True) for name in ("system", "value")),
        _part_of("patients", "patient_id"),
    )
    op.create_table(
        "stays", _id(), _part_of("patients", "patient_id"), _now("admitted_at"), sa.Column("discharged_at", TIME)
    )
    op.create_table(
        "notes",
        _id(),
        _part_of("patients", "patient_id"),
        _now("created_at"),
        _user("author_id", nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("marks", sa.Date()),
        sa.Column("struck_at", TIME),
        _user("struck_by"),
    )
    numbers = ("systolic_mmhg", "diastolic_mmhg", "weight_kg", "temperature_c", "spo2_percent")
    op.create_table(
        "readings",
        _id(),
        _part_of("patients", "patient_id"),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("time_is_estimated", sa.Boolean(), nullable=False, server_default="false"),
        _now("created_at"),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("device_id", sa.Uuid(), sa.ForeignKey("devices.id")),
        _user("entered_by"),
        *(sa.Column(name, sa.Double()) for name in (*numbers, "heart_rate", "respiration_rate")),
        sa.Column("consciousness", sa.Text()),
        sa.Column("on_oxygen", sa.Boolean()),
        sa.Column("struck_at", TIME),
        _user("struck_by"),
        sa.Column("struck_reason", sa.Text()),
        sa.UniqueConstraint("digest", name="readings_unique_digest"),
    )
    _index("readings", "patient_id", "time", "id")
    _index("readings", "device_id")
    op.create_table(
        "early_warnings",
        _part_of("patients", "patient_id", primary_key=True),
        *(sa.Column(name, JSONB(), nullable=False, server_default="{}") for name in ("streamed", "spot")),
        sa.Column("brief", JSONB()),
        _now("changed_at"),
        _now("scored_at"),
        sa.Column("met_at", TIME),
    )
    op.create_table(
        "digest_requests",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        *(sa.Column(name, TIME, nullable=False) for name in ("time", "due_at")),
    )
    _index("digest_requests", "due_at")
    for table in ("identifiers", "stays", "notes", "digest_requests"):
        _index(table, "patient_id")

    op.execute("INSERT INTO stays (patient_id, admitted_at) SELECT id, created_at FROM patients")
    op.execute("INSERT INTO early_warnings (patient_id) SELECT id FROM patients")
    # The batch queue sums up what is stored already. Half a day touches two of a patient's days at most.
    op.execute("""
        INSERT INTO digest_requests (patient_id, time, due_at)
        SELECT patient_id, unnest(ARRAY[min(time), max(time)]), now() + interval '5 min'
        FROM vital_minutes GROUP BY patient_id, date_bin('12 hours', time, 'epoch')
        UNION ALL SELECT id, now(), now() + interval '5 min' FROM patients
    """)
