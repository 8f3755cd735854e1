"""Events wait in PostgreSQL, written in the transaction that made them true, until a receiver has taken them."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import NamedTuple
from uuid import UUID

from pydantic_core import to_json
from sqlalchemy import Boolean, Text, Uuid, any_, case, func, insert, literal, select, update

from vitalward_services.api.access.calls import Record, one
from vitalward_services.store.database import Db, rows_of
from vitalward_services.store.tables import deliveries, patients, webhooks

TEST_TYPE = "webhook.test"
STILL_NEW = timedelta(minutes=1)  # an older alarm that is resent must not hold up a new one


class EventType(StrEnum):
    ALERT_RAISED = "alert.raised"
    ALERT_ACKNOWLEDGED = "alert.acknowledged"
    ALERT_ESCALATED = "alert.escalated"
    ALERT_CLEARED = "alert.cleared"
    ALERT_MARKED_FALSE = "alert.marked_false"
    ALERT_SILENCED = "alert.silenced"
    NIGHT_SCORED = "night.scored"


class Event(NamedTuple):
    patient_id: UUID
    data: object
    priority: str | None = None
    urgent: bool = False  # passes whatever else is waiting for an endpoint
    technical: bool = False  # but not an urgent one that is about the patient


async def enqueue(db: Db, event_type: EventType, events: Sequence[Event]) -> None:
    """One delivery for each event, and each endpoint whose filter it passes. A disabled one's is kept, unsent."""
    if not events:
        return
    encoded = [event._replace(data=_body(event_type, event.data)) for event in events]
    new = rows_of(encoded, patient_id=Uuid(), body=Text(), priority=Text(), urgent=Boolean(), technical=Boolean())
    team_id = select(patients.c.team_id).where(patients.c.id == new.c.patient_id).correlate(new).scalar_subquery()
    wanted = (
        webhooks.c.user_id.is_(None)
        & (webhooks.c.events.is_(None) | webhooks.c.events.contains([event_type]))
        & (webhooks.c.team_id.is_(None) | (webhooks.c.team_id == team_id))
        & (webhooks.c.priorities.is_(None) | new.c.priority.is_(None) | (new.c.priority == any_(webhooks.c.priorities)))
    )
    copied = ("patient_id", "body", "urgent", "technical")
    due = case((webhooks.c.disabled_at.is_(None), func.now()))
    rows = select(webhooks.c.id, due, literal(event_type.value), *new.c[copied]).join_from(new, webhooks, wanted)
    await db.execute(insert(deliveries).from_select(["webhook_id", "next_attempt_at", "type", *copied], rows))


async def enqueue_test(db: Db, webhook_id: UUID) -> None:
    test = {"type": TEST_TYPE, "body": _body(TEST_TYPE, {"webhook_id": webhook_id}), "urgent": False}
    await db.execute(insert(deliveries).values(webhook_id=webhook_id, next_attempt_at=func.now(), **test))


async def resend(db: Db, webhook_id: UUID, delivery_id: UUID) -> Record:
    again = update(deliveries).values(next_attempt_at=func.now(), attempts=0, delivered_at=None)
    own = (deliveries.c.id == delivery_id, deliveries.c.webhook_id == webhook_id)
    return await one(db, again.where(*own).returning(deliveries.c.patient_id), "delivery")


async def resend_undelivered(db: Db, webhook_id: UUID, *, since: datetime | None) -> int:
    again = update(deliveries).where(deliveries.c.webhook_id == webhook_id, deliveries.c.delivered_at.is_(None))
    if since:
        again = again.where(deliveries.c.created_at >= since)
    urgent = deliveries.c.urgent & (deliveries.c.created_at > func.now() - STILL_NEW)
    return (await db.execute(again.values(next_attempt_at=deliveries.c.created_at, attempts=0, urgent=urgent))).rowcount


def _body(event_type: str, data: object) -> str:
    return to_json({"type": event_type, "timestamp": datetime.now(UTC), "data": data}).decode()
