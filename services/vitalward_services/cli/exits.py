"""How commands end: with one line for an error, and in good order for a signal."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

import typer

from vitalward_services.settings import SetupError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        try:
            command(*arguments, **options)
        except SetupError as error:
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(1) from None

    return run


@contextmanager
def until_stopped() -> Iterator[None]:
    """The first SIGINT or SIGTERM unwinds the block. Later ones are ignored, so that its clean-up completes."""

    def stop(*_: object) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in STOP_SIGNALS:
        signal.signal(number, stop)
    with suppress(KeyboardInterrupt):
        yield
