"""Reading an alert's history: who did what, and who was first."""

from datetime import datetime
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Select, func, select

from vitalward_services.api.alerts import journal
from vitalward_services.api.alerts.model import Alert, AlertState, Aside
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.store.database import Db
from vitalward_services.store.tables import alert_events, users

# How an event left its alert.
ACKNOWLEDGED = alert_events.c.alert["acknowledged_at"].astext.is_not(None)
CLEARED = alert_events.c.alert["state"].astext == AlertState.CLEARED
MARKED_FALSE = alert_events.c.alert["marked_false"].as_boolean()


class AlertEvent(FromRow):
    time: datetime = Field(validation_alias="created_at")
    type: EventType | Aside
    user_id: UUID | None = Field(description="Null where the system did it.")
    user_name: str | None
    note: str | None


class AnsweredAlert(Alert):
    already: AlertEvent | None = Field(
        description="Null if this call did what it asked. Otherwise what had done so before; this call's note is kept."
    )


def events_of(alert_id: UUID) -> Select[*tuple[Any, ...]]:
    query = select(alert_events, users.c.name.label("user_name")).outerjoin(users)
    return query.where(alert_events.c.alert_id == alert_id)


async def first_to_leave_it(db: Db, alert_id: UUID, so: ColumnElement[bool]) -> AlertEvent | None:
    """Since the alert was last raised. It takes the alerts' turn, so the answer holds until the commit."""
    await journal.take_turn(db)
    raised = select(func.max(alert_events.c.id)).where(
        alert_events.c.alert_id == alert_id, alert_events.c.type == EventType.ALERT_RAISED
    )
    since = events_of(alert_id).where(alert_events.c.id > raised.correlate(None).scalar_subquery(), so)
    first = (await db.execute(since.order_by(alert_events.c.id).limit(1))).first()
    return AlertEvent.model_validate(first) if first else None
