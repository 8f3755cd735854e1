"""How every command ends when something is wrong: with one line that says what."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from vitalward_gateway.spool import SpoolError

log = logging.getLogger(__name__)


@contextmanager
def plain_errors(on_interrupt: str = "Stopped.") -> Iterator[None]:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", level=logging.INFO)
    logging.getLogger("httpx").setLevel(logging.WARNING)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except (ValueError, OSError, SpoolError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
    except ModuleNotFoundError as error:
        way_out = 'install the gateway with its extra `replay`, as in: pip install "./gateway[replay]"'
        typer.echo(f"error: this command needs {error.name}: {way_out}", err=True)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        log.info(on_interrupt)
        raise typer.Exit(130) from None
