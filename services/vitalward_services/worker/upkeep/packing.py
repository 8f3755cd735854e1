"""Packs vitals once the five minutes of their block are over."""

from datetime import UTC, datetime, timedelta
from uuid import UUID

from vitalward_services.store import vitals
from vitalward_services.store.database import Db, batch_lock, try_lock

ROWS_PER_COMMIT = 40_000
PATIENTS_PER_COMMIT = 200  # each takes a lock
SETTLED = timedelta(seconds=20)  # a block that is packed too early is merely written twice
WRONG_CLOCK = timedelta(minutes=5)  # what is further ahead is not waited for


class Packing:
    def __init__(self) -> None:
        self._waiting: dict[UUID, int] = {}  # rows of each patient. Finding them reads the table, so once for a pass.

    async def pack_some(self, db: Db) -> bool:
        """True until the pass is over. A patient whom another worker has is left for the next."""
        now = datetime.now(UTC)
        under_way = (vitals.block_of(now - SETTLED), now + WRONG_CLOCK)
        self._waiting = self._waiting or await vitals.count_unpacked(db, but_for=under_way)
        claimed: list[UUID] = []
        rows = 0
        while self._waiting and rows < ROWS_PER_COMMIT and len(claimed) < PATIENTS_PER_COMMIT:
            patient_id, count = self._waiting.popitem()
            if await try_lock(db, batch_lock(patient_id)):
                claimed.append(patient_id)
                rows += count
        if claimed:
            await vitals.pack(db, claimed, but_for=under_way)
        return bool(self._waiting)
