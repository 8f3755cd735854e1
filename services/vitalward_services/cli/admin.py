"""The commands that set up and check a deployment."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from vitalward_services.settings import SetupError, load_settings

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncEngine


def migrate() -> None:
    """Create the database's schema, or bring it up to date."""
    from vitalward_services.store import database

    database.run_with_database(load_settings(), database.migrate)
    typer.echo("The schema is up to date.")


def create_admin(
    name: Annotated[str, typer.Argument(help="Whose account it is.")],
    login: Annotated[str | None, typer.Option(help="For the web page. The password is asked for, or piped in.")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="Of a running `vitalward up`, to use its database.")] = None,
) -> None:
    """Add an admin, and print their token. With a login that exists, set its password and revoke its tokens."""
    from vitalward_services.embedded.folder import settings_of_running
    from vitalward_services.store import credentials
    from vitalward_services.store.database import run_with_database

    settings = settings_of_running(data_dir) if data_dir else load_settings()
    settings.secret("database_url")
    password = None
    if login is not None:
        try:
            login, password = credentials.checked_login(login), credentials.checked_password(_read_password())
        except ValueError as error:
            raise SetupError(str(error)) from None

    async def create(engine: "AsyncEngine") -> str:
        async with engine.begin() as db:
            return await credentials.create_admin(db, name, login, password)

    typer.echo(run_with_database(settings, create))


def _read_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def provision(folder: Annotated[Path, typer.Argument(help="Gets a subfolder for each container.")]) -> None:
    """Generate the secrets of the compose stack, and a certificate for VITALWARD_MQTT_PUBLIC_HOST."""
    from vitalward_services import provisioning

    try:
        provisioning.provision(folder, load_settings().mqtt_public_host or "localhost")
    except OSError as error:
        raise SetupError(f"cannot write {error.filename}: {error.strerror}") from None
    typer.echo(f"The secrets in {folder} are complete.")


def alive(part: Annotated[Literal["ingest", "live", "batch"], typer.Argument()]) -> None:
    """Fail unless that part, on this host, has done its work in the last minute. For container health checks."""
    from vitalward_services.store import heartbeats
    from vitalward_services.store.database import run_with_database

    async def look(engine: "AsyncEngine") -> bool:
        async with engine.connect() as db:
            return part in await heartbeats.alive(db, on_this_host=True)

    if not run_with_database(load_settings(), look):
        raise SetupError(f"{part} has shown no life on this host in the last minute")
