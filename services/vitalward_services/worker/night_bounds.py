"""Finds the nights in a patient's data, from when sensors were worn, the local clock and the heart rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from statistics import quantiles
from zoneinfo import ZoneInfo

Period = tuple[datetime, datetime]

USUAL_NIGHT = (time(22), time(8))
WIDEST_NIGHT = (time(20), time(10))
BREAK = timedelta(hours=1)  # a shorter gap does not end a recording
SHORTEST = timedelta(minutes=10)
SHORTEST_DAY_SLEEP = timedelta(hours=4)
LONGEST_IN_BED = timedelta(hours=13)  # a longer recording is a sensor worn by day too
SHORTEST_REST = timedelta(hours=3)
RATE_STEP = timedelta(minutes=5)
LEAST_DIP_BPM = 6.0


@dataclass(frozen=True)
class Candidate:
    date: date  # of the evening; for sleep by day, of that day
    daytime: bool
    start: datetime
    end: datetime
    worn_by_day: bool = False  # then start and end only say where to look


def find_nights(worn: Sequence[Period], zone: ZoneInfo) -> list[Candidate]:
    """`worn` is in time order. All recordings that reach into one night's usual hours make one night."""
    by_date: dict[date, list[Period]] = {}
    by_day: dict[date, Period] = {}
    for recording in recordings_in(worn):
        start, end = recording
        enough = SHORTEST_REST if end - start > LONGEST_IN_BED else SHORTEST
        dates = [day for day in _dates(recording, zone) if _shared(recording, _hours(day, USUAL_NIGHT, zone)) >= enough]
        for day in dates:
            by_date.setdefault(day, []).append(recording)
        if not dates and SHORTEST_DAY_SLEEP <= end - start <= LONGEST_IN_BED:
            day = start.astimezone(zone).date()
            by_day[day] = max(by_day.get(day, recording), recording, key=lambda period: period[1] - period[0])

    found = [Candidate(day, True, start, end) for day, (start, end) in by_day.items()]
    for day, recordings in by_date.items():
        start, end = recordings[0][0], recordings[-1][1]
        if end - start <= LONGEST_IN_BED:
            found.append(Candidate(day, False, start, end))
        else:
            earliest, latest = _hours(day, WIDEST_NIGHT, zone)
            found.append(Candidate(day, False, max(start, earliest), min(end, latest), worn_by_day=True))
    return sorted(found, key=lambda candidate: candidate.start)


def why_no_night(recording: Period, zone: ZoneInfo) -> str:
    """What to say of a recording that lies in none."""
    if recording[1] - recording[0] < SHORTEST:
        return f"it is shorter than {SHORTEST.seconds // 60} minutes"
    if find_nights([recording], zone):
        return "a sensor is still recording that night, or it lies outside the night's start and end"
    start, (evening, morning) = recording[0].astimezone(zone), USUAL_NIGHT
    return (
        f"it starts at {start:%H:%M} in the patient's time zone ({zone}), and has too little between {evening:%H:%M} "
        f"and {morning:%H:%M}. By day, {SHORTEST_DAY_SLEEP.seconds // 3600} to {LONGEST_IN_BED.seconds // 3600} hours "
        "count as sleep. If its start is wrong, delete it and send it with the right one"
    )


def usual_hours(candidate: Candidate, zone: ZoneInfo) -> Period:
    start, end = _hours(candidate.date, USUAL_NIGHT, zone)
    return max(start, candidate.start), min(end, candidate.end)


def rest_period(heart_rates: Sequence[tuple[datetime, float]]) -> Period | None:
    """The stretch over which the heart rate, given for each RATE_STEP, lies furthest below its waking level."""
    if len(heart_rates) < SHORTEST_REST / RATE_STEP:
        return None
    deciles = quantiles((rate for _, rate in heart_rates), n=10)
    asleep, awake = deciles[2], deciles[8]
    if awake - asleep < LEAST_DIP_BPM:
        return None
    # The largest sum of a run. Each step counts for or against by a bounded amount, so that a walk to the
    # bathroom does not split the night.
    half_dip = (awake - asleep) / 2
    best, best_sum, run_sum, run_start = None, 0.0, 0.0, heart_rates[0][0]
    for at, rate in heart_rates:
        if run_sum <= 0:
            run_sum, run_start = 0.0, at
        run_sum += max(-1.0, min(1.0, (asleep + half_dip - rate) / half_dip))
        if run_sum > best_sum:
            best, best_sum = (run_start, at + RATE_STEP), run_sum
    return best if best and best[1] - best[0] >= SHORTEST_REST else None


def recordings_in(worn: Sequence[Period]) -> list[Period]:
    joined: list[Period] = []
    for start, end in worn:
        if joined and start - joined[-1][1] <= BREAK:
            joined[-1] = (min(joined[-1][0], start), max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def _dates(period: Period, zone: ZoneInfo) -> Iterator[date]:
    first, last = (moment.astimezone(zone).date() for moment in period)
    return (first + timedelta(days=days) for days in range(-1, (last - first).days + 1))


def _hours(evening: date, hours: tuple[time, time], zone: ZoneInfo) -> Period:
    # In UTC, because Python subtracts two times of one zone by the wall clock, blind to daylight saving.
    morning = evening + timedelta(days=1)
    start, end = datetime.combine(evening, hours[0], zone), datetime.combine(morning, hours[1], zone)
    return start.astimezone(UTC), end.astimezone(UTC)


def _shared(one: Period, other: Period) -> timedelta:
    return min(one[1], other[1]) - max(one[0], other[0])
