"""The National Early Warning Score 2, by the chart of the Royal College of Physicians (2017)."""

import math
from bisect import bisect_left
from enum import StrEnum

URGENT, EMERGENCY = 5, 7
RED = 3  # in a single part, which is urgent too


class Part(StrEnum):
    RESPIRATION_RATE = "respiration_rate"
    SPO2 = "spo2"
    OXYGEN = "oxygen"
    BLOOD_PRESSURE = "blood_pressure"  # systolic
    HEART_RATE = "heart_rate"
    CONSCIOUSNESS = "consciousness"
    TEMPERATURE = "temperature"


class Consciousness(StrEnum):
    ALERT = "alert"
    CONFUSION = "confusion"
    VOICE = "voice"
    PAIN = "pain"
    UNRESPONSIVE = "unresponsive"


Value = float | bool | str

# The highest value of each band but the last, then each band's points. Temperature is in tenths of a degree.
_BANDS = {
    Part.RESPIRATION_RATE: ((8, 11, 20, 24), (3, 1, 0, 2, 3)),
    Part.SPO2: ((91, 93, 95), (3, 2, 1, 0)),
    Part.BLOOD_PRESSURE: ((90, 100, 110, 219), (3, 2, 1, 0, 3)),
    Part.HEART_RATE: ((40, 50, 90, 110, 130), (3, 1, 0, 1, 2, 3)),
    Part.TEMPERATURE: ((350, 360, 380, 390), (3, 1, 0, 1, 2)),
}
_SCALE_2_ON_AIR = ((83, 85, 87), (3, 2, 1, 0))
_SCALE_2_ON_OXYGEN = ((83, 85, 87, 92, 94, 96), (3, 2, 1, 0, 1, 2, 3))


def points(part: Part, value: Value, *, spo2_scale: int = 1, on_oxygen: bool = False) -> int:
    """A value is first rounded as it would be written on the chart."""
    if part is Part.OXYGEN:
        return 2 * bool(value)
    if part is Part.CONSCIOUSNESS:
        return RED * (value != Consciousness.ALERT)
    tops, scores = _BANDS[part]
    if part is Part.SPO2 and spo2_scale == 2:
        tops, scores = _SCALE_2_ON_OXYGEN if on_oxygen else _SCALE_2_ON_AIR
    written = math.floor(round(float(value) * (10 if part is Part.TEMPERATURE else 1), 6) + 0.5)
    return scores[bisect_left(tops, written)]
