"""A lasting change of a daily value, against that patient's own earlier days."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from statistics import fmean, median

FEWEST_USUAL, MOST_USUAL = 5, 28  # values
SPARED = 2  # just before the recent ones, as a slow change has begun in those
WINDOWS = {3: 4.5, 5: 3.05}  # so many recent values, and by how many standard errors they must stand apart
NEW_NORMAL = timedelta(days=28)
REGULAR_NIGHTS, MISSED_NIGHTS = 5, 2  # of the week before; and then in a row


class Daily(StrEnum):
    RESTING_HEART_RATE = "resting_heart_rate"  # per minute
    RESPIRATION_RATE = "respiration_rate"  # per minute
    RMSSD = "rmssd"  # ms
    APNEA_INDEX = "apnea_index"  # per hour
    SPO2_BELOW_90 = "spo2_below_90"  # minutes
    PERIODIC_BREATHING = "periodic_breathing"  # percent
    ACTIVE_MINUTES = "active_minutes"
    WEIGHT = "weight"  # kg


@dataclass(frozen=True)
class _Matters:
    """The least change that is worth telling, and which way."""

    amount: float
    share: float = 0.0  # of the usual value, if that is more
    ways: tuple[int, ...] = (1, -1)


_MATTERS = {
    Daily.RESTING_HEART_RATE: _Matters(5),
    Daily.RESPIRATION_RATE: _Matters(2.5),
    Daily.RMSSD: _Matters(5, 0.35, (-1,)),
    Daily.APNEA_INDEX: _Matters(10, 0.5, (1,)),
    Daily.SPO2_BELOW_90: _Matters(20, 1.0, (1,)),
    Daily.PERIODIC_BREATHING: _Matters(10, 0.5, (1,)),
    Daily.ACTIVE_MINUTES: _Matters(15, 0.5, (-1,)),
    Daily.WEIGHT: _Matters(2),
}


@dataclass(frozen=True)
class Usual:
    level: float
    spread: float
    count: int
    least_change: float

    @classmethod
    def of(cls, measure: Daily, values: Sequence[float]) -> "Usual":
        """An odd day or two move neither the level nor the spread by much."""
        matters, middle = _MATTERS[measure], median(values)
        least = max(matters.amount, matters.share * middle)
        reach = max(4 * median(abs(value - middle) for value in values), least)
        kept = [min(max(value, middle - reach), middle + reach) for value in values]
        level = fmean(kept)
        return cls(level, math.sqrt(sum((value - level) ** 2 for value in kept) / (len(kept) - 1)), len(kept), least)

    @property
    def range(self) -> tuple[float, float]:
        half = max(2 * self.spread, self.least_change / 2)
        return max(self.level - half, 0.0), self.level + half


@dataclass(frozen=True)
class Change:
    since: date
    found: date
    way: int  # 1 for a rise


@dataclass(frozen=True)
class Day:
    date: date
    value: float
    usual: Usual | None  # None until there are enough earlier days
    change: Change | None


def follow(measure: Daily, by_date: Mapping[date, float]) -> list[Day]:
    """Each day is judged by earlier ones alone. While a change lasts, what is usual stays what it was before."""
    dates = sorted(by_date)
    values, days, first = [by_date[day] for day in dates], list[Day](), 0
    usual = change = None
    for end, today in enumerate(dates, 1):
        if change and usual:
            if change.way * (median(values[end - 3 : end]) - usual.level) < usual.least_change / 2:
                change = None
            elif today - change.found >= NEW_NORMAL:
                first, change = dates.index(change.since), None
        if not change:
            usual = None
            for length, apart in WINDOWS.items():
                if end - first - length < FEWEST_USUAL:
                    break
                until = max(end - length - SPARED, first + FEWEST_USUAL)
                usual = Usual.of(measure, values[max(until - MOST_USUAL, first) : until])
                if way := _way_of(values[end - length : end], usual, apart, _MATTERS[measure].ways):
                    change = Change(dates[end - length], today, way)
                    break
        days.append(Day(today, values[end - 1], usual, change))
    return days


def _way_of(recent: Sequence[float], usual: Usual, apart: float, ways: Sequence[int]) -> int:
    doubt = 1 + 2 / usual.count  # a spread from few days may be too small
    error = doubt * usual.spread * math.sqrt(1 / len(recent) + 1 / usual.count)
    for way in ways:
        shifts = [way * (value - usual.level) for value in recent]
        is_lasting = sum(shift < usual.least_change / 2 for shift in shifts) <= len(shifts) // 5
        goes_on = median(shifts[-3:]) >= usual.least_change / 2
        if is_lasting and goes_on and fmean(shifts) >= max(usual.least_change, apart * error):
            return way
    return 0


def missed_nights(recorded: Collection[date], last_due: date) -> int:
    """How many in a row up to `last_due`, if that is unlike this patient. Else 0."""
    if not recorded:
        return 0
    last = max(recorded)
    was_regular = sum(last - night < timedelta(days=7) for night in recorded) >= REGULAR_NIGHTS
    return missed if was_regular and (missed := (last_due - last).days) >= MISSED_NIGHTS else 0
