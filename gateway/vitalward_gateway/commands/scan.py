"""`vitalward-gateway scan`."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from vitalward.wire.profiles import PROFILES
from vitalward_gateway.commands.exits import plain_errors
from vitalward_gateway.commands.options import ConfigFile
from vitalward_gateway.commands.pair import note_devices
from vitalward_gateway.config import Device, check_config, default_config_path, editing, read_config
from vitalward_gateway.server import LoginEndedError, ServerError, list_devices
from vitalward_gateway.sources.bluetooth.radio import Nearby, find_sensors
from vitalward_gateway.sources.bluetooth.sensors import SENSORS, SensorError
from vitalward_gateway.sources.serial.port import find_ports


def scan(
    again: Annotated[bool, typer.Option("--again", help="Also choose anew for sensors that are set up.")] = False,
    seconds: Annotated[float, typer.Option(min=0.1, max=120, help="How long to listen for Bluetooth.")] = 10,
    config_file: ConfigFile = None,
) -> None:
    """Find the sensors that are near or plugged in, and ask which is which."""
    path = config_file or default_config_path()
    with plain_errors():
        if not path.exists():
            _list_all(_listen(seconds), find_ports())
            typer.echo("To use them, first run: vitalward-gateway pair")
            return
        with editing(path) as document:
            try:
                note_devices(document, list_devices(read_config(path)).devices)
            except LoginEndedError:
                raise
            except ServerError as error:
                typer.echo(f"Going by the sensors that were known before, as the clinic did not answer: {error}.")
            devices = check_config(document, path).devices
            missing = _set_up(devices, document.get("devices", []), again, seconds)
            check_config(document, path)
    if missing or not devices:
        typer.echo(f"Not set up: {', '.join(missing)}." if missing else "The clinic has added no sensor yet.")
        raise typer.Exit(1)
    typer.echo("Every sensor is set up. If the gateway is not running yet, run: vitalward-gateway run")


def _set_up(devices: Sequence[Device], tables: Sequence[Any], again: bool, seconds: float) -> list[str]:
    """Gives the devices that are still without a sensor."""
    asked = [(d, table) for d, table in zip(devices, tables, strict=True) if again or not (d.bluetooth or d.serial)]
    nearby = _listen(seconds) if any(_by_radio(device) for device, _ in asked) else []
    missing = []
    for device, table in asked:
        taken = {
            str(other.get(key)).lower() for other in tables if other is not table for key in ("bluetooth", "serial")
        }
        if _by_radio(device):
            offered = {found.address: found.name for found in nearby if device.profile in found.profiles}
            what, advice = SENSORS[device.profile].title, SENSORS[device.profile].advice
        else:
            offered, what, advice = find_ports(), f"{device.profile} sensor", "Plug it in."
        chosen = _choose(what, {link: name for link, name in offered.items() if link.lower() not in taken}, advice)
        if chosen and _by_radio(device):
            table["bluetooth"] = chosen
        elif chosen:
            known = device.rate_hz or device.profile in PROFILES
            rate_hz = device.line_rate_hz if known else typer.prompt("How many lines does it send a second", type=float)
            table.update(serial=chosen, baud=device.baud, rate_hz=round(rate_hz, 4), columns=list(device.line_columns))
        elif not (device.bluetooth or device.serial):
            missing.append(device.label)
    return missing


def _by_radio(device: Device) -> bool:
    return device.profile in SENSORS and not device.serial


def _listen(seconds: float) -> list[Nearby]:
    typer.echo(f"Listening for Bluetooth sensors for {seconds:g} seconds...")
    try:
        return asyncio.run(find_sensors(seconds))
    except SensorError as error:
        typer.echo(f"No Bluetooth sensor can be found: {error}.")
        return []


def _choose(what: str, offered: Mapping[str, str], advice: str) -> str | None:
    """It asks even when there is only one, which could be a neighbour's."""
    if not offered:
        typer.echo(f"No {what} was found. {advice} Then run this again.")
        return None
    typer.echo(f"Which of these is the patient's {what}? Compare with what is printed on it.")
    numbered = {str(number): link for number, link in enumerate(offered, 1)}
    for number, link in numbered.items():
        typer.echo(f"  {number}. {offered[link]} ({link})")
    while (answer := typer.prompt("Type its number, or 0 for none").strip(" .")) not in ("0", *numbered):
        pass
    return numbered.get(answer)


def _list_all(nearby: Sequence[Nearby], ports: Mapping[str, str]) -> None:
    lines = [f"{found.name} ({found.address}): {', '.join(found.profiles)}" for found in nearby]
    lines += [f"{description} ({port}): a serial port" for port, description in ports.items()]
    typer.echo("\n".join(lines) or "No sensor was found.")
