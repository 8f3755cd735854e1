"""Both edges of each band of chart 1 (Royal College of Physicians 2017)."""

import pytest

from vitalward.course.news2 import Part, points

CHART = {
    "respiration_rate": {1: 3, 8: 3, 9: 1, 11: 1, 12: 0, 20: 0, 21: 2, 24: 2, 25: 3, 60: 3},
    "spo2": {70: 3, 91: 3, 92: 2, 93: 2, 94: 1, 95: 1, 96: 0, 100: 0},
    "blood_pressure": {50: 3, 90: 3, 91: 2, 100: 2, 101: 1, 110: 1, 111: 0, 219: 0, 220: 3, 280: 3},
    "heart_rate": {20: 3, 40: 3, 41: 1, 50: 1, 51: 0, 90: 0, 91: 1, 110: 1, 111: 2, 130: 2, 131: 3, 220: 3},
    "temperature": {30.0: 3, 35.0: 3, 35.1: 1, 36.0: 1, 36.1: 0, 38.0: 0, 38.1: 1, 39.0: 1, 39.1: 2, 42.0: 2},
    "oxygen": {False: 0, True: 2},
    "consciousness": {"alert": 0, "confusion": 3, "voice": 3, "pain": 3, "unresponsive": 3},
}
SCALE_2 = {70: 3, 83: 3, 84: 2, 85: 2, 86: 1, 87: 1, 88: 0, 92: 0}


@pytest.mark.parametrize("part", CHART)
def test_each_edge_of_each_band(part):
    assert {value: points(Part(part), value) for value in CHART[part]} == CHART[part]


@pytest.mark.parametrize(
    ("on_oxygen", "above"), [(False, {93: 0, 97: 0, 100: 0}), (True, {93: 1, 94: 1, 95: 2, 96: 2, 97: 3, 100: 3})]
)
def test_each_edge_of_the_second_scale(on_oxygen, above):
    chart = SCALE_2 | above
    assert {value: points(Part.SPO2, value, spo2_scale=2, on_oxygen=on_oxygen) for value in chart} == chart


def test_value_between_two_bands_is_rounded_as_on_paper():
    assert [points(Part.HEART_RATE, rate) for rate in (90.4, 90.5)] == [0, 1]
    assert [points(Part.TEMPERATURE, degrees) for degrees in (38.04, 38.05, 35.04, 35.05)] == [0, 1, 3, 1]
