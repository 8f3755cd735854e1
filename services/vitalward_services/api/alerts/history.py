"""Reading an alert's history: who did what, and who was first."""

from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Select, Subquery, case, exists, func, select, union_all

from vitalward_services.api.alerts import journal
from vitalward_services.api.alerts.model import Alert, AlertState, Aside
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.api.notifications.people import Way
from vitalward_services.store.database import Db
from vitalward_services.store.tables import alert_events, deliveries, delivery_attempts, notices, users, webhooks

# How an event left its alert.
ACKNOWLEDGED = alert_events.c.alert["acknowledged_at"].astext.is_not(None)
CLEARED = alert_events.c.alert["state"].astext == AlertState.CLEARED
MARKED_FALSE = alert_events.c.alert["marked_false"].as_boolean()


class Telling(StrEnum):
    TOLD = "alert.told"  # the mail server or the push service has taken a message
    NOT_TOLD = "alert.not_told"  # its first attempt failed, and it is tried again


class AlertEvent(FromRow):
    time: datetime = Field(validation_alias="created_at")
    type: EventType | Aside | Telling
    user_id: UUID | None = Field(description="Null where the system did it. For a message, whom it was for.")
    user_name: str | None
    note: str | None


class AnsweredAlert(Alert):
    already: AlertEvent | None = Field(
        description="Null if this call did what it asked. Otherwise what had done so before; this call's note is kept."
    )


def events_of(alert_id: UUID) -> Select[*tuple[Any, ...]]:
    query = select(alert_events, users.c.name.label("user_name")).outerjoin(users)
    return query.where(alert_events.c.alert_id == alert_id)


def with_messages(alert_id: UUID) -> Subquery:
    """The events, and how each message to a person went. Sort them by `created_at` and `id`."""
    attempts = delivery_attempts.c
    is_taken = func.coalesce(attempts.status.between(200, 299), False)
    earlier = delivery_attempts.alias()
    is_first = ~exists().where(earlier.c.delivery_id == attempts.delivery_id, earlier.c.id < attempts.id)
    way = case((webhooks.c.way == Way.MAIL, "By e-mail"), else_="By push message")
    why = func.coalesce(attempts.error, func.concat("the answer was ", attempts.status))
    messages = select(
        attempts.id,
        func.greatest(attempts.created_at, notices.c.created_at),
        case((is_taken, Telling.TOLD.value), else_=Telling.NOT_TOLD.value),
        *users.c["id", "name"],
        case((is_taken, way), else_=func.concat(way, ": ", why)),
    ).select_from(
        notices.join(deliveries).join(delivery_attempts).join(webhooks).join(users, users.c.id == webhooks.c.user_id)
    )
    own = alert_events.c
    events = events_of(alert_id).with_only_columns(
        *own["id", "created_at", "type", "user_id"], users.c.name.label("user_name"), own.note
    )
    return union_all(events, messages.where(notices.c.alert_id == alert_id, is_taken | is_first)).subquery()


async def first_to_leave_it(db: Db, alert_id: UUID, so: ColumnElement[bool]) -> AlertEvent | None:
    """Since the alert was last raised. It takes the alerts' turn, so the answer holds until the commit."""
    await journal.take_turn(db)
    raised = select(func.max(alert_events.c.id)).where(
        alert_events.c.alert_id == alert_id, alert_events.c.type == EventType.ALERT_RAISED
    )
    since = events_of(alert_id).where(alert_events.c.id > raised.correlate(None).scalar_subquery(), so)
    first = (await db.execute(since.order_by(alert_events.c.id).limit(1))).first()
    return AlertEvent.model_validate(first) if first else None
