"""Alarm conditions: what workers and the watchdog have found, before the API turns it into alerts."""

from datetime import datetime, timedelta
from enum import StrEnum

from sqlalchemy import ColumnElement, func, update

from vitalward_services.store.database import Db
from vitalward_services.store.tables import conditions

LIVE_AGE_S = 30.0  # data older than this when it is sent, or analysed, is backlog
CLOCK_SKEW_S = 30.0  # a gateway's clock is wrong past this
SEAM = timedelta(seconds=10)  # live and backlog analysis see the two ends of one episode, and need not meet exactly


class Finder(StrEnum):
    LIVE = "live"
    BACKLOG = "backlog"
    WATCHDOG = "watchdog"
    RECORD = "record"  # from readings, daily values or the patient's own call


class ClearedReason(StrEnum):
    RECOVERED = "recovered"
    BY_USER = "by_user"
    MARKED_FALSE = "marked_false"
    SENSOR_REMOVED = "sensor_removed"
    GATEWAY_REVOKED = "gateway_revoked"
    WORSENED = "worsened"  # a graver alert has taken its place
    DISCHARGED = "discharged"
    STRUCK_OUT = "struck_out"  # the reading that it rested on was wrong
    DATA_ENDED = "data_ended"  # the samples that showed it stop, and nothing says how it went on


async def end_conditions(
    db: Db, at: datetime | ColumnElement[datetime], *which: ColumnElement[bool], reason: ClearedReason | None = None
) -> None:
    """Without a `reason`, what was wrong has come right."""
    ending = update(conditions).where(conditions.c.ended_at.is_(None), *which)
    await db.execute(ending.values(ended_at=func.greatest(conditions.c.onset, at), ended_reason=reason, changed=True))
