from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from vitalward_services.worker.night_bounds import RATE_STEP, find_nights, rest_period, usual_hours

ZONE = ZoneInfo("Europe/Berlin")


def local(text):
    return datetime.fromisoformat(f"2026-{text}").replace(tzinfo=ZONE).astimezone(UTC)


def period(text):
    return tuple(map(local, text.split(" to ")))


@pytest.mark.parametrize(
    ("worn", "expected"),
    [
        (["05-01 22:30 to 05-02 06:30"], [("05-01", "05-01 22:30 to 05-02 06:30")]),
        (["05-02 01:00 to 05-02 12:30"], [("05-01", "05-02 01:00 to 05-02 12:30")]),
        (["05-01 22:00 to 05-02 00:00", "05-02 04:00 to 05-02 07:00"], [("05-01", "05-01 22:00 to 05-02 07:00")]),
        (["05-01 14:00 to 05-01 15:00", "05-01 23:00 to 05-02 06:00"], [("05-01", "05-01 23:00 to 05-02 06:00")]),
        (["05-01 09:00 to 05-01 16:00"], [("05-01", "05-01 09:00 to 05-01 16:00")]),
        (["05-01 07:00 to 05-01 23:00"], []),
        (["05-01 23:00 to 05-01 23:05"], []),
        (
            ["05-01 12:00 to 05-03 09:00"],
            [("05-01", "05-01 20:00 to 05-02 10:00"), ("05-02", "05-02 20:00 to 05-03 09:00")],
        ),
    ],
)
def test_recordings_make_these_nights(worn, expected):
    found = find_nights([period(text) for text in worn], ZONE)
    assert [(f"{night.date:%m-%d}", (night.start, night.end)) for night in found] == [
        (d, period(p)) for d, p in expected
    ]


@pytest.mark.parametrize(("worn", "hours"), [("03-28 12:00 to 03-29 14:00", 9), ("10-24 12:00 to 10-25 14:00", 11)])
def test_usual_hours_follow_daylight_saving(worn, hours):
    (night,) = find_nights([period(worn)], ZONE)
    start, end = usual_hours(night, ZONE)
    assert end - start == timedelta(hours=hours)


def test_rest_is_where_the_heart_rate_is_low_and_a_walk_does_not_split_it():
    rates = [78] * 36 + [58] * 40 + [105] * 2 + [60] * 54 + [80] * 36
    steps = [(local("05-01 20:00") + n * RATE_STEP, rate) for n, rate in enumerate(rates)]
    assert rest_period(steps) == period("05-01 23:00 to 05-02 07:00")
    assert rest_period([(at, 70) for at, _ in steps]) is None
