"""Conditions become alerts, one for each episode, and each change of an alert goes to the outbox with it."""

from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any
from uuid import UUID

from pydantic import Field
from sqlalchemy import case, exists, false, func, insert, literal, or_, select, update

from vitalward.monitoring.results import AlarmKind
from vitalward_services.api.access import Record
from vitalward_services.api.fields import FromRow
from vitalward_services.api.webhooks import outbox
from vitalward_services.store.database import Db, try_lock
from vitalward_services.store.tables import alerts, conditions

CONDITIONS_PER_COMMIT = 200
# Live and backlog analysis see the two ends of one episode, and need not meet to the second.
SEAM = timedelta(seconds=10)
_FINDING = ("patient_id", "kind", "onset", "late", "value", "limit", "source", "device_id", "gateway_id")


class AlertState(StrEnum):
    OPEN = "open"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


class Alert(FromRow):
    id: UUID
    patient_id: UUID
    kind: AlarmKind
    state: AlertState
    onset: datetime = Field(description="When the signal changed.")
    late: bool = Field(description="It was found in backlog, so it is history and not news.")
    raised_at: datetime
    cleared_at: datetime | None = Field(description="When the episode ended, or the data that showed it.")
    acknowledged_at: datetime | None
    acknowledged_by: UUID | None
    value: float | None = Field(description="What was measured, in the unit of the limit.")
    limit: float | None
    source: str | None = Field(description="The channels concerned.")
    device_id: UUID | None = Field(description="Set where the watchdog blames one device.")
    gateway_id: UUID | None = Field(description="Set where the watchdog blames one gateway.")


async def absorb_conditions(db: Db) -> None:
    """Bring alerts in line with the conditions that have changed."""
    changed = select(conditions).where(conditions.c.changed)
    if not await db.scalar(select(changed.exists())) or not await try_lock(db, "alerts"):
        return
    # Live ones first: they are urgent, and an episode that both queues have seen is then not marked late.
    in_order = changed.order_by(conditions.c.late, conditions.c.id).limit(CONDITIONS_PER_COMMIT)
    for condition in await db.execute(in_order.with_for_update(skip_locked=True)):
        alert_id = condition.alert_id or await _alert_for(db, condition)
        await db.execute(
            update(conditions).where(conditions.c.id == condition.id).values(alert_id=alert_id, changed=False)
        )
        if condition.ended_at:
            await _clear_if_over(db, alert_id)


async def acknowledge(db: Db, alert: Record, *, by: UUID) -> Alert:
    state = case((alerts.c.state == AlertState.OPEN, AlertState.ACKNOWLEDGED), else_=alerts.c.state)
    first_time = update(alerts).where(alerts.c.id == alert.id, alerts.c.acknowledged_at.is_(None))
    change = first_time.values(state=state, acknowledged_at=func.now(), acknowledged_by=by)
    return await _announce(db, "alert.acknowledged", change) or Alert.model_validate(alert)


async def _alert_for(db: Db, condition: Record) -> UUID:
    """The alert of the episode that the condition belongs to, raised now if there is none."""
    same = await _same_episode(db, condition)
    if same is None:
        finding = {name: condition._mapping[name] for name in _FINDING}
        raised = await _announce(db, "alert.raised", insert(alerts).values(**finding, state=AlertState.OPEN))
        assert raised is not None
        return raised.id
    alert = update(alerts).where(alerts.c.id == same.id).values(onset=min(same.onset, condition.onset))
    if same.state == AlertState.CLEARED and not condition.late and condition.ended_at is None:
        # Receivers were told that it was over, and it is not.
        unseen = {"acknowledged_at": None, "acknowledged_by": None, "cleared_at": None}
        await _announce(db, "alert.raised", alert.values(state=AlertState.OPEN, late=False, **unseen))
    else:
        await db.execute(alert)
    alert_id: UUID = same.id
    return alert_id


async def _same_episode(db: Db, condition: Record) -> Record | None:
    seam = case((or_(alerts.c.late, literal(condition.late)), SEAM), else_=timedelta(0))
    # What one finder has told apart stays apart: it ends an alarm and raises the next when a repeat is much graver.
    told_apart = exists().where(
        conditions.c.alert_id == alerts.c.id,
        conditions.c.finder == condition.finder,
        conditions.c.pass_id.is_not_distinct_from(condition.pass_id),
    )
    inside = alerts.c.cleared_at + seam >= condition.ended_at if condition.ended_at else false()
    query = select(alerts).where(
        alerts.c.patient_id == condition.patient_id,
        alerts.c.kind == condition.kind,
        alerts.c.cleared_at.is_(None) | (alerts.c.cleared_at + seam > condition.onset) & (inside | ~told_apart),
    )
    if condition.ended_at:
        query = query.where(alerts.c.onset - seam <= condition.ended_at)
    for blamed in ("device_id", "gateway_id"):  # a second sensor that fails is news
        if culprit := condition._mapping[blamed]:
            query = query.where(or_(alerts.c[blamed].is_(None), alerts.c[blamed] == culprit))
    overlapping = (await db.execute(query)).all()
    # A condition that goes on belongs with the alert that is open, so that there is never a second.
    goes_on = condition.ended_at is None
    return min(
        overlapping,
        key=lambda alert: (goes_on and alert.cleared_at is not None, abs(alert.onset - condition.onset)),
        default=None,
    )


async def _clear_if_over(db: Db, alert_id: UUID) -> None:
    own = select(func.bool_and(conditions.c.ended_at.is_not(None)), func.max(conditions.c.ended_at))
    over, ended_at = (await db.execute(own.where(conditions.c.alert_id == alert_id))).one()
    if not over:
        return
    ending = update(alerts).where(alerts.c.id == alert_id).values(cleared_at=ended_at)
    clearing = ending.where(alerts.c.state != AlertState.CLEARED).values(state=AlertState.CLEARED)
    if not await _announce(db, "alert.cleared", clearing):
        await db.execute(ending)


async def _announce(db: Db, event: str, change: Any) -> Alert | None:
    """Make the change, and put the event in the outbox if a row was changed."""
    row = (await db.execute(change.returning(alerts))).first()
    if row is None:
        return None
    alert = Alert.model_validate(row)
    await outbox.enqueue(db, event, alert.patient_id, alert, urgent=event == "alert.raised" and not alert.late)
    return alert
