"""The data folder of `vitalward up`: its lock, its secrets, and how other commands reach its stack."""

import fcntl
import json
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.embedded.children import stop_together
from vitalward_services.embedded.postgres import start_postgres
from vitalward_services.provisioning import write_private
from vitalward_services.settings import Settings, SetupError
from vitalward_services.store.database import run_with_database

DATABASE_WITHIN_S = 180.0  # recovery after a crash can take a while
_SECRETS = ("database_password", "valkey_password", "mqtt_password", "secret_key")


def take_folder(folder: Path, cleanup: ExitStack) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = cleanup.enter_context((folder / "lock").open("w"))
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SetupError(f"another Vitalward is running in {folder}: stop it, or pass another --data-dir") from None
    except OSError as error:
        raise SetupError(f"cannot use {folder}: {error.strerror}: pass another --data-dir") from None
    for name in ("connection.json", "settings.json"):  # left by a stack that was killed
        (folder / name).unlink(missing_ok=True)


def is_running(folder: Path) -> bool:
    try:
        with (folder / "lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def kept_secrets(folder: Path) -> dict[str, Any]:
    """The passwords, the secret key and the ports. They are generated once, and never in place of lost ones."""
    path = folder / "secrets.json"
    way_out = "put back a copy of it, or restore a backup into a new folder"
    if not path.exists():
        if (folder / "postgres").exists() or (folder / "logs" / "api.log").exists():
            raise SetupError(f"{path} is missing, and holds the passwords and the secret key: {way_out}")
        keep_secrets(folder, {name: secrets.token_hex(32) for name in _SECRETS})
    try:
        kept = dict(json.loads(path.read_text()))
    except (ValueError, TypeError):
        raise SetupError(f"{path} is empty or damaged: {way_out}") from None
    if lost := [name for name in _SECRETS if not kept.get(name)]:
        raise SetupError(f"{path} has lost its {' and '.join(lost)}: {way_out}")
    return kept


def keep_secrets(folder: Path, kept: dict[str, Any]) -> None:
    write_private(folder / "secrets.json", json.dumps(kept))


def publish_settings(folder: Path, settings: dict[str, str], cleanup: ExitStack) -> None:
    """For other commands, while the stack runs."""
    for name, text in (("database-url", settings["database_url"]), ("settings.json", json.dumps(settings))):
        write_private(folder / name, text)
        cleanup.callback((folder / name).unlink, missing_ok=True)


def settings_of_running(folder: Path) -> Settings:
    """What the services of the stack in this folder were started with."""
    try:
        if is_running(folder):
            return Settings(**json.loads((folder / "settings.json").read_text()))
    except OSError:
        pass
    raise SetupError(f"no stack of yours is running in {folder}: start it with `vitalward up`")


@contextmanager
def database_alone(folder: Path, given: Settings) -> Iterator[Settings]:
    """The database and the secret key that `vitalward up` would use here, with no service running."""
    with ExitStack() as cleanup:
        take_folder(folder, cleanup)
        kept = kept_secrets(folder)
        values: dict[str, Any] = {"secret_key": kept["secret_key"]} | given.as_text()
        if given.database_url is None:
            server, values["database_url"] = start_postgres(folder.resolve(), kept["database_password"], cleanup)
            cleanup.callback(stop_together, [server])
            deadline = time.monotonic() + DATABASE_WITHIN_S
            while not _answers(Settings(**values)):
                if server.exit_code is not None or time.monotonic() > deadline:
                    raise SetupError(f"the database did not start; {server.log_path} ends:\n{server.last_words()}")
                time.sleep(0.1)
        yield Settings(**values)


def _answers(settings: Settings) -> bool:
    try:
        return run_with_database(settings, connects)
    except SetupError:
        return False


async def connects(engine: AsyncEngine) -> bool:
    async with engine.connect():
        return True
