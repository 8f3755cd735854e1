"""The shirts' part of a live turn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from uuid import UUID

import structlog
from sqlalchemy import Row, select

from vitalward.monitoring.monitor import LONGEST_WINDOW_S
from vitalward.shirt.activity import window_ends
from vitalward.shirt.cardiac_output import CONTEXT_S, Calibration, Followed, follow
from vitalward_services.store import vitals
from vitalward_services.store.database import Db, among, upsert
from vitalward_services.store.shirts import CalibrationState
from vitalward_services.store.tables import activity
from vitalward_services.store.tables.shirts import shirt_calibrations
from vitalward_services.worker import results
from vitalward_services.worker.shirts import reading

log = structlog.get_logger()


@dataclass(frozen=True)
class ShirtStep:
    """The seconds after `from_s` and up to `to_s`. All times count from `origin_s`, a multiple of 10 s."""

    patient_id: UUID
    origin_s: int
    shirts: reading.Shirts  # those worn now, with the minute before `from_s`
    from_s: int
    to_s: int


async def advance_shirts(db: Db, batch: Sequence[ShirtStep]) -> None:
    """Write activity and cardiac output in the caller's transaction, which no failure here spoils or holds up."""
    steps = {step.patient_id: step for step in batch if step.shirts and window_ends(step.from_s, step.to_s)}
    if not steps:
        return
    try:
        async with db.begin_nested():
            await _advance(db, steps)
    except Exception:
        log.exception("the shirts' live analysis failed")


async def _advance(db: Db, steps: dict[UUID, ShirtStep]) -> None:
    classifiers = await reading.fitted_classifiers(db, list(steps))
    # One that is passed over, being locked, keeps its own cursor and loses nothing.
    active = select(*shirt_calibrations.c["id", "patient_id", "device_id", "fit", "held_until_s"]).where(
        among(shirt_calibrations.c.patient_id, list(steps)),
        shirt_calibrations.c.state == CalibrationState.ACTIVE,
        reading.HANDED_ON_US.is_(None),
    )
    locking = active.with_for_update(of=shirt_calibrations, skip_locked=True)
    calibrations = {row.patient_id: row for row in await db.execute(locking)}

    windows, outputs, progress = [], [], []
    for patient_id, step in steps.items():
        try:
            found = reading.classify(step.shirts, classifiers.get(patient_id), step.from_s, step.to_s)
            windows += results.window_rows(patient_id, step.origin_s, found)
            if (calibration := calibrations.get(patient_id)) is not None:
                followed, behind = _follow(step, calibration)
                outputs.append(vitals.Measured(patient_id, step.origin_s, followed.vitals))
                reach = {"behind": behind, "samples_until_s": step.origin_s + step.to_s}
                progress.append(reading.progress_row(calibration.id, step.origin_s, followed) | reach)
        except Exception:
            log.exception("a shirt's live analysis failed", patient_id=patient_id)
    await upsert(db, activity, windows)
    await vitals.write(db, outputs)
    await reading.write_progress(db, progress)


def _follow(step: ShirtStep, calibration: Row[Any]) -> tuple[Followed, bool]:
    """No second may go unseen, so one that is further behind than the signals reach is left to the batch queue."""
    held_until_s = calibration.held_until_s - step.origin_s
    if held_until_s - CONTEXT_S < step.from_s - LONGEST_WINDOW_S:
        return Followed([], held_until_s, None), True
    signals = step.shirts.get(calibration.device_id, [])
    return follow(signals, Calibration.from_data(calibration.fit), held_until_s, step.to_s), False
