"""CSV files: one column for each channel, with or without a header and a time column."""

import re
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from vitalward.readers.channels import named_signal
from vitalward.readers.kinds import READINGS, SLOWEST_WAVEFORM_HZ, recognise_kind
from vitalward.readers.options import TIME, NoSignalError, Options, TimedRecording
from vitalward.readers.text.beat_lists import BEAT_GRID_HZ, interval_ends_s, place_beats
from vitalward.readers.text.layout import Column, Layout
from vitalward.readers.text.notes import read_notes
from vitalward.readers.text.numbers import Numbers
from vitalward.readers.text.table import CellReader, Lines, read_table
from vitalward.readers.text.time_column import (
    UNIX_TIMES_S,
    TimeColumns,
    Times,
    is_date,
    is_time,
    opening_start,
    seconds_in,
)
from vitalward.readers.text.time_grid import fit_grid
from vitalward.readers.text.uneven_times import held_grid, without_bursts
from vitalward.readers.units import milliseconds_per_unit
from vitalward.readers.words import words_of
from vitalward.signals import Recording, Samples, Signal, SignalKind

Channel = tuple[Column, Samples]

MIN_SLOW_SAMPLES = 5
FASTEST_BEATS_HZ = 5.0
# Slower than this, times without a unit cannot be seconds.
_SLOWEST_HZ = dict.fromkeys((SignalKind.ECG, SignalKind.PPG), SLOWEST_WAVEFORM_HZ)
_SLOWEST_HZ |= dict.fromkeys((SignalKind.EFFORT, SignalKind.AIRFLOW, SignalKind.MI, SignalKind.ACCELERATION), 0.9)
_SLOWEST_HZ |= dict.fromkeys((SignalKind.SPO2, SignalKind.HEART_RATE, SignalKind.RESPIRATION_RATE), 0.0011)
_NAMED_FOR_INTERVALS = re.compile(r"\b(rr|rri|ibi)\b")
_NAMED_BY_AN_HRV_APP = re.compile(r"\bhrv\b|^20\d\d ?\d\d ?\d\d[\dt ]* (txt|csv)")


def read_csv(path: Path, layout: Layout, options: Options) -> Recording:
    notes, columns = read_notes(layout.notes, layout.delimiter), layout.columns
    if len(columns) == 1:
        is_bare = not layout.has_header and "column1" not in {*options.kinds, *options.units}
        name = notes.name if is_bare and notes.name else columns[0].name
        columns = [replace(columns[0], name=name, unit=columns[0].unit or notes.unit)]
    columns = [replace(column, unit=options.unit_of(column.name) or column.unit) for column in columns]
    if all("sample n" in column.unit.lower() for column in columns):
        raise NoSignalError(path, ", only the sample numbers of annotations")
    timing = _time_columns(path, columns, layout, options)
    numbers = {column: Numbers(path, column.name, layout.decimal) for column in columns if column not in timing}
    readers: dict[int, CellReader] = {column.position: reader for column, reader in numbers.items()}
    clock = TimeColumns(path, timing, layout.decimal) if timing and options.rate_hz is None else None
    table = read_table(path, layout, readers | (clock.readers if clock else {}))
    channels = [(column, table.values[column.position]) for column in numbers if numbers[column].holds_numbers()]
    times = clock.times(table.values) if clock and channels else None
    rate_hz = options.rate_hz or (None if times else notes.rate_hz)
    signals = as_signals(path, channels, table.lines, times, replace(options, rate_hz=rate_hz))
    if times and not times.has_unit:
        _check_seconds(path, timing[0], signals, options)
    start = times.start if times else opening_start(path, timing, layout)
    start = start or notes.start(times.first_clock_s if times else None)
    return TimedRecording(signals, start, tuple(column.name for column in timing))


def as_signals(
    path: Path, channels: list[Channel], lines: Lines, times: Times | None, options: Options
) -> list[Signal]:
    if not any(np.isfinite(values).any() for _, values in channels):
        return []
    if options.rate_hz:
        if len(channels) == 1:
            return [_signal(c, options.rate_hz, _with_blank_lines(path, values, lines)) for c, values in channels]
        # Spreadsheets add rows of empty cells at the end.
        last = len(lines) - 1 - int(np.argmax(np.any([np.isfinite(values[::-1]) for _, values in channels], axis=0)))
        return [_signal(column, options.rate_hz, values[: last + 1]) for column, values in channels]
    if intervals := _beat_columns(path, channels, times, options):
        return _beat_signals(path, intervals, [c for c in channels if all(c is not i for i in intervals)], times)
    if times is None:
        raise ValueError(f"{path.name} has no time column, so its sampling rate is unknown: {_way_out(channels)}")
    columns = [values for _, values in channels]
    kinds = {options.kind_of(c.name) or recognise_kind(c.name, c.unit, 1.0, values) for c, values in channels}
    are_readings = kinds != {SignalKind.OTHER} and kinds <= {*READINGS, SignalKind.OTHER}
    grid = held_grid(path, times.seconds, lines, columns) if are_readings else None
    grid = grid or fit_grid(path, without_bursts(times.seconds), lines, columns)
    return [_signal(column, grid.rate_hz, grid.samples_of(values)) for column, values in channels]


def _time_columns(path: Path, columns: list[Column], layout: Layout, options: Options) -> list[Column]:
    """The one to read comes first."""
    told = [column for column in columns if options.kind_of(column.name) == TIME]
    free = [column for column in columns if options.kind_of(column.name) is None]
    found = sorted(filter(is_time, free), key=lambda column: not column.first_cell)
    if not (told or found):  # among other words, the name alone is not enough
        named = [c for c in free if re.search(r"(?<!beat )time(?! ?zone)", words_of(c.name))]
        found = [column for column in named if _rises(_opening_values(layout, column))][:1]
    if not (told or found or layout.has_header or options.rate_hz) and len(columns) > 1 and columns[0] in free:
        found = columns[:1] if _counts_time(_opening_values(layout, columns[0])) else []
        if found:
            warnings.warn(f"{path.name} has no header, and its first column is taken as the time", stacklevel=2)
    for column in told + found:
        if (unit := options.unit_of(column.name)) and not seconds_in(unit):
            raise ValueError(f"{unit!r} is not a unit of time: pass --unit '{column.name}=ms', or s, us, ns, min or h")
    return told + found + [column for column in free if is_date(column) and column not in found]


def _opening_values(layout: Layout, column: Column) -> list[float]:
    try:
        return [float(cells[column.position].replace(",", ".")) for cells in layout.rows if any(cells)]
    except (ValueError, IndexError):
        return []


def _rises(values: list[float]) -> bool:
    return len(values) > 2 and all(a <= b for a, b in pairwise(values)) and values[0] < values[-1]


def _counts_time(values: list[float]) -> bool:
    """Whole numbers that count up may as well be the rows' own, so only fractions and Unix times do."""
    return _rises(values) and (values[0] > UNIX_TIMES_S[0] or not all(value.is_integer() for value in values))


def _way_out(channels: list[Channel]) -> str:
    column, values = channels[0]
    if len(channels) > 1:
        return f"pass --rate, or if {column.name!r} is the time, pass --kind '{column.name}=time'"
    is_unknown = recognise_kind(column.name, column.unit, 1.0, values) is SignalKind.OTHER
    if is_unknown and np.all(values[np.isfinite(values)] > 0):
        return f"pass --rate, or if it lists beat intervals, pass --kind '{column.name}=rr_interval'"
    return "pass --rate"


def _check_seconds(path: Path, time: Column, signals: list[Signal], options: Options) -> None:
    for signal in signals:
        kind = SignalKind(options.kind_of(signal.name) or signal.kind)
        if signal.rate_hz < _SLOWEST_HZ.get(kind, 0):
            raise ValueError(
                f"{path.name} gives its times no unit, and as seconds they put {signal.name!r} at "
                f"{signal.rate_hz:g} Hz: pass --unit '{time.name}=ms' or the like, or pass --rate"
            )


def _with_blank_lines(path: Path, values: Samples, lines: Lines) -> Samples:
    """In a single column a blank line is an empty cell, unless the file is double-spaced."""
    count = int(lines[-1] - lines[0]) + 1
    if not count * 0.6 < len(lines) < count:
        return values
    warnings.warn(f"{path.name}: {count - len(lines)} blank lines count as missing samples", stacklevel=2)
    samples = np.full(count, np.nan)
    samples[lines - lines[0]] = values
    return samples


def _signal(column: Column, rate_hz: float, samples: Samples) -> Signal:
    """A column that is filled in every nth row only, as SpO2 beside an ECG, is a slower channel, not a broken one."""
    is_filled, every, first = np.isfinite(samples), 1, 0
    if MIN_SLOW_SAMPLES <= np.count_nonzero(is_filled) <= (len(samples) + 1) / 2:
        filled = np.flatnonzero(is_filled)
        every = int(np.gcd.reduce(np.diff(filled)))
        first = int(filled[0]) % every
    signal = named_signal(column.name, rate_hz / every, np.ascontiguousarray(samples[first::every]), column.unit)
    return replace(signal, start_s=first / rate_hz)


def _beat_columns(path: Path, channels: list[Channel], times: Times | None, options: Options) -> list[Channel]:
    """The columns of beat times or intervals, if the table has a row for each beat."""

    def holds_beats(column: Column, values: Samples) -> bool:
        if told := options.kind_of(column.name):
            return told == SignalKind.RR_INTERVAL
        if len(channels) == 1 and column.name.startswith("column"):
            is_named_so = _NAMED_FOR_INTERVALS.search(name := words_of(path.name))
            return not np.any(values < 0) if is_named_so else bool(_NAMED_BY_AN_HRV_APP.search(name) and _vary(values))
        return recognise_kind(column.name, column.unit, 1.0, values) is SignalKind.RR_INTERVAL

    if times and len(channels) > 1 and len(times.seconds) > FASTEST_BEATS_HZ * (np.nanmax(times.seconds) + 1):
        return []
    return [channel for channel in channels if holds_beats(*channel)]


def _vary(values: Samples) -> bool:
    """As intervals in ms do. A waveform's counts can be as large, but repeat, or run on smoothly."""
    steps = np.diff(values := values[np.isfinite(values)])
    if len(steps) < 20 or np.mean((values > 250) & (values < 2500)) < 0.95 or np.mean(steps == 0) > 0.2:
        return False
    return bool(np.median(np.abs(np.diff(steps))) > 0.6 * np.median(np.abs(steps)) > 1.5)


def _beat_signals(path: Path, beats: list[Channel], others: list[Channel], times: Times | None) -> list[Signal]:
    def holds_times(channel: Channel) -> bool:
        return words_of(channel[0].name).startswith("beat time")

    column, values = min(beats, key=holds_times)
    ends_s = times.seconds if times else None
    for time_column, beat_times in filter(holds_times, beats):
        steps = np.full(len(beat_times), np.nan)
        steps[np.isfinite(beat_times)] = np.diff(beat_times[np.isfinite(beat_times)], prepend=np.nan)
        if np.any(steps < 0) or not np.any(steps > 0):
            raise ValueError(f"{path.name}: {time_column.name!r} needs two beats or more, in time order")
        ends_s = beat_times * milliseconds_per_unit(time_column.unit, steps) / 1000
        values = np.where(np.isnan(np.roll(beat_times, 1)), np.nan, steps) if time_column is column else values
    intervals_ms = np.round(np.where(values > 0, values, np.nan) * milliseconds_per_unit(column.unit, values), 6)
    if ends_s is None:
        ends_s = interval_ends_s(intervals_ms)
    elif times and not times.has_unit and np.nanmax(ends_s) > np.nansum(intervals_ms) / 10:
        ends_s = ends_s / 1000  # as seconds, they would leave a hundred intervals' time for each
    intervals, *rest = place_beats(path, ends_s, [intervals_ms, *(values for _, values in others)])
    return [
        Signal(column.name, SignalKind.RR_INTERVAL, BEAT_GRID_HZ, intervals, unit="ms"),
        *(_reading_at_beats(other, samples) for (other, _), samples in zip(others, rest, strict=True)),
    ]


def _reading_at_beats(column: Column, samples: Samples) -> Signal:
    signal = _signal(column, BEAT_GRID_HZ, samples)
    return replace(signal, kind=recognise_kind(column.name, column.unit, 1.0, samples))
