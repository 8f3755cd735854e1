"""Fits calibrations of cardiac output, and follows each through stored samples until the live queue can take it."""

import math
from dataclasses import replace
from datetime import datetime
from typing import Any

import structlog
from sqlalchemy import Row, func, or_, select, update

from vitalward.motion.results import WINDOW_S
from vitalward.shirt.cardiac_output import CONTEXT_S, Calibration, Followed, calibrate, follow, no_output
from vitalward.shirt.rules import Lapse, Refusal
from vitalward.signals import TIME_TOLERANCE_S
from vitalward.vocabulary import Reason
from vitalward.wire import US_PER_S
from vitalward_services.store import vitals
from vitalward_services.store.database import Db, batch_lock, try_lock
from vitalward_services.store.shirts import CalibrationState, delete_outputs
from vitalward_services.store.tables import monitors
from vitalward_services.store.tables.shirts import shirt_calibrations
from vitalward_services.worker import results
from vitalward_services.worker.shirts import reading

log = structlog.get_logger()

SLICE_S = 600  # in one transaction

_OWN = shirt_calibrations.c
_IS_DUE = or_(
    (_OWN.state == CalibrationState.PENDING) & (_OWN.end < func.now() - reading.ARRIVAL),
    (_OWN.state == CalibrationState.ACTIVE) & (_OWN.behind | reading.HANDED_ON_US.is_not(None)),
)


async def serve_next_calibration(db: Db) -> bool:
    """Fit a new calibration, or follow one for ten minutes. False if none was waiting."""
    waiting = select(_OWN.patient_id).where(_IS_DUE).order_by(_OWN.created_at).limit(50)
    for patient_id in list(await db.scalars(waiting)):
        if await try_lock(db, batch_lock(patient_id)):
            due = select(shirt_calibrations, reading.HANDED_ON_US.label("handed_on_us"))
            due = due.where(_OWN.patient_id == patient_id, _IS_DUE).order_by(_OWN.created_at).limit(1)
            if row := (await db.execute(due.with_for_update(of=shirt_calibrations))).first():
                await _serve(db, row)
            return True
    return False


async def _serve(db: Db, row: Row[Any]) -> None:
    change = update(shirt_calibrations).where(_OWN.id == row.id)
    is_new = row.state == CalibrationState.PENDING
    try:
        async with db.begin_nested():
            await (_calibrate if is_new else _catch_up)(db, row)
    except Refusal as refusal:
        await db.execute(change.values(state=CalibrationState.REFUSED, refusal=str(refusal)))
    except Exception:
        log.exception("a calibration was not served", patient_id=row.patient_id)
        if is_new:
            await db.execute(change.values(state=CalibrationState.REFUSED, refusal=reading.FAILED))
        else:
            unseen = Followed([], row.held_until_s, Lapse.GAP)
            await reading.write_progress(db, [reading.progress_row(row.id, 0, unseen)])


async def _calibrate(db: Db, row: Row[Any]) -> None:
    first_s, last_s = math.floor(row.start.timestamp()), row.end.timestamp()
    origin_s = results.origin_before(first_s)
    device_id, signals = await reading.load_worn_shirt(
        db, row.patient_id, first_s - CONTEXT_S, math.ceil(last_s), origin_s
    )
    references = [
        (datetime.fromisoformat(value["time"]).timestamp() - origin_s, value["cardiac_output_l_min"])
        for value in row.reference_values
    ]
    fit = calibrate(signals, references, name_time=lambda at_s: f"{results.moment(origin_s, at_s):%H:%M:%S} UTC")

    in_force = (_OWN.state == CalibrationState.ACTIVE) | (_OWN.lapsed_at > row.end)
    replaced = update(shirt_calibrations).where(_OWN.patient_id == row.patient_id, in_force)
    await db.execute(replaced.values(state=CalibrationState.LAPSED, lapse=Lapse.REPLACED, lapsed_at=row.end))
    await delete_outputs(db, row.patient_id, row.end)
    live_s = select(func.coalesce(monitors.c.cursor_s, 0)).where(monitors.c.patient_id == row.patient_id)
    accepted = update(shirt_calibrations).where(_OWN.id == row.id)
    await db.execute(
        accepted.values(
            state=CalibrationState.ACTIVE,
            device_id=device_id,
            fit=fit.to_data(),
            held_until_s=math.floor(last_s),
            samples_until_s=live_s.scalar_subquery(),
            behind=True,
        )
    )


async def _catch_up(db: Db, row: Row[Any]) -> None:
    origin_s = results.origin_before(row.held_until_s)
    handed_on_s = math.inf if row.handed_on_us is None else row.handed_on_us // US_PER_S
    limit_s = int(min(row.held_until_s + SLICE_S, handed_on_s))
    signals = await reading.load_shirt(
        db, row.patient_id, row.device_id, row.held_until_s - CONTEXT_S, limit_s, origin_s
    )
    # Where the shirt's samples end there is a gap only if the patient's data goes on. Otherwise it is the present.
    ends_s = [origin_s + math.floor(signal.end_s + TIME_TOLERANCE_S) for signal in signals]
    to_s = min(max(row.samples_until_s, *ends_s, 0), limit_s)
    followed = follow(signals, Calibration.from_data(row.fit), row.held_until_s - origin_s, to_s - origin_s)
    behind = to_s == row.held_until_s + SLICE_S
    if row.handed_on_us is not None and not behind and not followed.lapse:
        no_more = no_output((followed.held_until_s // WINDOW_S + 1) * WINDOW_S, Reason.CALIBRATION_LAPSED)
        followed = replace(followed, vitals=[*followed.vitals, no_more], lapse=Lapse.SHIRT_CHANGED)
    await reading.write_progress(db, [reading.progress_row(row.id, origin_s, followed) | {"behind": behind}])
    await vitals.write(db, [vitals.Measured(row.patient_id, origin_s, followed.vitals)])
