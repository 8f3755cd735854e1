"""Asking the batch workers to look for nights, and to score them again."""

from collections.abc import Iterable
from datetime import timedelta
from enum import StrEnum
from uuid import UUID

from sqlalchemy import func
from sqlalchemy.dialects.postgresql import insert

from vitalward.wire import US_PER_S
from vitalward_services.store.database import Db
from vitalward_services.store.tables import night_requests

DAY_US = 86_400 * US_PER_S


class BoundsFrom(StrEnum):
    """What a night's start and end were taken from."""

    RECORDING = "recording"
    HEART_RATE = "heart_rate"
    CLOCK = "clock"
    CLINICIAN = "clinician"


async def request_nights(db: Db, changes: Iterable[tuple[UUID, int, int]], within: timedelta) -> None:
    """Note that each patient's data has changed between two times, in microseconds."""
    due_at = func.clock_timestamp() + within
    rows = [
        {"patient_id": patient_id, "day": from_us // DAY_US, "from_us": from_us, "to_us": to_us, "due_at": due_at}
        for patient_id, from_us, to_us in sorted(changes)
    ]
    if not rows:
        return
    new, old = insert(night_requests).values(rows), night_requests.c
    widened = {
        "from_us": func.least(old.from_us, new.excluded.from_us),
        "to_us": func.greatest(old.to_us, new.excluded.to_us),
        "due_at": func.least(old.due_at, new.excluded.due_at),
        "version": old.version + 1,
    }
    await db.execute(new.on_conflict_do_update(index_elements=["patient_id", "day"], set_=widened))
