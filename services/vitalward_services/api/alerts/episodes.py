"""Conditions become alerts, one for each episode. Many take as few statements as one, as an outage brings thousands."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import BigInteger, Uuid, case, func, insert, select, update

from vitalward.vocabulary import AlarmKind
from vitalward_services.api.access.calls import Record
from vitalward_services.api.alerts import journal, lifecycle
from vitalward_services.api.alerts.circumstances import activity_at_onset
from vitalward_services.api.alerts.model import KEPT_KINDS, TECHNICAL_KINDS, AlertState, Aside, priority_of
from vitalward_services.api.alerts.same_episode import alerts_of_same_episodes
from vitalward_services.api.alerts.silences import is_paused
from vitalward_services.api.notifications import people
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.settings import Settings
from vitalward_services.store.conditions import ClearedReason
from vitalward_services.store.database import Db, among, rows_of
from vitalward_services.store.tables import alerts, conditions

CONDITIONS_PER_COMMIT = 200
COMMIT_AFTER_S = 0.2  # new alarms wait for the commit, and so does a worker that ends one of these conditions
_FINDING = (
    *("patient_id", "kind", "onset", "late", "doubtful"),
    *("value", "limit", "source", "device_id", "gateway_id", "trace"),
)
_BY_HAND = (ClearedReason.BY_USER, ClearedReason.MARKED_FALSE)

_IS_TECHNICAL = conditions.c.kind.in_(TECHNICAL_KINDS)
# In a planned pause a technical condition waits. It raises its alert only if it outlasts the pause.
_EXCUSED = conditions.c.alert_id.is_(None) & _IS_TECHNICAL & is_paused(conditions.c.patient_id)
_CHANGED = select(conditions, _EXCUSED.label("excused")).where(
    conditions.c.changed, ~(_EXCUSED & conditions.c.ended_at.is_(None))
)
_ANY_CHANGED = select(_CHANGED.exists())
# Live ones first: they are urgent, and an episode that both queues have seen is then not marked late.
_NEXT = (
    _CHANGED.order_by(conditions.c.late, _IS_TECHNICAL, conditions.c.id)
    .limit(CONDITIONS_PER_COMMIT)
    .with_for_update(of=conditions, skip_locked=True)
)


async def absorb_conditions(db: Db, settings: Settings) -> None:
    """Bring alerts in line with the conditions that have changed."""
    if not await db.scalar(_ANY_CHANGED):
        return
    if settings.smtp_url:  # an address that has just been given counts too
        await people.match_mailboxes(db, settings)
    await journal.take_turn(db)
    until = time.monotonic() + COMMIT_AFTER_S
    for wave in _waves((await db.execute(_NEXT)).all()):
        await _absorb(db, wave, settings)
        if time.monotonic() > until:
            return


def _waves(in_order: Sequence[Record]) -> list[list[Record]]:
    """In a wave no two have the same patient and kind, so none bears on another."""
    waves: defaultdict[int, list[Record]] = defaultdict(list)
    earlier = Counter[tuple[UUID, str]]()
    for condition in in_order:
        waves[earlier[condition.patient_id, condition.kind]].append(condition)
        earlier[condition.patient_id, condition.kind] += 1
    return list(waves.values())


async def _absorb(db: Db, wave: list[Record], settings: Settings) -> None:
    alert_ids = {condition.id: condition.alert_id for condition in wave}
    if unseen := [condition for condition in wave if not (condition.alert_id or condition.excused)]:
        alert_ids |= await _join_episodes(db, unseen, settings)
    if new := [condition for condition in unseen if not alert_ids[condition.id]]:
        alert_ids |= await _raise(db, new, settings)
    links = rows_of(list(alert_ids.items()), id=BigInteger(), alert_id=Uuid())
    own = (among(conditions.c.id, list(alert_ids)), conditions.c.id == links.c.id)
    await db.execute(update(conditions).where(*own).values(alert_id=links.c.alert_id, changed=False))
    if ended := [alert_ids[each.id] for each in wave if each.ended_at and each.kind not in KEPT_KINDS]:
        await _clear_if_over(db, ended)


async def _join_episodes(db: Db, unseen: list[Record], settings: Settings) -> dict[int, UUID]:
    """The alerts of those conditions whose episode already has one."""
    same = await alerts_of_same_episodes(db, unseen)
    revived = []
    for condition in unseen:
        if alert := same.get(condition.id):
            if condition.kind == AlarmKind.ATRIAL_FIBRILLATION:
                continue  # it is no longer new
            if condition.onset < alert.onset:
                await db.execute(update(alerts).where(alerts.c.id == alert.id).values(onset=condition.onset))
            if alert.state == AlertState.CLEARED and not condition.late and condition.ended_at is None:
                revived.append(alert.id)
    if revived:  # receivers were told that it was over, and it is not
        again = lifecycle.raised_again(settings).where(among(alerts.c.id, revived)).values(late=False)
        await journal.record(db, EventType.ALERT_RAISED, again)
    return {condition_id: alert.id for condition_id, alert in same.items()}


async def _raise(db: Db, new: list[Record], settings: Settings) -> dict[int, UUID]:
    values = {name: conditions.c[name] for name in _FINDING} | lifecycle.as_opened(conditions, settings)
    values |= {"priority": priority_of(conditions), "activity": activity_at_onset()}
    rows = select(*values.values()).where(among(conditions.c.id, [each.id for each in new])).order_by(conditions.c.id)
    raised = await journal.record(db, EventType.ALERT_RAISED, insert(alerts).from_select(list(values), rows))
    ids = {(alert.patient_id, alert.kind): alert.id for alert in raised}
    return {condition.id: ids[condition.patient_id, condition.kind] for condition in new}


async def _clear_if_over(db: Db, alert_ids: list[UUID | None]) -> None:
    """The last of an alert's conditions to end says when and why. In a tie, nobody is said to have recovered."""
    reason = func.coalesce(conditions.c.ended_reason, ClearedReason.RECOVERED).label("reason")
    last = (
        select(conditions.c.alert_id, conditions.c.ended_at, reason)
        .where(among(conditions.c.alert_id, alert_ids))
        .distinct(conditions.c.alert_id)
        .order_by(conditions.c.alert_id, conditions.c.ended_at.desc().nulls_first(), reason == ClearedReason.RECOVERED)
        .subquery()
    )
    ending = update(alerts).where(alerts.c.id == last.c.alert_id, last.c.ended_at.is_not(None))
    ending = ending.values(cleared_at=last.c.ended_at, recheck_at=None)
    await journal.record(db, Aside.ENDED, ending.where(alerts.c.recheck_at.is_not(None)))
    # Cleared already, by hand or by its first condition. A person's reason stands, and so does an unrecorded one.
    revised = case((alerts.c.cleared_reason.not_in(_BY_HAND), last.c.reason), else_=alerts.c.cleared_reason)
    await db.execute(ending.where(alerts.c.state == AlertState.CLEARED).values(cleared_reason=revised))
    clearing = ending.where(alerts.c.state != AlertState.CLEARED)
    clearing = clearing.values(state=AlertState.CLEARED, cleared_reason=last.c.reason, escalate_at=None)
    await journal.record(db, EventType.ALERT_CLEARED, clearing)
