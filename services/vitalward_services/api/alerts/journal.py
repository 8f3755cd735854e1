"""Every change of an alert goes through here, into its history, the event stream and the outbox."""

from uuid import UUID

from sqlalchemy import Insert, Update

from vitalward_services.api.alerts import paging
from vitalward_services.api.alerts.model import TECHNICAL_KINDS, Alert, Aside
from vitalward_services.api.notifications import outbox
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.store.database import Db, be_prompt, insert_many, lock
from vitalward_services.store.tables import alert_events, alerts

_PAGING = (EventType.ALERT_RAISED, EventType.ALERT_ESCALATED)


async def take_turn(db: Db) -> None:
    """One transaction at a time changes alerts. So none is doubled, and a reader of the stream can skip no event."""
    await be_prompt(db)
    await lock(db, "alerts")


async def record(
    db: Db, event: EventType | Aside, change: Insert | Update, *, by: UUID | None = None, note: str | None = None
) -> list[Alert]:
    """Make the change, and tell of each alert that it touched."""
    await take_turn(db)
    changed, told, paged = [], [], []
    for row in await db.execute(change.returning(alerts)):
        changed.append(alert := Alert.model_validate(row))
        # Receivers hear the rest of what they were told the beginning of, and nothing that pages under a silence.
        if row.announced and not (alert.silenced and event in _PAGING):
            urgent = event in _PAGING and not alert.late
            told.append(outbox.Event(alert.patient_id, alert, alert.priority, urgent, alert.kind in TECHNICAL_KINDS))
            paged += [alert] if event in _PAGING else []
    if changed:
        entry = {"type": event, "user_id": by, "note": note}
        history = [entry | {"alert_id": alert.id, "alert": alert.model_dump(mode="json")} for alert in changed]
        await db.execute(insert_many(alert_events, history))
    if isinstance(event, EventType):
        await outbox.enqueue(db, event, told)
        await paging.page(db, event, paged)
    return changed
