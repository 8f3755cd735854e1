"""Monthly partitions. Beside them each table has `_earlier`, from before it was made, and `_later` for all else."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import structlog
from sqlalchemy import Table, text
from sqlalchemy.exc import DBAPIError

from vitalward_services.store import cycles, vitals
from vitalward_services.store.database import Db, to_us, try_lock
from vitalward_services.store.tables import blocks

log = structlog.get_logger()

KEYS = {blocks: "start_us", cycles.TABLE: "time", vitals.BLOCKS: "time", vitals.SUMS: "time"}
OPTIONS = {vitals.BLOCKS: "WITH (toast_tuple_target = 128)"}  # compress every array, not only until the row is 2 kB
MONTHS_AHEAD = 2
LOCK_WAIT = "200ms"  # live work queues behind a statement that waits for a table, as it may for all of a backup


async def add_partitions(db: Db) -> bool:
    """Make the partitions of this month and the next ones. Never leaves more to do at once."""
    if not await try_lock(db, "partitions"):
        return False
    this_month = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    for table in KEYS:
        present, month = await _months(db, table), this_month
        for _ in range(MONTHS_AHEAD + 1):
            if month not in present:
                async with _or_later(db):
                    await _add(db, table, month)
            month = _following(month)
    return False


async def drop_a_partition(db: Db, table: Table, before: datetime) -> bool:
    """Of the months that lie wholly before that time. After True, commit at once: live work waits for the table."""
    for month in await _months(db, table):
        if _following(month) <= before:
            async with _or_later(db):
                await db.execute(text(f"DROP TABLE {table.name}_{month:%Y_%m}"))
                return True
    return False


async def _add(db: Db, table: Table, month: datetime) -> None:
    name, key = f"{table.name}_{month:%Y_%m}", KEYS[table]
    first, end = (to_us(time) if key == "start_us" else f"'{time:%Y-%m-%d}Z'" for time in (month, _following(month)))
    for statement in (
        f"CREATE TABLE {name} (LIKE {table.name} INCLUDING ALL) {OPTIONS.get(table, '')}",
        f"WITH moved AS (DELETE FROM {table.name}_later WHERE {key} >= {first} AND {key} < {end} RETURNING *)"
        f" INSERT INTO {name} SELECT * FROM moved",
        f"ALTER TABLE {table.name} ATTACH PARTITION {name} FOR VALUES FROM ({first}) TO ({end})",
    ):
        await db.execute(text(statement))


async def _months(db: Db, table: Table) -> list[datetime]:
    children = text("SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = to_regclass(:name)")
    found = (re.search(r"_(\d{4})_(\d\d)$", name) for name in await db.scalars(children, {"name": table.name}))
    return [datetime(int(match[1]), int(match[2]), 1, tzinfo=UTC) for match in found if match]


def _following(month: datetime) -> datetime:
    return (month + timedelta(days=32)).replace(day=1)


@asynccontextmanager
async def _or_later(db: Db) -> AsyncIterator[None]:
    await db.execute(text(f"SET LOCAL lock_timeout = '{LOCK_WAIT}'"))
    try:
        async with db.begin_nested():
            yield
    except DBAPIError as error:
        log.warning("partition left for the next round", error=str(error.orig))
