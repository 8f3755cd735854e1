"""Which endpoints alerts do not reach."""

from datetime import datetime, timedelta

from sqlalchemy import exists, func, select

from vitalward_services.api.access.calls import User
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.api.notifications.people import CAN_ANSWER, IN_USE
from vitalward_services.store.database import Db
from vitalward_services.store.tables import deliveries, delivery_attempts, users, webhooks

OVERDUE = timedelta(seconds=10)  # the promise for an alert; the quick retries mend a shorter fault unseen

_arrived = deliveries.alias("arrived")
_NEWEST_ARRIVED = (
    select(_arrived.c.created_at)
    .where(_arrived.c.webhook_id == webhooks.c.id, _arrived.c.delivered_at.is_not(None))
    .order_by(_arrived.c.created_at.desc())
    .limit(1)
    .correlate(webhooks)
    .scalar_subquery()
)
# The first event that failed with no later one arriving. One that only waits its turn in a storm has not failed.
FAILING_SINCE = (
    select(deliveries.c.created_at)
    .where(
        deliveries.c.webhook_id == webhooks.c.id,
        deliveries.c.created_at >= func.coalesce(_NEWEST_ARRIVED, webhooks.c.created_at),
        deliveries.c.created_at < func.now() - OVERDUE,
        deliveries.c.delivered_at.is_(None),
        exists().where(delivery_attempts.c.delivery_id == deliveries.c.id),
    )
    .order_by(deliveries.c.created_at)
    .limit(1)
    .correlate(webhooks)
    .scalar_subquery()
)
_ALERT_EVENTS = [event for event in EventType if event.startswith("alert.")]


async def undelivered_since(db: Db, user: User) -> datetime | None:
    """Since when an endpoint for the alerts of this user's patients has been failing or disabled, if any is."""
    query = select(func.min(func.coalesce(webhooks.c.disabled_at, FAILING_SINCE))).where(
        webhooks.c.user_id.is_(None),
        webhooks.c.events.is_(None) | webhooks.c.events.overlap(_ALERT_EVENTS),
        webhooks.c.team_id.is_(None) | user.sees(webhooks.c.team_id),
    )
    since: datetime | None = await db.scalar(query)
    return since


async def unreached_since(db: Db, user: User) -> datetime | None:
    """Since when mail or push to someone who looks after this user's patients has been failing, if it is."""
    colleagues = select(users.c.id).where(CAN_ANSWER, user.sees(users.c.team_id))
    since: datetime | None = await db.scalar(
        select(func.min(FAILING_SINCE)).where(IN_USE, webhooks.c.user_id.in_(colleagues))
    )
    return since
