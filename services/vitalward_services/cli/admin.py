"""The commands that set up and check a deployment."""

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


def create_admin(name: Annotated[str, typer.Argument(help="Whose account it is.")]) -> None:
    """Add an admin, and print their token."""
    from vitalward_services.store import credentials
    from vitalward_services.store.database import run_with_database

    async def create(engine: "AsyncEngine") -> str:
        async with engine.begin() as db:
            return await credentials.create_admin(db, name)

    typer.echo(run_with_database(load_settings(), create))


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
