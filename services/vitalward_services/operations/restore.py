"""Fills an empty database from a backup and migrates it, all in one transaction."""

import zipfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

import asyncpg
from sqlalchemy import delete, exists, func, select, update
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.operations import catalogue
from vitalward_services.operations.backup_file import Manifest, Table
from vitalward_services.operations.identity import count_lost_logins
from vitalward_services.settings import SetupError
from vitalward_services.store import tables
from vitalward_services.store.database import Db, lock

_OTHER_SESSIONS = """
SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND usename = current_user
  AND backend_type = 'client backend' AND pid <> pg_backend_pid()
"""
_FOREIGN_KEYS = """
SELECT conrelid::regclass::text, quote_ident(conname), pg_get_constraintdef(oid) FROM pg_constraint
WHERE connamespace = current_schema()::regnamespace AND contype = 'f' AND conparentid = 0
"""
_ONLY_EMPTY = "A backup is restored only into an empty stack. Nothing was changed"


@dataclass(frozen=True)
class Restored:
    deliveries_waiting: int
    logins_lost: int


async def restore(
    engine: AsyncEngine,
    archive: zipfile.ZipFile,
    manifest: Manifest,
    *,
    secret_key: str | None,
    drill: bool,
    before_commit: Callable[[], None],
) -> Restored:
    async with engine.begin() as db:
        await lock(db, "migrations")
        driver = await catalogue.driver_of(db)
        await driver.execute(catalogue.FOR_COPYING)
        await _clear_if_empty(db, driver)
        await catalogue.migrate_to(db, manifest.revision)
        await _shape(driver, manifest.tables)
        async with _without_foreign_keys(driver):
            await _load(driver, archive, manifest)
        await catalogue.migrate_to(db, "head")
        waiting = await _make_ready_to_start(db, drill=drill)
        roots = [table.name for table in await catalogue.list_tables(driver) if not table.parent]
        await driver.execute(f"ANALYZE {', '.join(roots)}")
        restored = Restored(waiting, await count_lost_logins(db, secret_key) if secret_key else 0)
        before_commit()
    return restored


async def _clear_if_empty(db: Db, driver: asyncpg.Connection) -> None:
    """A stack that has merely been started has a schema and perhaps an admin, and counts as empty."""
    revision = await catalogue.revision_of(driver)
    if revision in catalogue.known_revisions():
        await _refuse_if_used(db, driver)
    elif revision or await catalogue.list_tables(driver):
        raise SetupError(f"this database belongs to another program, or to a newer Vitalward. {_ONLY_EMPTY}")
    else:
        return
    await catalogue.migrate_to(db, "head")  # so that its tables have the names that this release knows
    roots = [table.name for table in await catalogue.list_tables(driver) if not table.parent]
    if strange := [name for name in roots if name.strip('"') not in tables.metadata.tables]:
        raise SetupError(f"this database has tables that are not Vitalward's: {', '.join(strange)}. {_ONLY_EMPTY}")
    await driver.execute(f"DROP TABLE {', '.join([catalogue.REVISION_TABLE, *roots])}")


async def _refuse_if_used(db: Db, driver: asyncpg.Connection) -> None:
    for table in (tables.patients, tables.gateways, tables.teams, tables.webhooks):
        if await db.scalar(select(exists().select_from(table))):
            raise SetupError(f"this database has {table.name}. {_ONLY_EMPTY}")
    if await db.scalar(select(exists().where(tables.audit_log.c.patient_id.is_not(None)))):
        raise SetupError(f"this database has the audit log of erased patients. {_ONLY_EMPTY}")
    if sessions := await driver.fetchval(_OTHER_SESSIONS):
        raise SetupError(f"{sessions} other sessions use this database: stop ingest, the workers and the API first")


async def _shape(driver: asyncpg.Connection, wanted: list[Table]) -> None:
    """Migrations make the partitions that suit today. Replace them with those that the rows came from."""
    places = {(table.name, table.parent, table.bounds) for table in wanted}
    for table in await catalogue.list_tables(driver):
        if table.parent and (table.name, table.parent, table.bounds) not in places:
            await driver.execute(f"DROP TABLE IF EXISTS {table.name}")
    present = {table.name for table in await catalogue.list_tables(driver)}
    for table in wanted:
        if table.name not in present:
            columns = ", ".join(f"{name} {kind}" for name, kind in table.columns.items())
            statement = f"PARTITION OF {table.parent} {table.bounds}" if table.parent else f"({columns})"
            statement += f" PARTITION BY {table.partitioned_by}" if table.partitioned_by else ""
            statement += f" WITH ({', '.join(table.options)})" if table.options else ""
            await driver.execute(f"CREATE TABLE {table.name} {statement}")


@asynccontextmanager
async def _without_foreign_keys(driver: asyncpg.Connection) -> AsyncIterator[None]:
    """Tables can then be loaded in any order, and each key is checked once, at the end."""
    keys = await driver.fetch(_FOREIGN_KEYS)
    for table, name, _ in keys:
        await driver.execute(f"ALTER TABLE {table} DROP CONSTRAINT {name}")
    yield
    for table, name, definition in keys:
        await driver.execute(f"ALTER TABLE {table} ADD CONSTRAINT {name} {definition}")


async def _load(driver: asyncpg.Connection, archive: zipfile.ZipFile, manifest: Manifest) -> None:
    await driver.execute(f"TRUNCATE {', '.join(manifest.rows)}")  # of any rows that migrations put in
    for table in manifest.tables:
        if rows := manifest.rows.get(table.name):
            with archive.open(rows.member) as member:
                columns = [_unquoted(name) for name in table.columns]
                await driver.copy_to_table(_unquoted(table.name), source=member, columns=columns)
    await driver.executemany("SELECT setval(to_regclass($1), $2)", manifest.sequences.items())


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if name.startswith('"') else name


async def _make_ready_to_start(db: Db, *, drill: bool) -> int:
    """Gives the number of events that will still be delivered."""
    await db.execute(delete(tables.heartbeats))  # they were the other stack's
    webhooks, deliveries = tables.webhooks, tables.deliveries
    enabled = webhooks.c.disabled_at.is_(None)
    if drill:
        await db.execute(update(webhooks).where(enabled).values(disabled_at=func.now()))
        await db.execute(update(tables.users).values(email=None))  # or a drill would page the staff
    # They may never have arrived, so they go out under their old ids, but behind any new alarm.
    waiting = deliveries.c.next_attempt_at.is_not(None), deliveries.c.webhook_id == webhooks.c.id, enabled
    return (await db.execute(update(deliveries).where(*waiting).values(urgent=False))).rowcount
