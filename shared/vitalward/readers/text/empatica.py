"""The CSV files of an Empatica E4. No column has a name: the first row is the start, and the second the rate."""

import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from vitalward.readers.text.beat_lists import BEAT_GRID_HZ, place_beats
from vitalward.readers.text.layout import Layout
from vitalward.readers.text.numbers import Numbers
from vitalward.readers.text.table import read_table
from vitalward.readers.text.time_column import UNIX_TIMES_S
from vitalward.readers.words import words_of
from vitalward.signals import Recording, Signal, SignalKind

# By the rate and the number of columns, so that a file may be renamed.
_SENSORS = {
    (64.0, 1): (("BVP",), SignalKind.PPG, ""),
    (1.0, 1): (("HR",), SignalKind.HEART_RATE, "bpm"),
    (32.0, 3): (("ACC x", "ACC y", "ACC z"), SignalKind.ACCELERATION, "1/64 g"),
    (4.0, 1): (("column1",), SignalKind.OTHER, ""),
}
_AT_4_HZ = {"eda": ("EDA", "uS"), "temp": ("TEMP", "degC")}


def has_header(layout: Layout) -> bool:
    first, second = _opening_rows(layout)
    if not first or _start(first[0]) is None:
        return False
    return _is_interval_heading(first) or (len(set(first)) == 1 and _sensor_key(first, second) in _SENSORS)


def read_empatica(path: Path, layout: Layout) -> Recording:
    first, second = _opening_rows(layout)
    heading_rows = 1 if _is_interval_heading(first) else 2
    skipped = [index for index, cells in enumerate(layout.rows) if any(cells)][heading_rows - 1] + 1
    body = replace(layout, first=layout.first + skipped)
    readers = {column.position: Numbers(path, column.name, layout.decimal) for column in layout.columns}
    columns = list(read_table(path, body, readers).values.values())
    if not all([reader.holds_numbers() for reader in readers.values()]):  # noqa: C419  # each must warn
        return Recording([])
    if heading_rows == 1:
        # Beats that it was unsure of are left out, so an interval lies where its own time says.
        (intervals_ms,) = place_beats(path, columns[0], [np.round(columns[1] * 1000, 6)])
        return Recording(
            [Signal("IBI", SignalKind.RR_INTERVAL, BEAT_GRID_HZ, intervals_ms, unit="ms")], _start(first[0])
        )
    rate_hz, _ = key = _sensor_key(first, second)
    names, kind, unit = _SENSORS[key]
    for word in words_of(path.name).split() if kind is SignalKind.OTHER else ():
        names, unit = (_AT_4_HZ[word][:1], _AT_4_HZ[word][1]) if word in _AT_4_HZ else (names, unit)
    if kind is SignalKind.ACCELERATION:
        warnings.warn(f"{path.name} is from the wrist, so doubt the falls and the activity found in it", stacklevel=2)
    signals = [Signal(name, kind, rate_hz, samples, unit=unit) for name, samples in zip(names, columns, strict=False)]
    return Recording(signals, _start(first[0]))


def _opening_rows(layout: Layout) -> list[list[str]]:
    rows = [[cell for cell in cells if cell] for cells in layout.rows if any(cells)]
    return [*rows, [], []][:2]


def _is_interval_heading(cells: list[str]) -> bool:
    return len(cells) == 2 and cells[1].upper() == "IBI"


def _sensor_key(first: list[str], second: list[str]) -> tuple[float, int]:
    return _number(second[0]) if len(second) == len(first) else np.nan, len(first)


def _number(cell: str) -> float:
    plain = re.sub(r"[ .,](?=\d{3}[ .,])", "", cell).replace(",", ".")  # a spreadsheet may have grouped the digits
    return float(plain) if re.fullmatch(r"[0-9]+(\.[0-9]*)?([eE]\+?[0-9]{1,2})?", plain) else np.nan


def _start(cell: str) -> datetime | None:
    """Unix seconds. Some public data sets have them rewritten as a date, still in UTC."""
    if UNIX_TIMES_S[0] < _number(cell) < UNIX_TIMES_S[1]:
        return datetime.fromtimestamp(_number(cell), UTC)
    try:
        return datetime.fromisoformat(cell).replace(tzinfo=UTC) if ":" in cell else None
    except ValueError:
        return None
