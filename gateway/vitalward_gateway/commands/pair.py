"""`vitalward-gateway pair`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import tomlkit
import typer

from vitalward.wire.profiles import TYPED_PROFILE
from vitalward_gateway.commands.exits import plain_errors
from vitalward_gateway.commands.options import ConfigFile
from vitalward_gateway.config import default_config_path, editing
from vitalward_gateway.server import ListedDevice, Pairing, is_loopback, server_url, split_link, trade_code


def pair(
    link: Annotated[list[str] | None, typer.Argument(help="The link or the code from the clinic.")] = None,
    server: Annotated[str | None, typer.Option(help="The clinic's address, if you have only the code.")] = None,
    ca_file: Annotated[Path | None, typer.Option(help="The clinic's own certificate authority, if it has one.")] = None,
    config_file: ConfigFile = None,
) -> None:
    """Connect this computer to the clinic, with a code that works once."""
    path = config_file or default_config_path()
    with plain_errors(), editing(path) as document:
        earlier = dict(document.get("gateway", {}))
        linked, code = split_link(" ".join(link) if link else typer.prompt("The link or the code from the clinic"))
        url = server_url(server or linked or earlier.get("server") or typer.prompt("The clinic's address"))
        ca_file = (
            ca_file.resolve() if ca_file else earlier.get("ca_file") and path.absolute().parent / earlier["ca_file"]
        )
        pairing = trade_code(url, code, ca_file)
        if earlier.get("id", str(pairing.id)) != str(pairing.id):
            _set_aside(document, path, earlier["id"])
        _note_login(document, pairing, url, ca_file)
        note_devices(document, pairing.devices)
    typer.echo(f"This computer is now paired, as {pairing.name!r}. Its settings are in {path}.")
    if not (pairing.mqtt.tls and url.startswith("https:")) and not is_loopback(urlsplit(url).hostname or ""):
        typer.echo("The connection to the clinic is not encrypted. Tell the clinic, unless this is a trial.")
    if pairing.devices:
        typer.echo("Next, put the sensors on or plug them in, and run: vitalward-gateway scan")
    else:
        typer.echo("The clinic has added no sensor yet. When it has, run: vitalward-gateway scan")


def note_devices(document: tomlkit.TOMLDocument, listed: Sequence[ListedDevice]) -> None:
    """Make the file's devices those that the server lists. One that stays keeps its settings."""
    tables = document.setdefault("devices", tomlkit.aot())
    wanted = {str(device.id): device for device in listed if device.profile != TYPED_PROFILE}
    for index in reversed(range(len(tables))):
        if wanted.pop(tables[index].get("id"), None) is None:
            del tables[index]
    for key, device in wanted.items():
        tables.append({"id": key, "profile": device.profile, "channels": list(device.channels)})


def _note_login(document: tomlkit.TOMLDocument, pairing: Pairing, url: str, ca_file: Path | None) -> None:
    gateway = document.setdefault("gateway", tomlkit.table())
    gateway.update(id=str(pairing.id), name=pairing.name, server=url)
    if ca_file:
        gateway["ca_file"] = str(ca_file)
    broker, api_host = pairing.mqtt.model_dump(exclude_none=True), urlsplit(url).hostname or ""
    if is_loopback(broker["host"]) and not is_loopback(api_host):
        broker["host"] = api_host  # a server that was not told its public name means its own machine
    table = document.setdefault("broker", tomlkit.table())
    table.pop("ca_certificate", None)  # an earlier server's
    table.update(broker)


def _set_aside(document: tomlkit.TOMLDocument, path: Path, earlier_id: str) -> None:
    """Only the earlier login can send what its spool still holds, and the new one would have it refused."""
    kept = path.with_name(f"{path.stem}-{earlier_id[:8]}.toml")
    kept.touch(mode=0o600)
    kept.write_text(tomlkit.dumps(document), "utf-8")
    document["gateway"].pop("spool", None)
    typer.echo(f"It was another gateway before. To send what is left of that: vitalward-gateway flush --config {kept}")
