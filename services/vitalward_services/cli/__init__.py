"""The `vitalward` command. Each subcommand imports what it needs when it runs, so that all of them start quickly."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from vitalward_services.cli import admin, analyze, bench, compare, demo, operations, parts, up
from vitalward_services.cli.exits import plain_errors

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(version("vitalward"))
        raise typer.Exit


@app.callback()
def main(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show it.")] = False,
) -> None:
    """Watch the heart, breathing and sleep of patients at home. Not a certified medical device."""


_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Use": (demo.demo, up.up, analyze.analyze, compare.compare, bench.bench),
    "Run one part": (parts.ingest, parts.worker, parts.api),
    "Look after a deployment": (admin.migrate, admin.create_admin, admin.provision, admin.alive),
    "Check and back up": (operations.doctor, operations.backup, operations.restore),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(plain_errors(command))
app.command(hidden=True)(plain_errors(parts.mqtt_broker))
