"""The text files of the app Polar Sensor Logger, one for each sensor."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from vitalward.readers.options import Options, TimedRecording
from vitalward.readers.text.layout import Column, Layout
from vitalward.readers.text.numbers import Numbers
from vitalward.readers.text.plain_csv import as_signals
from vitalward.readers.text.table import CellReader, read_table
from vitalward.readers.text.time_column import Times, is_time, time_reader
from vitalward.readers.words import words_of
from vitalward.signals import Recording, Samples, Signal, SignalKind

CLOCK_RESET_S = 60.0  # a step of the sensor's clock that the phone's does not share


def has_header(layout: Layout) -> bool:
    return any(map(_is_phone_time, layout.columns))


def read_polar(path: Path, layout: Layout, options: Options) -> Recording:
    """The sensor's clock spaces the samples. The phone's dates them, as the sensor's is often years off."""
    columns = layout.columns
    phone = next(filter(_is_phone_time, columns))
    sensor = next((column for column in columns if words_of(column.name) == "sensor timestamp"), None)
    clocks = {column: time_reader(path, column, layout.decimal) for column in (phone, sensor) if column}
    numbers = {c: Numbers(path, c.name, layout.decimal) for c in columns if not is_time(c) and c not in clocks}
    readers: dict[int, CellReader] = {column.position: reader for column, reader in (numbers | clocks).items()}
    table = read_table(path, layout, readers)
    channels = {column: table.values[column.position] for column in numbers if numbers[column].holds_numbers()}
    channels = {column: values for column, values in channels.items() if np.isfinite(values).any()}
    if not channels:
        return Recording([])
    times = clocks[phone].times(table.values.pop(phone.position))
    if sensor and np.any(np.diff(table.values[sensor.position]) > 0):  # it is all zeros beside pulse intervals
        in_ns = clocks[sensor].times(table.values.pop(sensor.position))
        times = Times(_without_resets(in_ns.seconds, times.seconds), times.start)
    for column, values in channels.items():
        if column.name.lower() == "blocker":  # the sensor's word that it moved, and the interval is wrong
            next(iter(v for c, v in channels.items() if "interval" in c.name.lower()), values)[values == 1] = np.nan
    signals = as_signals(path, list(channels.items()), table.lines, times, options)
    return TimedRecording([_recognised(signal) for signal in signals], times.start, tuple(c.name for c in clocks))


def _is_phone_time(column: Column) -> bool:
    return words_of(column.name) in ("phone timestamp", "phone data rx timestamp")


def _without_resets(sensor_s: Samples, phone_s: Samples) -> Samples:
    """The sensor's clock falls back to 2019 when it is taken off the strap, so the phone's bridges such a jump."""
    is_timed = np.isfinite(sensor_s) & np.isfinite(phone_s)
    rows = slice(None) if is_timed.all() else np.flatnonzero(is_timed)
    own_s, phones_s = sensor_s[rows], phone_s[rows]
    steps_s = np.diff(own_s)
    jumps = np.flatnonzero((steps_s > CLOCK_RESET_S) | (steps_s < -CLOCK_RESET_S))
    errors_s = steps_s[jumps] - (phones_s[jumps + 1] - phones_s[jumps])
    if (is_reset := np.abs(errors_s) > CLOCK_RESET_S).any():
        steps_s[jumps[is_reset]] -= errors_s[is_reset]
        sensor_s[~is_timed], sensor_s[rows] = np.nan, np.append(0, np.cumsum(steps_s))
        sensor_s -= np.nanmin(sensor_s)
    return sensor_s


def _recognised(signal: Signal) -> Signal:
    if re.fullmatch(r"channel \d+", words_of(signal.name)):
        return replace(signal, kind=SignalKind.PPG)
    return replace(signal, unit="gauss") if signal.unit == "G" else signal  # the magnetometer's, and not g
