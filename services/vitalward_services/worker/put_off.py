"""The vitals that a live worker has put off: HRV before it has seen five minutes, and rates while it was behind."""

from collections.abc import Sequence

import structlog
from sqlalchemy import delete, select

from vitalward.heart.recent_beats import NEEDED_S, RecentBeats
from vitalward.monitoring import monitor
from vitalward.monitoring.observation import observe, vitals_of
from vitalward.signals import Signal
from vitalward.vocabulary import Vital
from vitalward.wire import US_PER_S
from vitalward_services.store import vitals
from vitalward_services.store.database import Db, batch_lock, try_lock
from vitalward_services.store.samples import load_signals
from vitalward_services.store.tables import vital_requests
from vitalward_services.worker import results

log = structlog.get_logger()

PATIENTS_PER_COMMIT = 20
SPAN_S = 600  # of one patient's requests, read at once


async def serve_requests(db: Db) -> bool:
    """Answer the oldest requests of a few patients. False if there were none."""
    asked = vital_requests.c
    oldest = (await db.execute(select(vital_requests).order_by(asked.time_s).limit(PATIENTS_PER_COMMIT))).all()
    served, rows = False, []
    for patient_id, first_s in oldest:
        if not await try_lock(db, batch_lock(patient_id)):
            continue
        taken = delete(vital_requests).where(asked.patient_id == patient_id, asked.time_s < first_s + SPAN_S)
        if not (times_s := sorted(await db.scalars(taken.returning(asked.time_s)))):
            continue
        served, origin_s = True, results.origin_before(first_s)
        from_s = min(at_s - (NEEDED_S if _is_variability(at_s) else monitor.LONGEST_WINDOW_S) for at_s in times_s)
        signals = await load_signals(db, patient_id, from_s * US_PER_S, times_s[-1] * US_PER_S, origin_s * US_PER_S)
        try:
            found = _measure(signals, [time_s - origin_s for time_s in times_s])
        except Exception:
            log.exception("vitals that were put off have failed", patient_id=patient_id)
        else:
            rows.append(vitals.Measured(patient_id, origin_s, found))
    await vitals.write(db, rows)
    return served


def _is_variability(time_s: int) -> bool:
    return time_s % monitor.VARIABILITY_EVERY_S == 0  # the rates of a whole minute are never put off


def _measure(signals: Sequence[Signal], times_s: list[int]) -> list[Vital]:
    beats, found = RecentBeats(), []
    for time_s in times_s:
        worn = [signal for signal in signals if signal.index_at(time_s) > 0]
        found += beats.variability(worn, time_s) if _is_variability(time_s) else vitals_of(observe(worn, time_s, {}))
    return found
