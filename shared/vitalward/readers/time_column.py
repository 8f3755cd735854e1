"""A table's time column, and the even grid of samples that it stands for."""

import re
import warnings
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd  # type: ignore[import-untyped]
from numpy.typing import NDArray

from vitalward.readers.channels import words_of
from vitalward.readers.size_limits import check_sample_count
from vitalward.readers.text_table import Column, numbers_in
from vitalward.signals import Samples

DAY_S = 86_400
UNIX_TIMES_S = (5e8, 5e9)  # 1985 to 2128: no recording lasts so long, so a time in here is a date
SPREADSHEET_DAY_ZERO = datetime.fromisoformat("1899-12-30")
_SECONDS_IN = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9}
_SECONDS_IN |= {"min": 60.0, "h": 3600.0}
_TIME_NAME = re.compile(
    r"((elapsed|sample|unix|epoch|date) ?)?(t|times?|time ?stamps?|ts)( utc)?|elapsed|sec(onds)?|ms"
)
_CLOCK = r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)"


@dataclass(frozen=True)
class Grid:
    rate_hz: float
    rows: NDArray[np.intp]  # the table's rows in time order, without repeats
    positions: NDArray[np.intp]  # the sample that each of them is

    def samples_of(self, values: Samples) -> Samples:
        samples = np.full(self.positions[-1] + 1, np.nan)
        samples[self.positions] = values[self.rows]
        return samples


def is_time(column: Column) -> bool:
    return bool(_TIME_NAME.fullmatch(words_of(column.name)))


def read_times(path: Path, column: Column) -> tuple[Samples, datetime | None]:
    """Each row's seconds from the earliest (NaN where it has no time), and that moment if it has a date."""
    cells = column.cells.dropna()
    if cells.empty:
        raise ValueError(f"{path.name} has an empty time column: remove it and pass --rate")
    if re.search(r"\d:\d\d", str(cells.iloc[0])):
        text = cells.astype(str).str.strip(" '[]").str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
        seconds, start = (_clock_times(text), None) if re.fullmatch(_CLOCK, text.iloc[0]) else _dates(path, text)
        times_s = seconds.reindex(column.cells.index).to_numpy(dtype=np.float64)
        return times_s - np.nanmin(times_s), start
    values = numbers_in(path, column)
    if values is None or np.isnan(values).all():
        raise ValueError(
            f"{path.name}: {str(cells.iloc[0])[:40]!r} on line {cells.index[0]} is not a time: "
            "use seconds or ISO 8601, or remove the column and pass --rate"
        )
    earliest = np.nanmin(values)
    if not column.unit and _are_spreadsheet_days(values):
        start = SPREADSHEET_DAY_ZERO + timedelta(milliseconds=round(earliest * DAY_S * 1000))
        return np.round((values - earliest) * DAY_S, 4), start
    unix_scale = next((s for s in (1, 1e-3, 1e-6, 1e-9) if UNIX_TIMES_S[0] < earliest * s < UNIX_TIMES_S[1]), None)
    scale = _SECONDS_IN.get(column.unit.lower()) or _SECONDS_IN.get(column.name.lower()) or unix_scale or 1.0
    return (values - earliest) * scale, datetime.fromtimestamp(earliest * scale, UTC) if scale == unix_scale else None


def _are_spreadsheet_days(values: Samples) -> bool:
    """Days since 1900, from 1982 to 2064. As seconds of the day, they would be steps of under half a millisecond."""
    return bool(30_000 < np.nanmin(values) < 60_000 and np.ptp(values[np.isfinite(values)]) / len(values) < 4e-4)


def _clock_times(text: pd.Series) -> pd.Series:
    parts = text.str.extract(f"^{_CLOCK}$").astype(float)
    seconds = parts[0].fillna(0) * 3600 + parts[1] * 60 + parts[2]
    return seconds + DAY_S * (seconds.diff() < -DAY_S / 2).cumsum()  # past midnight


def _dates(path: Path, text: pd.Series) -> tuple[pd.Series, datetime | None]:
    first = text.iloc[0]
    has_zone = bool(re.search(r":\d\d(\.\d+)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)$", first))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on each format that it has to infer
        if re.match(r"\d{4}", first):
            readings = [pd.to_datetime(text.str.removesuffix(" UTC"), format="ISO8601", utc=True, errors="coerce")]
        else:
            readings = [
                pd.to_datetime(text, format="mixed", dayfirst=day_first, utc=True, errors="coerce")
                for day_first in (True, False)
            ]
    # Read with day and month the wrong way round, a night that passes midnight lasts a month.
    spans = [moments.max() - moments.min() for moments in readings]
    moments = readings[-1] if spans[-1] < spans[0] else readings[0]
    if moments.isna().mean() > 0.5:
        raise ValueError(f"{path.name}: {first[:40]!r} on line {text.index[0]} is not a time: use ISO 8601")
    start = moments.min().floor("us").to_pydatetime()
    if not has_zone:
        start = start.replace(tzinfo=None)
    elif (zone := pd.Timestamp(first).utcoffset()) is not None:
        start = start.astimezone(timezone(zone))
    if spans[0] == spans[-1] and readings[0].min() != readings[-1].min() and "." not in first[:3]:
        warnings.warn(f"{path.name}: {first!r} may be day or month first, so the date is left out", stacklevel=2)
        start = None
    return (moments - moments.min()).dt.total_seconds(), start


def fit_grid(path: Path, times_s: Samples, lines: NDArray[np.int64], channels: list[Samples]) -> Grid:
    """Find the rate and the gaps. Times may be rounded so far that they repeat, so no single step is trusted."""
    rows = _in_time_order(path, times_s, lines, channels)
    stamps_s, first_rows, counts = np.unique(times_s[rows], return_index=True, return_counts=True)
    if len(stamps_s) < 2:
        raise ValueError(f"{path.name} has too few different times to tell its sampling rate: pass --rate")
    steps_s, counts = np.diff(stamps_s), counts[:-1]
    period_s = float(np.median(steps_s / counts))
    # Where times repeat, the rows at one time may be too few by a whole step without any being lost.
    rounding_s = float(np.median(steps_s)) if np.mean(counts > 1) > 0.02 else 0.0
    for _ in range(3):
        excess_s = steps_s - counts * period_s
        # A step that is too short comes from rounding or jitter alone, which shows how long an innocent one can be.
        is_gap = excess_s > max(period_s / 2, -2 * np.quantile(excess_s, 0.01), rounding_s)
        is_whole = ~is_gap
        if rounding_s and len(steps_s) > 10:
            is_whole &= np.append(False, ~is_gap[:-1])  # each stretch begins part-way through its first time
        span_s, periods = steps_s[is_whole].sum(), counts[is_whole].sum()
        period_s = float(span_s / periods)
    if is_gap.sum() > 10 and (is_gap.mean() > 0.2 or (is_gap.mean() > 0.005 and excess_s[is_gap].sum() > span_s)):
        raise ValueError(f"{path.name} has unevenly spaced times: if its samples are evenly spaced, pass --rate")
    uncertainty_s = min(np.ptp(excess_s[is_whole]), period_s) * min(1 + is_gap.sum(), 2) + 1e-6
    rate_hz = _roundest_rate_hz(periods, span_s, uncertainty_s)
    check_sample_count(path, max(stamps_s[-1] * rate_hz, len(rows)) * len(channels))
    skipped = np.zeros(len(rows), dtype=np.intp)
    after_gaps = first_rows[1:][is_gap]
    lost = np.maximum.accumulate(np.maximum(np.round(stamps_s[1:][is_gap] * rate_hz) - after_gaps, 0))
    skipped[after_gaps] = np.diff(lost, prepend=0)
    return Grid(rate_hz, rows, np.arange(len(rows)) + np.cumsum(skipped))


def _in_time_order(path: Path, times_s: Samples, lines: NDArray[np.int64], channels: list[Samples]) -> NDArray[np.intp]:
    rows = np.flatnonzero(np.isfinite(times_s))
    untimed = np.isnan(times_s) & np.any([np.isfinite(values) for values in channels], axis=0)
    if untimed.any():
        warnings.warn(
            f"{path.name}: {untimed.sum()} rows have no time and were left out; the first is line {lines[untimed][0]}",
            stacklevel=2,
        )
    steps_s = np.diff(times_s[rows])
    if np.all(steps_s <= 0):
        rows, steps_s = rows[::-1], -steps_s[::-1]
    if np.all(steps_s > 0) or (np.all(steps_s >= 0) and np.mean(steps_s == 0) > 0.02):
        return rows
    ordered = rows[np.argsort(times_s[rows], kind="stable")]
    same_time = np.diff(times_s[ordered]) == 0
    same_row = same_time.copy()
    for values in channels:
        same_row &= np.isclose(values[ordered[1:]], values[ordered[:-1]], rtol=0, atol=0, equal_nan=True)
    if np.any(steps_s < 0) and np.any(same_time & ~same_row):
        line = lines[rows[np.argmax(steps_s < 0) + 1]]
        raise ValueError(f"{path.name}: time runs backwards on line {line}: split the file there, or pass --rate")
    if np.any(same_time & ~same_row):
        return ordered  # rounded times, among which two equal rows are two samples
    return np.asarray(ordered[np.append(True, ~same_row)])


def _roundest_rate_hz(periods: int, span_s: float, tolerance_s: float) -> float:
    """The rate with the fewest digits that the times allow: 360, where rounding makes it seem 360.0002."""
    measured_hz = float(periods / span_s)
    candidates = (round(measured_hz, digits) for digits in range(7))
    return next((hz for hz in candidates if hz and abs(periods / hz - span_s) <= tolerance_s), measured_hz)
