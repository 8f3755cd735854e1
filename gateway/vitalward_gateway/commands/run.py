"""`vitalward-gateway run` and `status`."""

import asyncio
import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import typer

from vitalward.wire.gateway_status import MAX_DEVICES
from vitalward_gateway.commands.exits import plain_errors
from vitalward_gateway.commands.options import ConfigFile
from vitalward_gateway.config import default_config_path, read_config
from vitalward_gateway.spool import Spool
from vitalward_gateway.station import run_station
from vitalward_gateway.status import ask, describe, describe_waiting

log = logging.getLogger(__name__)


def run(config_file: ConfigFile = None) -> None:
    """Read the sensors and send their data, until it is stopped."""
    path = config_file or default_config_path()
    with plain_errors():
        if os.name == "posix" and path.exists() and path.stat().st_mode & 0o077:
            log.warning("Other users of this computer can read the gateway's password: run `chmod 600 %s`.", path)
        with suppress(TimeoutError):  # what listens there now may be any program
            if ask(read_config(path).spool_folder):
                raise ValueError("the gateway is running already: `vitalward-gateway status` shows how it is")
        asyncio.run(_until_stopped(path))
    log.info("Stopped. What has not been sent is kept, and goes up on the next run.")


def status(config_file: ConfigFile = None) -> None:
    """Say whether the sensors work and their data gets through. It ends with status 1 if not."""
    with plain_errors():
        config = read_config(config_file or default_config_path())
        if snapshot := ask(config.spool_folder):
            lines = list(describe(snapshot))
        else:
            lines = [(False, "The gateway is NOT running. Start it with: vitalward-gateway run")]
            if config.spool_folder.is_dir():
                with closing(Spool(config.spool_folder)) as spool:
                    lines += [(True, waiting)] if (waiting := describe_waiting(spool.depth())) else []
    for well, words in lines:
        typer.secho(words, fg=None if well else "red")
    raise typer.Exit(0 if all(well for well, _ in lines) else 1)


async def _until_stopped(path: Path) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    loop.set_default_executor(ThreadPoolExecutor(MAX_DEVICES))  # each serial port keeps a thread
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))  # Windows' loop takes no signals
    try:
        await run_station(path, stopping)
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
