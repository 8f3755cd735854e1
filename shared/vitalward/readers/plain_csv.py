"""CSV files: one column for each channel, with or without a header and a time column."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from vitalward.readers.channels import SLOWEST_WAVEFORM_HZ, named_signal, recognise_kind, words_of
from vitalward.readers.size_limits import check_sample_count
from vitalward.readers.text_table import Column, numbers_in, read_columns
from vitalward.readers.time_column import fit_grid, is_time, read_times
from vitalward.signals import Recording, Samples, Signal, SignalKind

MIN_SLOW_SAMPLES = 5
INTERVAL_RATE_HZ = 10.0  # of the grid that beat intervals are put on; no two beats share a tenth of a second


def read_csv(path: Path, rate_hz: float | None, kinds: Mapping[str, SignalKind | str]) -> Recording:
    columns = read_columns(path)
    time_column = next(filter(is_time, columns), None)
    channels = []
    for column in columns:
        if is_time(column):
            continue
        if (values := numbers_in(path, column)) is None:
            warnings.warn(f"{path.name}: the column {column.name!r} holds text and was left out", stacklevel=2)
        else:
            channels.append((column, values))
    if not channels:
        return Recording([])
    if rate_hz is not None:
        return Recording([_signal(column, rate_hz, values) for column, values in channels])

    times_s, start = read_times(path, time_column) if time_column else (None, None)
    column, values = channels[0]
    kind = next(iter(kinds.values()), None) or recognise_kind(column.name, column.unit, 1.0, values)
    if len(channels) == 1 and kind == SignalKind.RR_INTERVAL:
        return Recording([_beat_intervals(path, column, values, times_s)], start)
    if times_s is None:
        raise ValueError(f"{path.name} has no time column, so its sampling rate is unknown: pass --rate")
    grid = fit_grid(path, times_s, column.cells.index.to_numpy(), [values for _, values in channels])
    signals = [_signal(column, grid.rate_hz, grid.samples_of(values)) for column, values in channels]
    if grid.rate_hz < SLOWEST_WAVEFORM_HZ and any(s.kind in (SignalKind.ECG, SignalKind.PPG) for s in signals):
        warnings.warn(
            f"{path.name} has a waveform at {grid.rate_hz:g} Hz: if its times are not seconds, "
            "name their unit, as in 'time [ms]', or pass --rate",
            stacklevel=2,
        )
    return Recording(signals, start)


def _signal(column: Column, rate_hz: float, samples: Samples) -> Signal:
    """A column that is filled in every nth row only, as SpO2 beside an ECG, is a slower channel, not a broken one."""
    filled = np.flatnonzero(np.isfinite(samples))
    every = int(np.gcd.reduce(np.diff(filled))) if len(filled) >= MIN_SLOW_SAMPLES else 1
    first = int(filled[0]) % every if every > 1 else 0
    signal = named_signal(column.name, rate_hz / every, samples[first::every], column.unit)
    return Signal(signal.name, signal.kind, signal.rate_hz, signal.samples, start_s=first / rate_hz, unit=signal.unit)


def _beat_intervals(path: Path, column: Column, values: Samples, times_s: Samples | None) -> Signal:
    """A table with one row for each beat: its time, or the interval that it ends."""
    is_present = values >= 0 if times_s is None else (values >= 0) & np.isfinite(times_s)
    values = values[is_present]
    holds_times = words_of(column.name).startswith("beat time")
    intervals = np.diff(values) if holds_times else values
    if len(intervals) == 0 or np.any(intervals < 0):
        raise ValueError(f"{path.name}: {column.name!r} needs two beats or more, in time order")
    to_s = 1e-3 if np.median(intervals) > 10 else 1.0
    if holds_times:
        ends_s = values[1:] * to_s
    else:
        ends_s = np.cumsum(intervals) * to_s if times_s is None else times_s[is_present]
    check_sample_count(path, ends_s.max() * INTERVAL_RATE_HZ + len(ends_s))
    # Intervals that were logged together share a time, so each takes the next free sample.
    order = np.arange(len(ends_s))
    positions = np.maximum.accumulate(np.round(ends_s * INTERVAL_RATE_HZ).astype(int) - order) + order
    samples = np.full(positions[-1] + 1, np.nan)
    samples[positions] = np.round(intervals * to_s * 1000, 6)
    return Signal(column.name, SignalKind.RR_INTERVAL, INTERVAL_RATE_HZ, samples, unit="ms")
