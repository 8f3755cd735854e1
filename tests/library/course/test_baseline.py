from datetime import date, timedelta

import pytest

from vitalward.course.baseline import Daily, follow, missed_nights

FIRST = date(2026, 3, 1)


def changed(measure, values):
    days = follow(Daily(measure), {FIRST + timedelta(days=k): value for k, value in enumerate(values)})
    return "".join("-" if day.usual is None else "C" if day.change else "." for day in days)


def test_severe_nights_after_mild_ones_are_a_change_until_they_end():
    assert changed("apnea_index", [5, 6, 4, 7, 6, 5, 38, 41, 35, 44, 39, 6, 5, 6]) == "-------.CCCC.."


@pytest.mark.parametrize("odd", [[110], [110, 105], [110, 60, 110, 61]])
def test_an_odd_night_or_two_is_no_change(odd):
    assert "C" not in changed("resting_heart_rate", [60, 62, 59, 61] * 4 + odd + [60, 61] * 5)


def test_only_a_change_that_matters_counts():
    assert "C" not in changed("resting_heart_rate", [60] * 20 + [63] * 10)
    assert "C" not in changed("apnea_index", [40] * 20 + [4] * 10)
    assert changed("weight", [80] * 20 + [82.2] * 3).endswith("..C")


def test_change_becomes_the_usual_after_four_weeks_and_is_not_found_again():
    assert changed("weight", [80] * 20 + [85] * 60)[20:] == ".." + "C" * 28 + "." * 30


def test_nights_are_missed_only_by_someone_who_had_them():
    week = [FIRST + timedelta(days=k) for k in range(7)]
    assert [missed_nights(week, week[-1] + timedelta(days=k)) for k in range(4)] == [0, 0, 2, 3]
    assert missed_nights(week[::3], week[-1] + timedelta(days=3)) == missed_nights([], FIRST) == 0
