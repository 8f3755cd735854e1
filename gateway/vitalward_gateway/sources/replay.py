"""A recording's channels, under the names that a device's profile gives them."""

import logging
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from vitalward.readers import Options, read_as_told, read_for_analysis
from vitalward.signals import Signal, SignalKind
from vitalward.wire.profiles import CUSTOM_PROFILE, PROFILES

log = logging.getLogger(__name__)


def read_channels(file: Path, options: Options, profile: str, chosen: Mapping[str, str]) -> dict[str, Signal]:
    """The file's signal for each channel of the device. One that is `chosen` is read as that channel's kind."""
    specs = PROFILES.get(profile, {})
    kinds = {name: specs[ours].kind for ours, name in chosen.items() if ours in specs and not options.kind_of(name)}
    read = read_for_analysis if specs and not chosen else read_as_told
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
        recording = read(file, replace(options, kinds={**options.kinds, **kinds}))
    return select_channels(recording.signals, profile, chosen)


def select_channels(signals: Sequence[Signal], profile: str, chosen: Mapping[str, str]) -> dict[str, Signal]:
    """Pair the device's channels with the file's: as `chosen` says, else by name, else by kind in the file's order."""
    by_name = {signal.name.casefold(): signal for signal in signals}
    in_file = ", ".join(f"{signal.name} ({signal.kind})" for signal in signals)
    selected = {}
    for channel, name in chosen.items():
        if name.casefold() not in by_name:
            raise ValueError(f"the file has no channel {name!r}: it has {in_file}")
        if profile != CUSTOM_PROFILE and channel not in PROFILES[profile]:
            raise ValueError(f"{profile} has no channel {channel!r}: it has {', '.join(PROFILES[profile])}")
        selected[channel] = by_name[name.casefold()]
    if profile == CUSTOM_PROFILE:
        return selected or {signal.name: signal for signal in signals}

    specs = PROFILES[profile]
    for channel in specs.keys() & by_name.keys() - selected.keys():
        # Acceleration that was not recognised is in an unknown unit.
        if specs[channel].kind is not SignalKind.ACCELERATION or by_name[channel].kind is SignalKind.ACCELERATION:
            selected[channel] = by_name[channel]
    for channel, spec in specs.items():
        unused = [signal for signal in signals if signal.kind is spec.kind and signal not in selected.values()]
        if channel not in selected and unused:
            selected[channel] = unused[0]
    if not selected:
        raise ValueError(
            f"no channel of the file fits {profile}: it has {in_file}: "
            f"pass --profile, or --channel {next(iter(specs))}=NAME"
        )
    return selected


def excerpt(selected: Mapping[str, Signal], skip_s: float, duration_s: float | None) -> list[Signal]:
    """The selected channels from `skip_s` on, renamed and with that moment as their time zero."""
    length_s = max(signal.end_s for signal in selected.values())
    if skip_s >= length_s:
        raise ValueError(f"--skip {skip_s:g} is past the end of the recording, which lasts {length_s:g} s")
    end_s = min(skip_s + (duration_s or math.inf), length_s)
    parts = {channel: signal.between(skip_s, end_s) for channel, signal in selected.items()}
    return [replace(part, name=channel, start_s=part.start_s - skip_s) for channel, part in parts.items()]
