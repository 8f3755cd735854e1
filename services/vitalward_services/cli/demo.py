"""`vitalward demo`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vitalward_services.cli.exits import until_stopped
from vitalward_services.cli.file_flags import FORMATS, Decimal, Kinds, Rate, Units, printable, warnings_as_lines
from vitalward_services.settings import SetupError

if TYPE_CHECKING:
    from vitalward.readers import Options
    from vitalward_services.demo.run import Script

LONGEST_S = 86_400


def demo(
    recording: Annotated[Path | None, typer.Option(help=f"Stream this file instead: {FORMATS}.")] = None,
    seconds: Annotated[
        int | None,
        typer.Option(min=1, max=LONGEST_S, help="When to end.", show_default="60, or the recording's length"),
    ] = None,
    rate: Rate = None,
    kind: Kinds = None,
    unit: Units = None,
    decimal: Decimal = None,
) -> None:
    """Watch simulated patients go through the whole system, up to a signed alert. Nothing is kept."""
    from vitalward.readers import Options
    from vitalward_services.demo import run as demo

    with until_stopped():
        script = demo.simulated(seconds or 60)
        if recording:
            try:
                script = replaying(recording, Options.of_flags(rate, kind, unit, decimal), seconds)
            except ValueError as error:
                raise SetupError(printable(str(error))) from None
        demo.run(script)


def replaying(path: Path, options: "Options", seconds: int | None) -> "Script":
    """One patient, whose gateway sends every channel that is analysed."""
    from vitalward.readers import read_for_analysis
    from vitalward.signals import SignalKind
    from vitalward.wire import MAX_CHANNELS
    from vitalward.wire.profiles import CUSTOM_PROFILE
    from vitalward_services.demo.run import Part, Script

    with warnings_as_lines():
        signals = [signal for signal in read_for_analysis(path, options).signals if signal.kind is not SignalKind.OTHER]
    seconds = min(seconds or LONGEST_S, math.ceil(max(signal.end_s for signal in signals)))
    # Numbered, because a file's own names can be longer or odder than a device's may be.
    channels = {f"{signal.kind}{number}": signal for number, signal in enumerate(signals[:MAX_CHANNELS], 1)}
    arguments = ["replay", str(path.expanduser().resolve()), f"--seconds={seconds}", *options.as_flags()]
    arguments += [f"--channel={name}={signal.name}" for name, signal in channels.items()]
    kinds = {name: str(signal.kind) for name, signal in channels.items()}
    name = printable(path.name)[:200].strip() or "Recording"
    return Script(seconds, [Part(name, CUSTOM_PROFILE, arguments, kinds, story="replayed in real time")])
