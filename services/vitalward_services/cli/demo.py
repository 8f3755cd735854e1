"""`vitalward demo`."""

from pathlib import Path
from typing import Annotated

import typer

from vitalward_services.cli.exits import until_stopped


def demo(
    recording: Annotated[Path | None, typer.Option(help="Stream this WFDB, EDF or CSV file instead.")] = None,
    seconds: Annotated[
        int | None, typer.Option(min=1, max=86_400, help="When to end.", show_default="60, or the recording's length")
    ] = None,
    rate: Annotated[float | None, typer.Option(help="The sampling rate in Hz of a file that does not say.")] = None,
) -> None:
    """Watch simulated patients go through the whole system, up to a signed alert. Nothing is kept."""
    from vitalward_services.local import demo

    with until_stopped():
        demo.run(demo.recorded(recording, rate, seconds) if recording else demo.simulated(seconds or 60))
