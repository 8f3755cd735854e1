"""What people and the passing of time do to an alert. Its times are in the database, so they outlive a restart."""

from datetime import timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import Table, Update, case, exists, false, func, literal, or_, select, update

from vitalward.vocabulary import Priority
from vitalward_services.api.access.calls import one
from vitalward_services.api.alerts import history, journal
from vitalward_services.api.alerts.history import AlertEvent, AnsweredAlert
from vitalward_services.api.alerts.model import TOLD_ONCE, AlertState, Aside, priority_of
from vitalward_services.api.alerts.silences import is_silenced
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.settings import Settings
from vitalward_services.store.conditions import ClearedReason
from vitalward_services.store.database import Db
from vitalward_services.store.tables import alerts, conditions

_IS_ACTIVE = alerts.c.state != AlertState.CLEARED
_ESCALATION_DUE = alerts.c.escalate_at <= func.now()
_RECHECK_DUE = alerts.c.recheck_at <= func.now()
_SILENCE_OVER = _IS_ACTIVE & alerts.c.silenced & ~is_silenced(alerts.c.patient_id, alerts.c.kind)
_IS_SHOWN = exists().where(conditions.c.alert_id == alerts.c.id, conditions.c.ended_at.is_(None))
_GOES_ON = _IS_SHOWN & alerts.c.kind.not_in(TOLD_ONCE)  # a fall is over even if the data stopped with it


def as_opened(about: Table, settings: Settings) -> dict[str, Any]:
    """The columns of an alert that is raised now, for the row of `about` that has its patient and kind."""
    silenced = is_silenced(about.c.patient_id, about.c.kind)
    waits_s = {Priority.HIGH: settings.escalate_high_after_s, Priority.MEDIUM: settings.escalate_medium_after_s}
    due_at = {priority: func.now() + timedelta(seconds=wait_s) for priority, wait_s in waits_s.items()}
    return {
        "state": literal(AlertState.OPEN),
        "marked_false": false(),
        "silenced": silenced,
        "announced": ~silenced,
        "escalate_at": case((~silenced, case(due_at, value=priority_of(about)))),
    }


def raised_again(settings: Settings) -> Update:
    unset = ("cleared_at", "cleared_reason", "acknowledged_at", "acknowledged_by", "escalated_at", "recheck_at")
    return update(alerts).values(dict.fromkeys(unset) | as_opened(alerts, settings))


async def acknowledge(db: Db, alert_id: UUID, *, by: UUID, note: str | None) -> AnsweredAlert:
    already = await history.first_to_leave_it(db, alert_id, history.ACKNOWLEDGED)
    state = case((alerts.c.state == AlertState.OPEN, AlertState.ACKNOWLEDGED), else_=alerts.c.state)
    change = _change(alert_id).values(**_as_seen(by), state=state)
    if note is None:
        change = change.where(alerts.c.acknowledged_at.is_(None))
    await journal.record(db, EventType.ALERT_ACKNOWLEDGED, change, by=by, note=note)
    return await _answered(db, alert_id, already)


async def clear(db: Db, alert_id: UUID, settings: Settings, *, by: UUID, note: str | None) -> AnsweredAlert:
    already = await history.first_to_leave_it(db, alert_id, history.CLEARED)
    recheck_at = case((_GOES_ON, func.now() + timedelta(seconds=settings.recheck_cleared_after_s)))
    reason = case((alerts.c.marked_false, ClearedReason.MARKED_FALSE), else_=ClearedReason.BY_USER)
    change = _change(alert_id).where(_IS_ACTIVE).values(cleared_reason=reason)
    change = change.values(**_as_seen(by), state=AlertState.CLEARED, cleared_at=func.now(), recheck_at=recheck_at)
    await _record_or_note(db, alert_id, EventType.ALERT_CLEARED, change, by, note)
    return await _answered(db, alert_id, already)


async def mark_false(db: Db, alert_id: UUID, settings: Settings, *, by: UUID, note: str | None) -> AnsweredAlert:
    already = await history.first_to_leave_it(db, alert_id, history.MARKED_FALSE)
    change = _change(alert_id).where(~alerts.c.marked_false).values(**_as_seen(by), marked_false=True)
    await _record_or_note(db, alert_id, EventType.ALERT_MARKED_FALSE, change, by, note)
    return (await clear(db, alert_id, settings, by=by, note=None)).model_copy(update={"already": already})


async def end_for_discharge(db: Db, patient_id: UUID, *, by: UUID) -> None:
    own = update(alerts).where(alerts.c.patient_id == patient_id).values(recheck_at=None, escalate_at=None)
    ended = own.where(_IS_ACTIVE).values(state=AlertState.CLEARED, cleared_at=func.now())
    await journal.record(db, EventType.ALERT_CLEARED, ended.values(cleared_reason=ClearedReason.DISCHARGED), by=by)
    await journal.record(db, Aside.ENDED, own.where(alerts.c.recheck_at.is_not(None)))


async def act_on_timers(db: Db, settings: Settings) -> None:
    """Escalate what nobody has acknowledged, and raise again what has outlasted a silence or a clearing by hand."""
    due = [exists().where(condition) for condition in (_ESCALATION_DUE, _RECHECK_DUE, _SILENCE_OVER)]
    if not await db.scalar(select(or_(*due))):
        return
    await journal.take_turn(db)
    escalation = update(alerts).where(_ESCALATION_DUE).values(escalate_at=None, escalated_at=func.now())
    await journal.record(db, EventType.ALERT_ESCALATED, escalation)

    await journal.record(db, Aside.ENDED, update(alerts).where(_RECHECK_DUE, ~_GOES_ON).values(recheck_at=None))
    for condition, why in ((_RECHECK_DUE, "The signal still shows it."), (_SILENCE_OVER, "The silence has ended.")):
        await journal.record(db, EventType.ALERT_RAISED, raised_again(settings).where(condition), note=why)


async def _record_or_note(db: Db, id_: UUID, event: EventType, change: Update, by: UUID, note: str | None) -> None:
    if not await journal.record(db, event, change, by=by, note=note) and note:
        await journal.record(db, Aside.NOTED, _change(id_).values(state=alerts.c.state), by=by, note=note)


def _change(alert_id: UUID) -> Update:
    return update(alerts).where(alerts.c.id == alert_id)


def _as_seen(by: UUID) -> dict[str, Any]:
    return {
        "acknowledged_at": func.coalesce(alerts.c.acknowledged_at, func.now()),
        "acknowledged_by": func.coalesce(alerts.c.acknowledged_by, by),
        "escalate_at": None,
    }


async def _answered(db: Db, alert_id: UUID, already: AlertEvent | None) -> AnsweredAlert:
    alert = await one(db, select(alerts).where(alerts.c.id == alert_id), "alert")
    return AnsweredAlert(**alert._asdict(), already=already)
