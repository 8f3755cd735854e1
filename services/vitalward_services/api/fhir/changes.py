"""`_lastUpdated`, so that a client who follows it misses nothing."""

import asyncio
import time
from datetime import datetime

from sqlalchemy import text

from vitalward_services.store.database import Db

WAITS_S = 1.0
_UNFINISHED = text("""
SELECT count(*), min(xact_start) FILTER (WHERE backend_xid IS NOT NULL) FROM pg_stat_activity
WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid() AND xact_start < :now
""")


async def complete_until(db: Db) -> datetime:
    """A time before which every change has been committed. Those of a transaction still under way come later."""
    now: datetime = (await db.execute(text("SELECT clock_timestamp()"))).scalar_one()
    deadline = time.monotonic() + WAITS_S
    while True:
        await db.execute(text("SELECT pg_stat_clear_snapshot()"))
        count, writing_since = (await db.execute(_UNFINISHED, {"now": now})).one()
        if not count or time.monotonic() > deadline:
            return writing_since or now
        await asyncio.sleep(0.05)
