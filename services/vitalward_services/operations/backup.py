"""Copies one snapshot of the database into a file. It only reads, so it makes no writer wait."""

import asyncio
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import asyncpg
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.operations import backup_file, catalogue
from vitalward_services.operations.backup_file import Identity, Manifest, Rows, Table
from vitalward_services.settings import Settings, SetupError
from vitalward_services.store.database import run_with_database

ATTEMPTS = 10
_SEQUENCES = """
SELECT quote_ident(sequencename), last_value FROM pg_sequences
WHERE schemaname = current_schema() AND last_value IS NOT NULL
"""


def back_up(settings: Settings, identity: Identity, path: Path, public_keys: Sequence[str] = ()) -> Manifest:
    with backup_file.writing(path, public_keys) as archive:
        manifest = run_with_database(settings, lambda engine: _copy(engine, identity, archive, path))
        archive.writestr(backup_file.MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


async def _copy(engine: AsyncEngine, identity: Identity, archive: zipfile.ZipFile, path: Path) -> Manifest:
    async with engine.connect() as db:
        driver = await catalogue.driver_of(db)
        try:
            tables = await _take_snapshot(driver)
            return Manifest(
                format=backup_file.FORMAT,
                release=version("vitalward"),
                revision=await catalogue.revision_of(driver) or "",
                taken_at=await driver.fetchval("SELECT now()"),
                tables=tables,
                sequences=dict(map(tuple, await driver.fetch(_SEQUENCES))),
                rows={
                    table.name: await _copy_table(driver, table, archive, f"tables/{number}-{table.name}.tsv", path)
                    for number, table in enumerate(tables)
                    if not table.partitioned_by
                },
                identity=identity,
            )
        finally:
            driver.terminate()
            await db.invalidate()


async def _take_snapshot(driver: asyncpg.Connection) -> list[Table]:
    """Locks come before the snapshot, or a table that is dropped or rewritten between the two would read as empty."""
    for _ in range(ATTEMPTS):
        if await catalogue.revision_of(driver) is None:
            raise SetupError("this database holds no Vitalward schema, so there is nothing to back up")
        names = [table.name for table in await catalogue.list_tables(driver)]
        await driver.execute(f"BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; {catalogue.FOR_COPYING}")
        with suppress(asyncpg.UndefinedTableError, asyncpg.DeadlockDetectedError):
            await driver.execute(f"LOCK {', '.join([catalogue.REVISION_TABLE, *names])} IN ACCESS SHARE MODE")
            tables = await catalogue.list_tables(driver)
            if [table.name for table in tables] == names:
                return tables
        await driver.execute("ROLLBACK")
        await asyncio.sleep(0.5)
    raise SetupError("the database's tables keep changing: wait for the migration to end, and back up again")


async def _copy_table(
    driver: asyncpg.Connection, table: Table, archive: zipfile.ZipFile, name: str, path: Path
) -> Rows:
    with archive.open(name, "w", force_zip64=True) as member:

        async def write(piece: bytes) -> None:
            with backup_file.write_errors(path):  # or a full disk would be blamed on the database
                member.write(piece)

        status = await driver.copy_from_query(f"SELECT {', '.join(table.columns)} FROM ONLY {table.name}", output=write)
        with backup_file.write_errors(path):
            member.close()
    return Rows(member=name, count=int(status.split()[-1]))
