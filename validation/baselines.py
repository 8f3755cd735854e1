"""Lasting changes against a patient's own earlier days. All of it is simulated."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from validation.figures import Figure, Unit, at_most, share
from vitalward.course.baseline import Daily, Day, follow

PATIENTS, STEADY_DAYS = 1000, 100
NIGHTLY_BPM, RISE_BPM, RISE_DAYS, ALLOWED_DAYS = 3.0, 8.0, 7, 3
FIRST = date(2026, 1, 1)


def measure(_: Path) -> Iterator[Figure]:
    random = np.random.default_rng(0)
    for before in (28, 14):
        rise = np.clip((np.arange(before + RISE_DAYS + ALLOWED_DAYS) - before + 1) / RISE_DAYS, 0, 1) * RISE_BPM
        followed = (_follow(60 + rise + random.normal(0, NIGHTLY_BPM, len(rise))) for _ in range(PATIENTS))
        found = sum(any(day.change and day.change.way > 0 for day in days[before:]) for days in followed)
        yield share(90, f"A rise of 8 bpm over a week, after {before} days: found within 3 days", found, PATIENTS)
    for title, kept in (("unrelated nights", 0.0), ("nights that keep half of the last one's swing", 0.5)):
        swings = random.normal(0, NIGHTLY_BPM, (STEADY_DAYS, PATIENTS))
        for day in range(1, STEADY_DAYS):
            swings[day] = kept * swings[day - 1] + np.sqrt(1 - kept**2) * swings[day]
        false = sum(len({day.change for day in _follow(60 + own)} - {None}) for own in swings.T)
        yield at_most(1, Unit.EACH, f"False findings in 100 steady days, {title}", false / PATIENTS)


def _follow(rates: Iterable[float]) -> list[Day]:
    return follow(Daily.RESTING_HEART_RATE, {FIRST + timedelta(days=k): float(rate) for k, rate in enumerate(rates)})
