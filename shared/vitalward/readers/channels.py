"""A file's channels as signals, with the names, kinds and units that the caller has chosen."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

from vitalward.readers.kinds import READINGS, named_kinds, recognise_kind
from vitalward.readers.options import Options
from vitalward.readers.units import counts_per_g, unit_by_gravity
from vitalward.readers.words import words_of
from vitalward.signals import Samples, Signal, SignalKind

_TWOFOLD = ("pulse", "resp")  # as often a wave as a rate
_AXIS = r"((a|g ?f?|axis) ?)?[xyz]( axis)?"


def named_signal(name: str, rate_hz: float, samples: Samples, unit: str) -> Signal:
    return Signal(name, recognise_kind(name, unit, rate_hz, samples), rate_hz, samples, unit=unit)


def with_choices(signals: list[Signal], options: Options, time_names: Sequence[str]) -> list[Signal]:
    """The signals under names that are all different, with the caller's kinds and units in place of the file's."""
    names: list[str] = []
    for number, signal in enumerate(signals, start=1):
        name = signal.name or f"channel{number}"
        while name in names:
            name = f"{name}_{number}"
        names.append(name)
    options.check_names(names, time_names)
    told = [replace(s, name=name, unit=options.unit_of(name) or s.unit) for name, s in zip(names, signals, strict=True)]
    told = _without_idle_flags(told)
    for signal in told:
        named = next(named_kinds(words := words_of(signal.name)), signal.kind)
        if named is not signal.kind and options.kind_of(signal.name) is None and words not in _TWOFOLD:
            warnings.warn(
                f"by its unit or values, {signal.name!r} is {signal.kind} and not {named}: "
                f"if that is wrong, pass --kind '{signal.name}={named}'",
                stacklevel=2,
            )
    return [replace(s, kind=SignalKind(options.kind_of(s.name) or s.kind)) for s in _with_axes(told)]


def _without_idle_flags(signals: list[Signal]) -> list[Signal]:
    """A column of zeros beside a reading of the same kind is a flag about it, whatever it is called."""
    read = [signal for signal in signals if signal.kind in READINGS and (signal.samples > 0).any()]
    kinds = {signal.kind for signal in read}
    idle = [s for s in signals if s.kind in kinds and s not in read and (s.samples == 0).any()]
    return [replace(signal, kind=SignalKind.OTHER) if signal in idle else signal for signal in signals]


def _with_axes(signals: list[Signal]) -> list[Signal]:
    """x, y and z may be any vector. They are acceleration if their unit says so, or else if they show gravity."""
    axes = [s for s in signals if s.kind is SignalKind.OTHER and re.fullmatch(_AXIS, words_of(s.name))]
    if any(axis.unit for axis in axes) or not unit_by_gravity([axis.samples for axis in axes]):
        axes = [axis for axis in axes if counts_per_g(axis.unit)]
    return [replace(signal, kind=SignalKind.ACCELERATION) if signal in axes else signal for signal in signals]
