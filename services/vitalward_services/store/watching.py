"""Is the server watching, and if not, why? The one judgement behind every light that says so.

It only reads, so it tells the truth on a full disk too.
"""

from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Select, exists, func, select
from sqlalchemy.exc import DBAPIError

from vitalward_services.store import heartbeats
from vitalward_services.store.database import Db, is_disk_full
from vitalward_services.store.heartbeats import Part
from vitalward_services.store.state import STALLED_AFTER_S
from vitalward_services.store.tables import live_spans

_LEAST_MEMORY = select(func.set_config("work_mem", "64kB", True))
_MORE_THAN_FITS_IN_IT = select(func.count()).select_from(func.generate_series(1, 5000))


class Fault(StrEnum):
    """Why alarms may not arrive. A cause comes before the faults that follow from it."""

    DISK_FULL = "disk_full"
    NOT_STORING = "not_storing"  # ingest, or the MQTT broker
    NOT_ANALYSING = "not_analysing"  # the live workers, or the task broker
    NOT_ALERTING = "not_alerting"  # the API's duties
    ANALYSIS_LATE = "analysis_late"


_WITHOUT = {Part.INGEST: Fault.NOT_STORING, Part.LIVE: Fault.NOT_ANALYSING, Part.API: Fault.NOT_ALERTING}


@dataclass(frozen=True)
class Verdict:
    faults: list[Fault]  # none while the server is watching
    silences_s: dict[Part, float]

    def works(self, part: Part) -> bool:
        return self.silences_s[part] <= part.overdue_after_s


async def judge(db: Db, patient_ids: Select[*tuple[Any, ...]] | None = None) -> Verdict:
    """For everyone, or for these patients: analysis can be late for some and not for others."""
    silences_s = await heartbeats.silences_s(db)
    late = exists().where(live_spans.c.created_at < func.clock_timestamp() - timedelta(seconds=STALLED_AFTER_S))
    if patient_ids is not None:
        late = late.where(live_spans.c.patient_id.in_(patient_ids))
    found = {fault: silences_s[part] > part.overdue_after_s for part, fault in _WITHOUT.items()}
    found |= {Fault.DISK_FULL: await _disk_is_full(db), Fault.ANALYSIS_LATE: bool(await db.scalar(select(late)))}
    return Verdict([fault for fault in Fault if found[fault]], silences_s)


async def _disk_is_full(db: Db) -> bool:
    """Has PostgreSQL write a small temporary file. A row would prove nothing, as it can reuse its table's space."""
    trial = await db.begin_nested()
    full = False
    try:
        await db.execute(_LEAST_MEMORY)
        await db.execute(_MORE_THAN_FITS_IN_IT)
    except DBAPIError as error:
        if not (full := is_disk_full(error)):
            raise
    await trial.rollback()  # which also puts work_mem back
    return full
