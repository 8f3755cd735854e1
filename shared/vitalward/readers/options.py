"""What the caller knows about a file that the file does not say."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from vitalward.signals import Recording, SignalKind

TIME = "time"  # given as a column's kind, it makes that the time column


class NoSignalError(ValueError):
    """The file is sound, but holds notes or annotations only."""

    def __init__(self, path: Path, content: str = "") -> None:
        super().__init__(f"{path.name} holds no signal{content}: open the file that holds the samples")


@dataclass(frozen=True)
class Options:
    rate_hz: float | None = None
    kinds: Mapping[str, SignalKind | str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    has_start: bool = False  # the caller gives it, so files with no clock all begin then

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise ValueError(f"the sampling rate must be above 0 Hz, not {self.rate_hz}")
        if self.decimal not in (None, "point", "comma"):
            raise ValueError(f"--decimal takes point or comma, not {self.decimal!r}")
        for name, kind in self.kinds.items():
            if kind not in (*SignalKind, TIME):
                raise ValueError(f"{name}: {kind!r} is not a signal kind: use one of {', '.join(SignalKind)}")

    @classmethod
    def of_flags(
        cls, rate_hz: float | None, kinds: Iterable[str] | None, units: Iterable[str] | None, decimal: str | None
    ) -> "Options":
        """From what people type, where a kind or a unit is `CHANNEL=VALUE`."""
        chosen = {name: kind.lower() for name, kind in _pairs("kind", "column1=ecg", kinds).items()}
        return cls(rate_hz, chosen, _pairs("unit", "x=mg", units), decimal)

    def as_flags(self) -> list[str]:
        return [
            *([f"--rate={self.rate_hz}"] if self.rate_hz else []),
            *(f"--kind={name}={kind}" for name, kind in self.kinds.items()),
            *(f"--unit={name}={unit}" for name, unit in self.units.items()),
            *([f"--decimal={self.decimal}"] if self.decimal else []),
        ]

    def kind_of(self, name: str) -> str | None:
        return _look_up(self.kinds, name)

    def unit_of(self, name: str) -> str | None:
        return _look_up(self.units, name)

    def check_names(self, names: list[str], time_names: Sequence[str]) -> None:
        known = {name.lower() for name in (*names, *time_names)}
        for wanted in (*self.kinds, *self.units):
            if wanted.strip().lower() not in known:
                raise ValueError(f"there is no channel {wanted!r}: the file has {', '.join(map(repr, names))}")

    def at_stated_rate(self, path: Path, recording: Recording) -> Recording:
        """For a format that states its rates, which a rate from the caller must not contradict."""
        rate_hz = self.rate_hz
        if rate_hz and recording.signals and all(abs(s.rate_hz / rate_hz - 1) > 1e-3 for s in recording.signals):
            raise ValueError(f"{path.name} states its own sampling rate, which is not {rate_hz:g} Hz: leave out --rate")
        return recording


@dataclass(frozen=True)
class TimedRecording(Recording):
    """That of a table, whose time columns the options may name although they become no channel."""

    time_names: tuple[str, ...] = ()


def _look_up(choices: Mapping[str, str], name: str) -> str | None:
    if name in choices:
        return choices[name]
    return next((value for wanted, value in choices.items() if wanted.strip().lower() == name.lower()), None)


def _pairs(what: str, example: str, texts: Iterable[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        name, _, value = text.rpartition("=")
        if not name:
            raise ValueError(f"--{what} takes a channel and its {what}, as in {example}, not {text!r}")
        pairs[name] = value.strip()
    return pairs
