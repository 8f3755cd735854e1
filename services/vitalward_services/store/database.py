"""Connections, migrations and the conversion of times."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar
from uuid import UUID

import asyncpg
from pydantic_core import from_json, to_json
from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    Select,
    Table,
    TableValuedAlias,
    any_,
    bindparam,
    column,
    event,
    func,
    select,
)
from sqlalchemy.dialects.postgresql import JSONB, Insert, insert
from sqlalchemy.engine import AdaptedConnection, ExceptionContext
from sqlalchemy.exc import DBAPIError, InvalidatePoolError
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine
from sqlalchemy.types import TypeEngine

from vitalward_services.settings import Settings, SetupError
from vitalward_services.store.database_url import connection_arguments

Db = AsyncConnection
Result = TypeVar("Result")

# What a database that is down, starting or cut off raises.
UNAVAILABLE = (OSError, DBAPIError, asyncpg.PostgresError, asyncpg.InterfaceError)

# SQLSTATEs that no statement is to blame for: connection, read-only server, resources, shutdown, the file system.
_SERVER_AT_FAULT = ("08", "25006", "53", "57", "58")
_DISK_FULL = "53100"

HUNG_AFTER_S, LONGEST_PROMPT_S = 10, 60
# Limits on our own side, as PostgreSQL's are of no use when its reply is lost, or when it hangs itself.
CONNECT_WITHIN_S = 5.0  # also for the check of a pooled connection
PROMPT_REPLY_WITHIN_S = HUNG_AFTER_S + 2.0  # outlasts the wait for a hung replica's lock
REPLY_WITHIN_S = 60.0
_END_IF_HUNG = dict.fromkeys(("idle_in_transaction_session_timeout", "tcp_user_timeout"), f"{HUNG_AFTER_S}s")
_NOTICE_A_LOST_HOST = {"tcp_keepalives_idle": "15", "tcp_keepalives_interval": "5", "tcp_keepalives_count": "3"}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_us(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def from_us(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


def is_disk_full(error: BaseException) -> bool:
    return _sqlstate(error) == _DISK_FULL


def is_outage(error: BaseException) -> bool:
    """Whether the same statements may well succeed later."""
    lost = isinstance(error, OSError) or (isinstance(error, DBAPIError) and error.connection_invalidated)
    return lost or _sqlstate(error).startswith(_SERVER_AT_FAULT)


def _sqlstate(error: BaseException) -> str:
    return getattr(getattr(error, "orig", error), "sqlstate", None) or ""


def open_database(
    settings: Settings,
    pool_size: int = 4,
    *,
    ping: bool = True,
    prompt: bool = False,
    reply_within_s: float | None = REPLY_WITHIN_S,
) -> AsyncEngine:
    """A loop that tries again by itself can spare the `ping`, which costs more than a small query.

    PostgreSQL ends a `prompt` transaction that is silent for HUNG_AFTER_S, so that a replica can have its locks.
    A reply that does not come in time raises TimeoutError, and sooner on a `prompt` connection.
    """
    arguments = connection_arguments(settings.secret("database_url"))
    options = {"jit": "off"} | _NOTICE_A_LOST_HOST | (_END_IF_HUNG if prompt else {})
    patience_s = PROMPT_REPLY_WITHIN_S if prompt else reply_within_s

    async def connect() -> Any:
        connection = await asyncpg.connect(**arguments, timeout=CONNECT_WITHIN_S, command_timeout=patience_s)
        own = dict(options)
        if prompt and connection.get_server_version().major >= 17:  # a hang in mid-statement does not count as idle
            own["transaction_timeout"] = f"{LONGEST_PROMPT_S}s"
        # Set now, as a pooler refuses them at the start of a connection.
        statements = "".join(f"SET {name} = '{value}';" for name, value in own.items())
        await connection.execute(statements, timeout=CONNECT_WITHIN_S)
        return connection

    engine = create_async_engine(
        "postgresql+asyncpg://",
        async_creator=connect,
        pool_size=pool_size,
        max_overflow=0,  # those would be closed after each burst, and a new one costs PostgreSQL many queries' work
        json_serializer=lambda value: to_json(value).decode(),  # several times as quick as the standard library's
        json_deserializer=from_json,
        hide_parameters=True,  # errors are logged, and parameters hold patients' names
    )
    event.listen(engine.sync_engine, "handle_error", _distrust_pool_after_timeout)
    if ping:
        event.listen(engine.sync_engine, "checkout", _ping)
    return engine


def _distrust_pool_after_timeout(context: ExceptionContext) -> None:
    """What has cut off one connection may have cut off all, and each would take as long to find out."""
    if isinstance(context.original_exception, TimeoutError):
        context.is_disconnect = context.invalidate_pool_on_disconnect = True


def _ping(connection: AdaptedConnection, *_: object) -> None:
    """SQLAlchemy's own would wait as long as for any statement."""
    try:
        connection.run_async(lambda driver: driver.execute("SELECT 1", timeout=CONNECT_WITHIN_S))
    except (*UNAVAILABLE, asyncpg.InternalClientError) as error:
        raise InvalidatePoolError from error


def run_with_database(settings: Settings, work: Callable[[AsyncEngine], Awaitable[Result]]) -> Result:
    """For a command that does one thing and ends."""

    async def run() -> Result:
        engine = open_database(settings, reply_within_s=None)  # a migration or a backup takes as long as it takes
        try:
            return await work(engine)
        except UNAVAILABLE as error:
            raise SetupError(f"the database cannot be used: {getattr(error, 'orig', error)}") from None
        finally:
            await engine.dispose()

    return asyncio.run(run())


def insert_many(table: Table, rows: Sequence[Mapping[str, Any]]) -> Insert:
    """An insert that sends each column as one array: a single statement and a single plan for any number of rows."""
    names = tuple(rows[0])
    return _insert_into(table).from_select(names, _unnesting(table, names).params(_as_arrays(rows)))


async def upsert(db: Db, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """A row whose key is there replaces those columns that it has."""
    if rows:
        await db.execute(_upsert_into(table, tuple(rows[0])), _as_arrays(rows))


# Building a statement costs SQLAlchemy more than sending a hundred rows, so what is the same each time is kept.


@cache
def _insert_into(table: Table) -> Insert:
    new = insert(table)
    new.excluded.keys()  # made on first use, and then shared by the copies
    return new


@cache
def _upsert_into(table: Table, names: tuple[str, ...]) -> Insert:
    new = insert(table).from_select(names, _unnesting(table, names))
    revised = {name: new.excluded[name] for name in names if not table.c[name].primary_key}
    return new.on_conflict_do_update(index_elements=list(table.primary_key), set_=revised)


@cache
def _unnesting(table: Table, names: tuple[str, ...]) -> Select[*tuple[Any, ...]]:
    def each(name: str, kind: TypeEngine[Any]) -> ColumnElement[Any]:
        if isinstance(kind, JSONB) and not kind.none_as_null:  # one document is encoded far quicker than many
            return func.jsonb_array_elements(bindparam(f"each_{name}", type_=kind))
        return func.unnest(bindparam(f"each_{name}", type_=_array_of(kind)))

    return select(*(each(name, table.c[name].type) for name in names))


@lru_cache  # bounded, as a caller may make its types anew each time
def _array_of(kind: TypeEngine[Any]) -> ARRAY[Any]:
    return ARRAY(kind, dimensions=1)


def _as_arrays(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {f"each_{name}": [row[name] for row in rows] for name in rows[0]}


def rows_of(rows: Sequence[Sequence[Any]], **types: TypeEngine[Any]) -> TableValuedAlias:
    """These rows as a table to select from, sent as one array for each named column."""
    columns = zip(zip(*rows, strict=True), types.values(), strict=True)
    arrays = [bindparam(None, list(values), _array_of(kind)) for values, kind in columns]
    return func.unnest(*arrays).table_valued(*(column(name, kind) for name, kind in types.items())).render_derived()


def among(key: ColumnElement[Any], values: Sequence[Any]) -> ColumnElement[bool]:
    """Like `in_`, but one parameter and one plan for any number of values."""
    return key == any_(bindparam(None, list(values), _array_of(key.type)))


def batch_lock(patient_id: UUID) -> str:
    """The name of the lock that a batch worker holds on a patient, and that an erasure waits for."""
    return f"batch {patient_id}"


async def try_lock(db: Db, name: str) -> bool:
    """Take a named lock until the transaction ends, unless another replica holds it."""
    return bool(await db.scalar(select(func.pg_try_advisory_xact_lock(func.hashtextextended(name, 0)))))


async def lock_longest_due(db: Db, requests: Table) -> UUID | None:
    """Take the `batch_lock` of the patient whose request has been due longest, of those that no other worker has."""
    asked = requests.c
    due = select(asked.patient_id).where(asked.due_at <= func.now()).order_by(asked.due_at).limit(200)
    patient_ids: dict[UUID, None] = dict.fromkeys(await db.scalars(due))
    for patient_id in patient_ids:
        if await try_lock(db, batch_lock(patient_id)):
            return patient_id
    return None


async def lock(db: Db, name: str) -> None:
    """Take a named lock until the transaction ends, waiting for it if need be."""
    await db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(name, 0))))


async def be_prompt(db: Db) -> None:
    """Have PostgreSQL end this transaction if it falls silent from here on. For before a lock that alarms need."""
    await db.execute(select(*(func.set_config(name, value, True) for name, value in _END_IF_HUNG.items())))


def migrations_folder() -> Path:
    in_wheel = Path(__file__).parent / "migrations"
    return in_wheel if in_wheel.is_dir() else Path(__file__).parents[3] / "migrations"


async def migrate(engine: AsyncEngine) -> None:
    """Bring the schema up to date in one transaction. Safe to run twice, also at the same time."""
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    def upgrade(connection: Connection) -> None:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise SetupError(f"the database may be from a newer Vitalward, so upgrade this one: {error}") from None

    async with engine.begin() as db:
        await lock(db, "migrations")
        await db.run_sync(upgrade)
