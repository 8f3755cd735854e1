"""An uploaded recording as chunks at their true times."""

import hashlib
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from vitalward.monitoring.inputs import check_inputs
from vitalward.readers import Options, read_for_analysis
from vitalward.signals import Signal, SignalKind
from vitalward.wire import (
    MAX_CHANNELS,
    MAX_CHUNK_S,
    MAX_NAME_LENGTH,
    MAX_RATE_HZ,
    MAX_SAMPLES,
    US_PER_S,
    Channel,
    Chunk,
)
from vitalward_services.store.database import to_us

CHUNK_S = 60
CLOCK_SLACK = timedelta(minutes=1)  # no more, since the ward would show vitals from the future as live when it comes
NO_DATE = date(1985, 1, 1)  # what EDF has in place of a date that was taken out
SEQS_PER_GROUP = 2**32
MOST_WARNINGS = 50
_FIELDS = {"rate": "rate_hz"}


@dataclass(frozen=True)
class Placed:
    start: datetime
    signals: list[Signal]
    warnings: list[str]
    digest: bytes
    as_in_the_file: list[Signal]  # under the names that `kind` and `unit` know them by

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=max(signal.end_s for signal in self.signals))

    def chunks(self) -> Iterator[Chunk]:
        """A chunk has one start, so only channels that are sampled together share it and keep their exact times."""
        together = defaultdict(list)
        for signal in self.signals:
            together[signal.rate_hz, signal.start_s, len(signal.samples)].append(signal)
        groups = [
            same[at : at + MAX_CHANNELS] for same in together.values() for at in range(0, len(same), MAX_CHANNELS)
        ]
        for number, group in enumerate(groups):
            rate_hz, start_s = group[0].rate_hz, group[0].start_s
            units = {signal.name: signal.unit for signal in group}
            size = min(max(round(CHUNK_S * rate_hz), 1), MAX_SAMPLES // len(group))
            for seq, first in enumerate(range(0, len(group[0].samples), size), number * SEQS_PER_GROUP):
                parts = {signal.name: signal.samples[first : first + size] for signal in group}
                channels = {
                    name: Channel(rate_hz, np.where(is_finite, samples, np.nan), units[name])
                    for name, samples in parts.items()
                    if (is_finite := np.isfinite(samples)).any()
                }
                if channels:
                    yield Chunk("", seq, to_us(self.start) + round((start_s + first / rate_hz) * US_PER_S), channels)


def options_of(fields: Mapping[str, Any]) -> Options:
    options = Options.of_flags(fields["rate_hz"], fields["kind"], fields["unit"], fields["decimal"])
    return replace(options, has_start=bool(fields["start"]))


def place(path: Path, fields: Mapping[str, Any], zone: ZoneInfo) -> Placed:
    """Raises ValueError, in the words of the upload's form."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as remarks:
        try:
            recording = read_for_analysis(path, options_of(fields))
            signals = _storable(recording.signals)
            for refusal in check_inputs(signals):
                warnings.warn(str(refusal), stacklevel=2)
            start = _start(fields["start"], recording.start, zone, max(signal.end_s for signal in signals))
        except ValueError as error:
            raise ValueError(_for_the_form(error, path)) from None
    said = dict.fromkeys(
        _for_the_form(remark.message, path) for remark in remarks or () if remark.category is UserWarning
    )
    return Placed(start, signals, list(said)[:MOST_WARNINGS], _digest(start, signals), recording.signals)


def _start(given: str | None, stated: datetime | None, zone: ZoneInfo, length_s: float) -> datetime:
    way_out = "pass --start, as 2026-03-01T22:30"
    start = datetime.fromisoformat(given) if given else stated
    if start is None or not (given or (start.year > 1970 and start.date() != NO_DATE)):
        raise ValueError(f"the file does not say when it was recorded: {way_out}")
    start = start if start.tzinfo else start.replace(tzinfo=zone)
    if start > datetime.now(UTC) + CLOCK_SLACK - timedelta(seconds=length_s):
        raise ValueError(f"begun at {start:%Y-%m-%d %H:%M %Z}, the recording would end in the future: {way_out}")
    return start.astimezone(UTC)


def _storable(signals: list[Signal]) -> list[Signal]:
    """Within the bounds of a chunk, which all that reads samples relies on."""
    kept: dict[str, Signal] = {}
    for number, signal in enumerate(signals, 1):
        if not 1 / MAX_CHUNK_S <= signal.rate_hz <= MAX_RATE_HZ:
            warnings.warn(f"{signal.name!r} was left out, as {signal.rate_hz:g} Hz cannot be stored", stacklevel=2)
            continue
        name = printable(signal.name).replace("+", " ")[:MAX_NAME_LENGTH].strip()  # a plus joins an alarm's sources
        while not name or name in kept:
            name = f"{number} {name}"[:MAX_NAME_LENGTH].strip()
        kept[name] = replace(signal, name=name, unit=printable(signal.unit)[:MAX_NAME_LENGTH])
    if not any(signal.kind is not SignalKind.OTHER and np.isfinite(signal.samples).any() for signal in kept.values()):
        raise ValueError(
            f"no channel that is analysed has samples at a rate from one in {MAX_CHUNK_S} s to {MAX_RATE_HZ:,} Hz"
        )
    return list(kept.values())


def _digest(start: datetime, signals: list[Signal]) -> bytes:
    """Names and order are left out: they differ with how a file was saved."""
    digests = []
    for signal in signals:
        digest = hashlib.sha256(f"{to_us(start)} {signal.kind} {signal.rate_hz} {signal.start_s}".encode())
        for block in np.array_split(signal.samples, math.ceil((len(signal.samples) + 1) / 2**20)):
            digest.update(np.where(np.isfinite(block), block + 0.0, np.inf).tobytes())  # one zero, and one NaN
        digests.append(digest.digest())
    return hashlib.sha256(b"".join(sorted(digests))).digest()


def _for_the_form(message: object, path: Path) -> str:
    def as_field(flag: re.Match[str]) -> str:
        field = f"the field {_FIELDS.get(flag[2], flag[2])}"
        return f"set {field}{' to ' if flag[3] else ''}" if flag[1] else f"{field}{flag[3] or ''}"

    text = str(message).replace(f"{path.parent}/", "")
    return printable(re.sub(r"(pass )?--(rate|kind|unit|decimal|start)\b( (?='|\w+=|point|comma))?", as_field, text))[
        :2000
    ]


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
