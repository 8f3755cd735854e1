"""What samples that came late change for a shirt's wearer."""

from uuid import UUID

import structlog
from sqlalchemy import exists, func, update

from vitalward.motion.results import WINDOW_S
from vitalward.shirt import stillness
from vitalward.shirt.cardiac_output import CONTEXT_S
from vitalward.shirt.rules import Lapse
from vitalward_services.store.database import Db, upsert
from vitalward_services.store.shirts import CalibrationState, request_fit, shirts_ever_worn
from vitalward_services.store.tables import activity
from vitalward_services.store.tables.shirts import shirt_calibrations, shirt_stretches
from vitalward_services.worker import results
from vitalward_services.worker.shirts import reading

log = structlog.get_logger()


async def revise_shirts(db: Db, patient_id: UUID, from_s: int, to_s: int) -> None:
    """The patient has new samples between these seconds since 1970. A failure here leaves the caller's work whole."""
    if not (device_ids := await shirts_ever_worn(db, patient_id)):
        return
    try:
        async with db.begin_nested():
            await _classify(db, patient_id, device_ids, from_s, to_s)
            await _measure_stretches_again(db, patient_id, from_s, to_s)
            await _reopen_calibrations(db, patient_id, from_s, to_s)
    except Exception:
        log.exception("the shirt's late analysis failed", patient_id=patient_id)


async def _classify(db: Db, patient_id: UUID, device_ids: list[UUID], from_s: int, to_s: int) -> None:
    origin_s = results.origin_before(from_s)
    shirts = {
        id_: await reading.load_shirt(db, patient_id, id_, from_s - WINDOW_S, to_s, origin_s) for id_ in device_ids
    }
    classifier = (await reading.fitted_classifiers(db, [patient_id])).get(patient_id)
    windows = reading.classify(shirts, classifier, from_s - origin_s, to_s - origin_s)
    await upsert(db, activity, results.window_rows(patient_id, origin_s, windows))


async def _measure_stretches_again(db: Db, patient_id: UUID, from_s: int, to_s: int) -> None:
    stretch = shirt_stretches.c
    touched = update(shirt_stretches).where(
        stretch.patient_id == patient_id,
        stretch.start < results.moment(to_s, 0),
        stretch.end > results.moment(from_s, 0),
    )
    if (await db.execute(touched.values(features=None, problem=None))).rowcount:
        await request_fit(db, patient_id)


async def _reopen_calibrations(db: Db, patient_id: UUID, from_s: int, to_s: int) -> None:
    """A refusal, or a lapse for a gap, may have been for want of just these samples."""
    own, newer = shirt_calibrations.c, shirt_calibrations.alias().c
    superseded = exists().where(
        newer.patient_id == patient_id, newer.created_at > own.created_at, newer.state != CalibrationState.REFUSED
    )
    theirs = update(shirt_calibrations).where(own.patient_id == patient_id)
    refused = theirs.where(
        own.state == CalibrationState.REFUSED,
        own.start < results.moment(to_s + CONTEXT_S, 0),
        own.end > results.moment(from_s, 0),
        ~superseded,
    )
    await db.execute(refused.values(state=CalibrationState.PENDING, refusal=None))
    at_the_gap = own.held_until_s.between(from_s - WINDOW_S, to_s + stillness.SPAN_S)
    lapsed = theirs.where(own.lapse == Lapse.GAP, at_the_gap, ~superseded)
    await db.execute(lapsed.values(state=CalibrationState.ACTIVE, lapse=None, lapsed_at=None, behind=True))
    reach_s = func.greatest(own.samples_until_s, to_s)
    active = theirs.where(own.state == CalibrationState.ACTIVE, own.held_until_s < to_s)
    await db.execute(active.values(behind=True, samples_until_s=reach_s))
