"""The baseline for `capacity`: the `vitalward` command with one task and one transaction for each message.

Checks, analysis and schema are the product's own, so the difference is what batching and the kept context are worth.
"""

import asyncio
from collections.abc import Sequence
from uuid import UUID

from vitalward_services.cli import app
from vitalward_services.ingest import service as ingest
from vitalward_services.ingest.admission import Message
from vitalward_services.wakeups import EXPIRES_S, LIVE_TASK, LiveWaker
from vitalward_services.worker import service as worker
from vitalward_services.worker.live import turns


class PlainWaker(LiveWaker):
    def wake(self) -> None:
        self._app.send_task(LIVE_TASK, expires=EXPIRES_S)


class PlainIngest(ingest.Ingest):
    async def _store(self, batch: Sequence[Message], stopping: asyncio.Event) -> None:
        for message in batch:
            await super()._store([message], stopping)


class PlainAnalysis(turns.LiveAnalysis):
    _last = UUID(int=0)

    async def advance(self) -> None:
        """One patient, the next in line, whose last minute is read afresh."""
        async with self._engine.begin() as db:
            claimed = await self._claim(db, self._last) or await self._claim(db)
            if claimed:
                self._last = claimed[0].patient_id
                await self._serve(db, claimed)


if __name__ == "__main__":
    for module, name, plain in (
        (ingest, "LiveWaker", PlainWaker),
        (ingest, "Ingest", PlainIngest),
        (worker, "LiveAnalysis", PlainAnalysis),
        (turns, "PATIENTS_PER_COMMIT", 1),
    ):
        setattr(module, name, plain)
    app()
