"""Takes each upload through its states. A step is one transaction, so any replica can take the next."""

import math
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import structlog
from sqlalchemy import Row, case, delete, func, literal, select, update

from vitalward.wire import US_PER_S
from vitalward_services.settings import Settings
from vitalward_services.store import vitals
from vitalward_services.store.database import Db, batch_lock, try_lock
from vitalward_services.store.tables import patients
from vitalward_services.store.tables.columns import Time
from vitalward_services.store.tables.uploads import UploadState, upload_parts, uploads
from vitalward_services.worker import backlog, night_bounds, nights, results
from vitalward_services.worker.upkeep.retention import kept_from
from vitalward_services.worker.uploads.deleting import delete_some
from vitalward_services.worker.uploads.reading import read_and_store

log = structlog.get_logger()

MOST_ATTEMPTS = 3
ABANDONED_AFTER = timedelta(hours=1)  # with no new part: the API process that was receiving it has died
UNCHECKED_AFTER = timedelta(days=1)
_FINISHED = (UploadState.DONE, UploadState.DUPLICATE, UploadState.FAILED)
_UNREAD = (UploadState.WAITING, UploadState.READING)
# The page of uploads knows this one by its first words.
_UNREADABLE = "no vital sign could be read from it, so an alarm condition may have gone unseen"
_UNCHECKED = "nobody confirmed it within a day, so it was not analysed: send it again"
_GAVE_UP = (
    f"the server failed on it {MOST_ATTEMPTS} times, perhaps for lack of memory: "
    "split the file, or ask your administrator to look at the batch worker's log"
)


async def advance_next_upload(db: Db, settings: Settings) -> bool:
    """Take the upload that has waited longest one step further. False if there was none."""
    upload = await _claim(db, kept_from(settings.keep_samples_days))
    if upload is None:
        return False
    own = uploads.c.id == upload.id
    if upload.state == UploadState.RECEIVING:
        await db.execute(delete(uploads).where(own))
        return True
    changes: dict[str, Any] = {"state": UploadState.FAILED, "error": _GAVE_UP, "withdrawn": False}
    if upload.state == UploadState.CHECKING and not upload.withdrawn:
        changes = {"state": UploadState.FAILED, "error": _UNCHECKED}
    elif upload.attempts < MOST_ATTEMPTS:
        state = UploadState.READING if upload.state in _UNREAD else upload.state
        async with db.engine.begin() as aside:  # committed now, so that it counts even if this process is killed
            await aside.execute(
                update(uploads).where(own).values(state=state, attempts=upload.attempts + 1, advanced_at=func.now())
            )
        try:
            async with db.begin_nested():
                changes = await (delete_some if upload.withdrawn else _STEPS[state])(db, upload)
        except Exception:
            log.exception("upload step failed", upload_id=upload.id, state=state)
            return True
    is_wanted = ~uploads.c.withdrawn | ("withdrawn" in changes)
    finished_at = case((is_wanted, func.now())) if changes.get("state") in _FINISHED else None
    await db.execute(update(uploads).where(own).values(**changes, attempts=0, finished_at=finished_at))
    if changes.get("state") != UploadState.CHECKING:
        await db.execute(delete(upload_parts).where(upload_parts.c.upload_id == upload.id))
    return True


async def _claim(db: Db, samples_from: datetime) -> Row[Any] | None:
    is_due = uploads.c.finished_at.is_(None) & case(
        (uploads.c.state == UploadState.RECEIVING, uploads.c.advanced_at < func.now() - ABANDONED_AFTER),
        (uploads.c.withdrawn, True),
        (uploads.c.state == UploadState.CHECKING, uploads.c.advanced_at < func.now() - UNCHECKED_AFTER),
        else_=True,
    )
    due = select(uploads.c.id, uploads.c.patient_id).where(is_due).order_by(uploads.c.advanced_at).limit(200)
    for upload_id, patient_id in await db.execute(due):
        if await try_lock(db, batch_lock(patient_id)):
            # Read again, since another worker may have moved it on before it gave up the lock.
            query = select(uploads, patients.c.time_zone, literal(samples_from, Time).label("samples_from"))
            return (await db.execute(query.join(patients).where(uploads.c.id == upload_id, is_due))).first()
    return None


async def _analyse_slice(db: Db, upload: Row[Any]) -> dict[str, Any]:
    stretch = backlog.Stretch(upload.cursor_s, math.ceil(upload.end.timestamp()), upload.monitor_state)
    found = await backlog.analyse_slice(db, upload.patient_id, stretch, alarms_of_upload=upload.id)
    findings = [dict(finding) for finding in upload.findings]
    going_on = {finding["kind"]: finding for finding in findings if finding.pop("goes_on", False)}
    for alarm in found.alarms:
        ended_at = results.moment(found.origin_s, found.end_s if alarm.cleared_s is None else alarm.cleared_s)
        if (finding := going_on.pop(alarm.kind, None)) is None:
            onset = results.moment(found.origin_s, alarm.onset_s).isoformat()
            measured = {"value": alarm.value, "limit": alarm.limit, "source": alarm.source or None}
            findings.append(finding := {"kind": alarm.kind, "priority": alarm.priority, "onset": onset, **measured})
        finding |= {"ended_at": ended_at.isoformat(), "goes_on": alarm.cleared_s is None}
    if stretch.slice_end_s < stretch.to_s:
        return {"findings": findings, "cursor_s": stretch.slice_end_s, "monitor_state": found.state}
    scoring = {"state": UploadState.SCORING, "cursor_s": math.floor(upload.start.timestamp()), "monitor_state": None}
    return {"findings": findings, "warnings": upload.warnings + await _if_unreadable(db, upload), **scoring}


async def _if_unreadable(db: Db, upload: Row[Any]) -> list[str]:
    """No finding must not pass for an all-clear."""
    period = {"from_": upload.start, "to": upload.end + timedelta.resolution}
    tried, read = (vitals.windows(upload.patient_id, **period, include_missing=each).exists() for each in (True, False))
    is_unreadable = await db.scalar(select(tried & ~read))
    return [_UNREADABLE] if is_unreadable else []


async def _score_day(db: Db, upload: Row[Any]) -> dict[str, Any]:
    """Up to the next noon, so that a step holds one night, and no night is scored twice."""
    zone = ZoneInfo(upload.time_zone)
    day = (datetime.fromtimestamp(upload.cursor_s, zone) + timedelta(hours=12)).date()
    end_s = math.ceil(upload.end.timestamp())
    until_s = min(round(datetime.combine(day, time(12), zone).timestamp()), end_s)
    await nights.score_unannounced(
        db, upload.patient_id, upload.cursor_s * US_PER_S, until_s * US_PER_S, upload.samples_from
    )
    if until_s < end_s:
        return {"cursor_s": until_s}
    why_none = night_bounds.why_no_night((upload.start, upload.end), zone)
    return {"cursor_s": until_s, "state": UploadState.DONE, "why_no_night": why_none}


_STEPS = {UploadState.READING: read_and_store, UploadState.ANALYSING: _analyse_slice, UploadState.SCORING: _score_day}
