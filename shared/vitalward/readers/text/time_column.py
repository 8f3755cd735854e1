"""A table's time column: counted seconds, Unix time, clock times or dates."""

import re
import warnings
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd  # type: ignore[import-untyped]

from vitalward.readers.text.dates import SPREADSHEET_DAY_ZERO, SPREADSHEET_DAYS, midnight_of
from vitalward.readers.text.layout import Column, Layout
from vitalward.readers.text.numbers import Numbers
from vitalward.readers.text.table import CellReader
from vitalward.readers.words import words_of
from vitalward.signals import Samples

HOUR_S, DAY_S = 3600, 86_400
UNIX_TIMES_S = (5e8, 5e9)  # 1985 to 2128: no recording lasts so long, so a time in here is a date
DATE_STEP_S = 1e6  # keeps the number of a date apart from the time of day that it is added to
MOST_DATES = 5000
MOST_STRAYS = 10
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes", "seg", "segundos"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hrs", "hours"), 3600.0),
}
_TIME_NAME = re.compile(
    r"((elapsed|sample|unix|epoch|date|local|utc|sensor|device|phone|system|relative|rel) ?)*"
    r"(t|times?|time ?stamps?|ts)( (utc|local|unix|elapsed))?"
    r"|elapsed|unix|epoch|sec(s|onds)?( elapsed)?|ms|millis(econds)?|micros"
)
_CLOCK = r"^(.*?)(?:(\d+):)?(\d+):(\d\d?(?:[.,]\d+)?)\s*([AaPp][Mm])?(.*)$"
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_ABOUT_A_CLOCK = r"(|utc|gmt|local|unix|epoch|posix|elapsed|rel\w*|abs\w*)"  # in the place of a unit


@dataclass(frozen=True)
class Times:
    seconds: Samples  # from the earliest; NaN where a row has no time
    start: datetime | None
    has_unit: bool = True  # False where they are only presumed to be seconds
    first_clock_s: float | None = None  # what a clock with no date showed at the earliest


def seconds_in(unit: str) -> float | None:
    """None unless it is a unit of time. Ticks are written "1/256 s" or "s/256"."""
    if fraction := re.fullmatch(r"1/([1-9]\d*) ?s|s/([1-9]\d*)", unit.lower()):
        return 1 / int(fraction[1] or fraction[2])
    return _SECONDS_IN.get(unit.lower())


def is_time(column: Column) -> bool:
    return bool(_TIME_NAME.fullmatch(words_of(column.name))) or shows_clock(column)


def shows_clock(column: Column) -> bool:
    return bool(re.search(r"\d:\d\d|\d:\d:\d", column.first_cell))


def is_date(column: Column) -> bool:
    is_named_so = bool(re.search(r"\b(date|day)\b", words_of(column.name))) and not shows_clock(column)
    return bool(_DATE.fullmatch(column.first_cell) or (is_named_so and midnight_of(column.first_cell, day_first=True)))


def time_reader(path: Path, column: Column, decimal: str | None) -> "CountedTimes | IsoTimes | ClockTimes":
    if not shows_clock(column):
        return CountedTimes(path, column, decimal)
    return (IsoTimes if _ISO.match(column.first_cell.strip("[")) else ClockTimes)(path, column)


class CountedTimes:
    """Numbers in some unit, from some zero. Nanoseconds since 1970 or 2000 lose up to 0.13 µs, and no sample."""

    def __init__(self, path: Path, column: Column, decimal: str | None) -> None:
        self._path, self._column, self._numbers = path, column, Numbers(path, column.name, decimal)

    def read(self, cells: pd.Series) -> Samples:
        return self._numbers.read(cells)

    def times(self, values: Samples) -> Times:
        column = self._column
        if np.isnan(values).all():
            raise _not_times(self._path, column)
        _drop_strays(values)
        values -= (earliest := float(np.nanmin(values)))
        # As seconds of the day, days since 1900 would be steps of under half a millisecond.
        if (
            not column.unit
            and SPREADSHEET_DAYS[0] < earliest < SPREADSHEET_DAYS[1]
            and np.nanmax(values) / len(values) < 4e-4
        ):
            start = SPREADSHEET_DAY_ZERO + timedelta(milliseconds=round(earliest * DAY_S * 1000))
            return Times(np.round(values * DAY_S, 4), start)
        unix = next((s for s in (1, 1e-3, 1e-6, 1e-9) if UNIX_TIMES_S[0] < earliest * s < UNIX_TIMES_S[1]), None)
        scale = seconds_in(column.unit) or seconds_in(column.name) or unix
        if not (scale or re.fullmatch(_ABOUT_A_CLOCK, words_of(column.unit))):
            raise ValueError(
                f"{self._path.name} counts its times in {column.unit!r}, which is not a known unit: "
                f"pass --unit '{column.name}=ms' or the like, such as '1/256 s' for ticks, or pass --rate"
            )
        values *= scale or 1.0
        is_dated = scale and UNIX_TIMES_S[0] < earliest * scale < UNIX_TIMES_S[1]
        return Times(values, datetime.fromtimestamp(earliest * scale, UTC) if scale and is_dated else None, bool(scale))


class IsoTimes:
    def __init__(self, path: Path, column: Column) -> None:
        self._path, self._column = path, column
        self._first = _tidied(pd.Series([column.first_cell])).iloc[0]
        self._origin = pd.to_datetime(self._first, format="ISO8601", utc=True, errors="coerce")
        if pd.isna(self._origin):
            raise _not_times(path, column)

    def read(self, cells: pd.Series) -> Samples:
        seconds = self._seconds(cells := cells.astype(str))
        if (is_unread := np.isnan(seconds)).any():
            seconds[is_unread] = self._seconds(_tidied(cells[is_unread]))
        return seconds

    def _seconds(self, cells: pd.Series) -> Samples:
        moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce", cache=False)
        return np.array((moments.dt.as_unit("us") - self._origin.as_unit("us")).dt.total_seconds(), dtype=np.float64)

    def times(self, values: Samples) -> Times:
        return _dated(self._path, self._column, values, pd.Timestamp(self._first).floor("us").to_pydatetime())


class ClockTimes:
    """Times of day, alone or with a date in any spelling. A recording has few dates, so each is parsed once."""

    def __init__(self, path: Path, column: Column) -> None:
        self._path, self._column = path, column
        self._dates: dict[str, int] = {"": 0}
        self._wraps_at_s = DAY_S

    def read(self, cells: pd.Series) -> Samples:
        codes, spellings = pd.factorize(cells.astype(str))
        parts = pd.Series(spellings, dtype=str).str[:80].str.extract(_CLOCK)
        dates = (parts[0] + " " + parts[5]).str.strip(" ,T'[]").fillna("")
        hours, minutes = (parts[index].astype(float) for index in (1, 2))
        seconds = parts[3].str.replace(",", ".").astype(float)
        # Of two parts, the first is the hour if a date or AM stands by it, and the minute otherwise.
        is_short = hours.isna() & ((dates != "") | parts[4].notna() | (self._column.unit.lower() in ("min", "hh:mm")))
        hours, minutes, seconds = (
            hours.mask(is_short, minutes),
            minutes.mask(is_short, seconds),
            seconds.mask(is_short, 0),
        )
        if len(hours) and hours.isna().all():
            self._wraps_at_s = HOUR_S
        hours = hours.mask(parts[4].notna(), hours % 12 + 12 * parts[4].str.lower().eq("pm")).fillna(0)
        values = (hours * HOUR_S + minutes * 60 + seconds).to_numpy(dtype=np.float64) + self.number_dates(dates)
        return np.asarray(np.append(values, np.nan)[codes])

    def number_dates(self, cells: pd.Series) -> Samples:
        """What to add to the times of day for these dates."""
        codes, dates = pd.factorize(cells.astype(str).fillna(""))
        numbers = np.array([self._dates.setdefault(date.strip(), len(self._dates)) for date in dates], np.float64)
        if len(self._dates) > MOST_DATES:
            raise _not_times(self._path, self._column)
        return np.asarray(numbers[codes] * DATE_STEP_S)

    def times(self, values: Samples) -> Times:
        is_timed = np.isfinite(values)
        if not is_timed.any():
            raise _not_times(self._path, self._column)
        if len(self._dates) == 1:
            clock_s = values[is_timed]
            may_be_hours = self._wraps_at_s == HOUR_S and clock_s.max() < 24 * 60 and not np.any(clock_s % 1)
            if may_be_hours and not self._column.unit:
                warnings.warn(
                    f"{self._path.name}: {self._column.first_cell!r} is read as minutes and seconds: "
                    f"if it is hours and minutes, pass --unit '{self._column.name}=min'",
                    stacklevel=2,
                )
            wraps = np.diff(clock_s, prepend=clock_s[0]) < -self._wraps_at_s / 2
            values[is_timed] = clock_s + self._wraps_at_s * np.cumsum(wraps)
            values -= (first_s := float(np.nanmin(values)))
            return Times(values, None, first_clock_s=first_s if self._wraps_at_s == DAY_S else None)
        readings = [[midnight_of(date, day_first=order) for date in self._dates] for order in (True, False)]
        # Read with day and month the wrong way round, a night that passes midnight lasts a month.
        (one, midnights), (other, swapped) = sorted(((_span(days), days) for days in readings), key=lambda r: r[0])
        if (origin := next(filter(None, midnights), None)) is None or one == np.inf:
            raise _not_times(self._path, self._column)
        offsets_s = np.array([(midnight - origin).total_seconds() if midnight else np.nan for midnight in midnights])
        numbers, clock_s = np.divmod(values[is_timed], DATE_STEP_S)
        values[is_timed] = offsets_s[np.minimum(numbers, len(offsets_s) - 1).astype(np.intp)] + clock_s
        times = _dated(self._path, self._column, values, origin)
        if one != other or midnights == swapped or re.match(r"\d\d?\.", list(self._dates)[1]):
            return times
        warnings.warn(
            f"{self._path.name}: {list(self._dates)[1]!r} may be day or month first, so the date is left out: "
            "pass --start",
            stacklevel=2,
        )
        return Times(times.seconds, None)


@dataclass(frozen=True)
class _Dates:
    clock: ClockTimes

    def read(self, cells: pd.Series) -> Samples:
        return self.clock.number_dates(cells)


class TimeColumns:
    """The first of the columns, with the column of dates that stands beside one of clock times."""

    def __init__(self, path: Path, columns: list[Column], decimal: str | None) -> None:
        self._clock = time_reader(path, columns[0], decimal)
        self.readers: dict[int, CellReader] = {columns[0].position: self._clock}
        if isinstance(self._clock, ClockTimes) and (date := next(filter(is_date, columns), None)):
            self.readers[date.position] = _Dates(self._clock)

    def times(self, values: dict[int, Samples]) -> Times:
        """Takes its columns out of `values`, and reuses their memory."""
        return self._clock.times(reduce(np.add, [values.pop(position) for position in self.readers]))


def opening_start(path: Path, columns: list[Column], layout: Layout) -> datetime | None:
    """Where a rate is given in place of the times, they still date the recording if they can."""
    if not columns:
        return None

    def cells(position: int) -> pd.Series:
        return pd.Series([row[position] if position < len(row) else None for row in layout.rows], dtype=str)

    try:
        with warnings.catch_warnings(action="ignore"):
            clock = TimeColumns(path, columns, layout.decimal)
            return clock.times({at: reader.read(cells(at)) for at, reader in clock.readers.items()}).start
    except ValueError:
        return None


def _tidied(cells: pd.Series) -> pd.Series:
    return cells.str.strip(" '[]").str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True).str.replace(" UTC", "Z")


def _span(midnights: list[datetime | None]) -> float:
    known = [midnight for midnight in midnights if midnight]
    if len({midnight.tzinfo is None for midnight in known}) != 1:
        return np.inf
    return (max(known) - min(known)).total_seconds()


def _dated(path: Path, column: Column, seconds: Samples, origin: datetime) -> Times:
    if np.isnan(seconds).mean() > 0.9:
        raise _not_times(path, column)
    _drop_strays(seconds)
    if origin.tzinfo is None and "utc" in words_of(f"{column.name} {column.unit}").split():
        origin = origin.replace(tzinfo=UTC)
    if (offset := origin.utcoffset()) is None:
        _undo_changes_of_clocks(path, seconds, origin)
    else:
        origin = origin.astimezone(timezone(offset))
    seconds -= (earliest_s := float(np.nanmin(seconds)))
    return Times(seconds, origin + timedelta(seconds=earliest_s))


def _drop_strays(times: Samples) -> None:
    """A few spoilt times, far outside all the others, must not move the start or stretch the night over years."""
    some = times[:: len(times) // 100_000 + 1]
    if np.count_nonzero(np.isfinite(some)) >= 200:
        low, high = np.nanquantile(some, [0.01, 0.99])
        is_stray = (times < low - 10 * (high - low)) | (times > high + 10 * (high - low))
        if high > low and np.count_nonzero(is_stray) <= MOST_STRAYS:
            times[is_stray] = np.nan


def _undo_changes_of_clocks(path: Path, seconds: Samples, origin: datetime) -> None:
    """A local time that jumps by one hour, on the hour and at night, shows daylight saving and no gap or overlap."""
    steps_s = np.diff(seconds)
    slack_s = 5 + min(abs(float(np.nan_to_num(np.median(steps_s[:1000])))), 60) if len(steps_s) else 0
    for row in np.flatnonzero(np.abs(np.abs(steps_s) - HOUR_S) < slack_s)[:1]:
        after = origin + timedelta(seconds=seconds[row + 1])
        if after.hour <= 4 and after.minute * 60 + after.second < slack_s:
            seconds[row + 1 :] -= np.sign(steps_s[row]) * HOUR_S
            warnings.warn(f"{path.name}: the clocks changed at {after:%H:%M}, and its times allow for it", stacklevel=2)


def _not_times(path: Path, column: Column) -> ValueError:
    if not column.first_cell:
        return ValueError(f"{path.name} has an empty time column: pass --rate")
    return ValueError(
        f"{path.name}: {column.name!r} holds no times but {column.first_cell[:40]!r}: "
        "use seconds or ISO 8601, or pass --rate"
    )
