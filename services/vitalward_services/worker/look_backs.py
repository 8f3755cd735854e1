"""Replays a patient's stored samples under limits that are not yet saved. It writes no vital and raises no alert."""

import math
from collections import Counter
from typing import Any
from uuid import UUID

import structlog
from sqlalchemy import Row, func, select, update

from vitalward.monitoring import monitor
from vitalward.monitoring.isolation import without_failing
from vitalward.monitoring.limits import limits_in_force
from vitalward.signals import TIME_TOLERANCE_S
from vitalward.wire import US_PER_S
from vitalward.wire.timeline.present import FORGET_AFTER_US
from vitalward_services.store.database import Db, batch_lock, from_us, is_outage, try_lock
from vitalward_services.store.samples import load_signals, overlapping, stored
from vitalward_services.store.tables import devices, look_backs, patients, uploads
from vitalward_services.worker import results

log = structlog.get_logger()

SLICE_S = 3600  # in one transaction


async def advance_next_look_back(db: Db) -> bool:
    """By one slice. False if none is under way."""
    own = look_backs.c
    query = select(look_backs, patients.c.time_zone).join(patients).where(own.cursor_s < own.to_s, ~own.failed)
    # The one that has had least comes first, so that a short one does not wait for a week of another's samples.
    for id_, patient_id in (
        await db.execute(query.with_only_columns(own.id, own.patient_id).order_by(own.replayed_s))
    ).all():
        if not await try_lock(db, batch_lock(patient_id)) or not (
            row := (await db.execute(query.where(own.id == id_))).first()
        ):
            continue
        try:
            async with db.begin_nested():
                progress = await _replay_slice(db, row)
        except Exception as error:
            if is_outage(error):
                raise
            log.exception("look back failed", patient_id=patient_id)
            progress = {"failed": True}
        await db.execute(update(look_backs).where(own.id == id_).values(progress))
        return True
    return False


async def _replay_slice(db: Db, row: Row[Any]) -> dict[str, Any]:
    rest_us = (row.cursor_s * US_PER_S, row.to_s * US_PER_S)
    uploaded = await _uploaded_devices(db, row.patient_id, row.from_s * US_PER_S, rest_us[1])  # those raise no alerts
    worn = (overlapping(row.patient_id, *rest_us), stored.c.device_id.not_in(uploaded))
    next_us = await db.scalar(select(func.min(stored.c.start_us)).where(*worn))
    if next_us is None:
        return {"cursor_s": row.to_s}
    from_s = max(row.cursor_s, next_us // US_PER_S)
    to_s, origin_s = min(from_s + SLICE_S, row.to_s), results.origin_before(from_s)
    period_us = ((from_s - monitor.CONTEXT_S) * US_PER_S, to_s * US_PER_S)
    signals = await load_signals(db, row.patient_id, *period_us, origin_s * US_PER_S, without=uploaded)
    first_s = from_s - origin_s
    last_s = math.floor(max((signal.end_s for signal in signals), default=0) + TIME_TOLERANCE_S)
    last_s = max(min(last_s, to_s - origin_s), first_s)

    limits = limits_in_force(row.limits, row.time_zone, origin_s)
    state = {} if next_us - rest_us[0] > FORGET_AFTER_US else row.state
    progress, _ = without_failing(
        lambda used, _: monitor.advance(used, first_s, last_s, limits, state, with_vitals=False), signals
    )
    counts = Counter[str](row.counts)
    counts.update(f"{alarm.kind} {alarm.priority}" for alarm in progress.alarms if alarm.raised_s > first_s)
    is_broken_off = (to_s - origin_s - last_s) * US_PER_S > FORGET_AFTER_US
    return {
        "cursor_s": to_s,
        "state": {} if is_broken_off else progress.state,
        "replayed_s": row.replayed_s + last_s - first_s,
        "counts": counts,
    }


async def _uploaded_devices(db: Db, patient_id: UUID, first_us: int, last_us: int) -> list[UUID]:
    within = (uploads.c.patient_id == patient_id, uploads.c.start < from_us(last_us), uploads.c.end > from_us(first_us))
    return list(await db.scalars(select(devices.c.id).join(uploads).where(*within)))
