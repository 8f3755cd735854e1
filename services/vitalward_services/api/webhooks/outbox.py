"""Events wait in PostgreSQL, written in the transaction that made them true, until a receiver has taken them."""

from datetime import UTC, datetime
from enum import StrEnum
from uuid import UUID

from pydantic_core import to_json
from sqlalchemy import ColumnElement, Uuid, func, insert, literal, select

from vitalward_services.store.database import Db
from vitalward_services.store.tables import deliveries, patients, webhooks


class EventType(StrEnum):
    ALERT_RAISED = "alert.raised"
    ALERT_ACKNOWLEDGED = "alert.acknowledged"
    ALERT_ESCALATED = "alert.escalated"
    ALERT_CLEARED = "alert.cleared"
    ALERT_MARKED_FALSE = "alert.marked_false"
    ALERT_SILENCED = "alert.silenced"
    NIGHT_SCORED = "night.scored"


async def enqueue(
    db: Db, event: EventType, patient_id: UUID, data: object, *, priority: str | None = None, urgent: bool = False
) -> None:
    """One delivery for each endpoint whose filter it passes. Urgent ones pass whatever else is waiting there."""
    team_id = select(patients.c.team_id).where(patients.c.id == patient_id).scalar_subquery()
    wanted: list[ColumnElement[bool]] = [
        webhooks.c.events.is_(None) | webhooks.c.events.contains([event]),
        webhooks.c.team_id.is_(None) | (webhooks.c.team_id == team_id),
    ]
    if priority:
        wanted.append(webhooks.c.priorities.is_(None) | webhooks.c.priorities.contains([priority]))
    await _add(db, wanted, event.value, patient_id, data, urgent=urgent)


async def enqueue_test(db: Db, webhook_id: UUID) -> None:
    await _add(db, [webhooks.c.id == webhook_id], "webhook.test", None, {"webhook_id": webhook_id}, urgent=False)


async def _add(
    db: Db, wanted: list[ColumnElement[bool]], event: str, patient_id: UUID | None, data: object, *, urgent: bool
) -> None:
    body = to_json({"type": event, "timestamp": datetime.now(UTC), "data": data}).decode()
    values = (literal(patient_id, Uuid), literal(event), literal(body), literal(urgent))
    rows = select(webhooks.c.id, func.now(), *values).where(webhooks.c.disabled_at.is_(None), *wanted)
    columns = ["webhook_id", "next_attempt_at", "patient_id", "type", "body", "urgent"]
    await db.execute(insert(deliveries).from_select(columns, rows))
