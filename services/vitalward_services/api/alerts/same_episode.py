"""Which alert, if any, a new condition is another view of."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import and_, case, exists, false, func, select

from vitalward.vocabulary import AlarmKind, Priority
from vitalward_services.api.access.calls import Record
from vitalward_services.api.alerts.model import AlertState
from vitalward_services.store.conditions import SEAM, Finder
from vitalward_services.store.database import Db, among
from vitalward_services.store.tables import alerts, conditions, patients

SAME_FALL = timedelta(seconds=5)  # a second fall is news, even while the alert of the first is open

_new, _alert = conditions.alias("new").c, alerts.c
_seam = case((_alert.late | _new.late, SEAM), else_=timedelta(0))
# What one finder has told apart stays apart: it ends an alarm and raises the next when a repeat is much graver.
_TOLD_APART = exists().where(
    conditions.c.alert_id == _alert.id,
    conditions.c.finder == _new.finder,
    conditions.c.pass_id.is_not_distinct_from(_new.pass_id),
)
_INSIDE = _new.ended_at.is_not(None) & (_alert.cleared_at + _seam >= _new.ended_at)
_OVERLAP = (_new.ended_at.is_(None) | (_alert.onset - _seam <= _new.ended_at)) & (
    _alert.cleared_at.is_(None) | (_alert.cleared_at + _seam > _new.onset) & (_INSIDE | ~_TOLD_APART)
)
# A second sensor that fails is news.
_SAME_CULPRIT = and_(*(func.coalesce(_alert[id_] == _new[id_], True) for id_ in ("device_id", "gateway_id")))
# So is a graver turn.
_IS_GRAVER = (_new.priority != _alert.priority) & ((_new.priority == Priority.HIGH) | (_alert.priority == Priority.LOW))
_NEW_SINCE = select(patients.c.fibrillation_new_since).where(patients.c.id == _new.patient_id).scalar_subquery()
_SAME = case(
    (_new.kind == AlarmKind.ATRIAL_FIBRILLATION, ~_alert.marked_false & (_alert.raised_at < _NEW_SINCE).is_not(True)),
    (_new.kind == AlarmKind.FALL, _alert.onset.between(_new.onset - SAME_FALL, _new.onset + SAME_FALL)),
    (_new.kind == AlarmKind.CALL_FOR_HELP, _alert.state == AlertState.OPEN),  # after an answer, another call is news
    (_new.finder == Finder.RECORD, false()),  # each has one finder, which never tells an episode twice
    else_=_OVERLAP & _SAME_CULPRIT & _IS_GRAVER.is_not(True),
)
_BEST = (
    select(_new.id.label("condition_id"), _alert.id, _alert.state, _alert.onset)
    .where(_alert.patient_id == _new.patient_id, _alert.kind == _new.kind, _SAME)
    .distinct(_new.id)
    .order_by(
        _new.id,
        # A condition that goes on belongs with the alert that is open, so that there is never a second.
        _new.ended_at.is_(None) & _alert.cleared_at.is_not(None),
        func.abs(func.extract("epoch", _alert.onset - _new.onset)),
    )
)


async def alerts_of_same_episodes(db: Db, unseen: Sequence[Record]) -> dict[int, Record]:
    """By the id of each condition that has one."""
    found = await db.execute(_BEST.where(among(_new.id, [condition.id for condition in unseen])))
    return {alert.condition_id: alert for alert in found}
