"""Signs of life from the parts that serve no HTTP. Each is written when real work completes."""

import socket
from datetime import datetime, timedelta
from enum import StrEnum

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert

from vitalward_services.store.database import Db
from vitalward_services.store.tables import heartbeats

BEAT_EVERY_S = 5.0
ALIVE_WITHIN = timedelta(seconds=60)  # above the longest single piece of batch work


class Part(StrEnum):
    INGEST = "ingest"
    LIVE = "live"
    BATCH = "batch"


async def beat(db: Db, part: Part) -> None:
    row = insert(heartbeats).values(part=part, host=socket.gethostname(), seen_at=func.now())
    await db.execute(row.on_conflict_do_update(index_elements=["part", "host"], set_={"seen_at": func.now()}))


async def alive(db: Db, *, since: datetime | None = None, on_this_host: bool = False) -> set[Part]:
    query = select(heartbeats.c.part).where(heartbeats.c.seen_at > (since or func.now() - ALIVE_WITHIN))
    if on_this_host:
        query = query.where(heartbeats.c.host == socket.gethostname())
    return set(map(Part, await db.scalars(query)))
