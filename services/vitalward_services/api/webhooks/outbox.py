"""Events wait in PostgreSQL, written in the transaction that made them true, until a receiver has taken them."""

from datetime import UTC, datetime
from uuid import UUID

from pydantic import BaseModel
from pydantic_core import to_json
from sqlalchemy import func, insert, literal, select

from vitalward_services.store.database import Db
from vitalward_services.store.tables import deliveries, webhooks


async def enqueue(db: Db, event: str, patient_id: UUID, data: BaseModel, *, urgent: bool = False) -> None:
    """One delivery for each endpoint in use. Urgent ones pass whatever else is waiting for that endpoint."""
    body = to_json({"type": event, "timestamp": datetime.now(UTC), "data": data}).decode()
    values = {"patient_id": patient_id, "type": event, "body": body, "urgent": urgent}
    rows = select(webhooks.c.id, func.now(), *map(literal, values.values())).where(webhooks.c.disabled_at.is_(None))
    await db.execute(insert(deliveries).from_select(["webhook_id", "next_attempt_at", *values], rows))
