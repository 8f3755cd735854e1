"""`vitalward up`."""

import shlex
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from vitalward_services.cli.exits import until_stopped
from vitalward_services.settings import load_settings


def up(
    data_dir: Annotated[Path, typer.Option(help="Holds the database, the secrets and the logs.")] = Path(
        "vitalward-data"
    ),
) -> None:
    """Run everything on this machine: PostgreSQL, Valkey, an MQTT broker and the services."""
    from vitalward_services.embedded.stack import Stack

    typer.echo(f"Starting in {data_dir} ...")
    with until_stopped(), Stack(data_dir, load_settings()) as stack:
        typer.echo(f"Ready at {stack.api_url}, with the API's page at /docs. Ctrl-C stops everything.")
        typer.echo(f"An admin's token is in {data_dir / 'connection.json'}. For a login to the web page, run")
        typer.echo(f"  vitalward create-admin 'Your name' --login you --data-dir {shlex.quote(str(data_dir))}")
        while True:
            time.sleep(0.2)
            for child in stack.keep_running():
                with suppress(OSError):  # our own output may go to a full disk
                    typer.echo(f"{child.name} had stopped, and was started again: see {child.log_path}", err=True)
