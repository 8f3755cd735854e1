"""Falls: an impact that stops a descent, a trunk that has turned, and a patient who stays down."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vitalward.motion.accelerometer import Accelerometer, block_means, magnitude
from vitalward.motion.impacts import LEAST_PEAK_G, WAITS_S, Impact, find_impacts
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import FallTrace

ONE_FALL_S = 10  # what is found this soon after a fall is a part of it
SHAKEN_G = 2.1  # no falling body keeps this up for a second; a sensor shaken in the hand does
NEW_POSTURE_DEG = 20.0  # nearer than this to a posture of moments ago, the patient has only gone back to it
HARD_M_S = 2.5
HARD_TURN_DEG = 45.0  # enough after an impact that hard, which no sitting down has
CLEAR_M_S = 1.5  # lying down and turning over stay well below this
GIVE_DEG = 10.0  # after a clear impact, a patient on the floor may stir this far back
RESTLESS_G = (0.1, 0.25)  # after the faintest impact and after a firm one; more may be a sensor that is being put on
TRACE_S = (-4.0, float(WAITS_S[0]))
TRACE_HZ = 50.0


@dataclass(frozen=True, slots=True)
class FallRule:
    """The two thresholds that part the softest falls from lying down briskly and from dropping into a low chair."""

    speed_m_s: float = 0.9
    turn_deg: float = 60.0

    def accepts(self, impact: Impact) -> bool:
        if impact.sustained_g > SHAKEN_G or impact.novelty_deg < NEW_POSTURE_DEG:
            return False
        restless = impact.unrest_g > np.interp(impact.peak_g, (LEAST_PEAK_G, 2.5), RESTLESS_G)
        if impact.waited_s < WAITS_S[-1]:  # only a clear fall is told before the patient has had time to get up
            return impact.speed_m_s >= CLEAR_M_S and impact.kept_turn_deg >= self.turn_deg and not restless
        if impact.speed_m_s < (2.0 if restless else self.speed_m_s):
            return False
        hard_deg = self.turn_deg if restless else HARD_TURN_DEG
        needed_deg = np.interp(impact.speed_m_s, (CLEAR_M_S, HARD_M_S), (self.turn_deg, hard_deg))
        give_deg = GIVE_DEG if impact.speed_m_s >= CLEAR_M_S else 0.0
        return bool(impact.turn_deg >= needed_deg and impact.kept_turn_deg >= needed_deg - give_deg)


_RULE = FallRule()


def detect_falls(acceleration_g: ArrayLike, rate_hz: float) -> Samples:
    """The times of the impacts, in seconds, from a sensor at the waist or chest that may be turned any way.

    `acceleration_g` is n by 3, in g, with gravity; NaN is a missing sample. A fall in the last seconds is judged by as
    much as follows it, which must be 1.5 s or more.
    """
    sensor = as_accelerometer(acceleration_g, rate_hz)
    times_s, told_s = [], -math.inf
    for second in seconds_after_peaks(sensor):
        if second - told_s > ONE_FALL_S and (fall := find_fall(sensor, second)):
            times_s.append(fall.time_s)
            told_s = second
    return np.array(times_s)


def find_fall(sensor: Accelerometer, time_s: float) -> Impact | None:
    """The fall that the samples before the whole second `time_s` have just made certain."""
    return next((impact for impact in find_impacts(sensor, time_s) if _RULE.accepts(impact)), None)


def trace_of(sensor: Accelerometer, fall: Impact) -> FallTrace:
    """At 50 Hz or just under, to 0.01 g: about 6 KB as JSON."""
    from_s, size = fall.time_s + TRACE_S[0], math.ceil(sensor.rate_hz / TRACE_HZ - 0.1)
    values = block_means(sensor.window(from_s, fall.time_s + TRACE_S[1]), size).clip(-999, 999).round(2)
    start_s = round(sensor.first_sample_s(from_s) + (size - 1) / 2 / sensor.rate_hz, 3)
    axes_g = [[None if math.isnan(value) else value for value in axis] for axis in values.tolist()]
    return FallTrace(start_s, sensor.rate_hz / size, axes_g)


def as_accelerometer(acceleration_g: ArrayLike, rate_hz: float) -> Accelerometer:
    try:
        values = np.asarray(acceleration_g, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError("acceleration_g must be numbers, n by 3: a row of x, y and z for each sample") from None
    if values.shape == (0,):
        values = values.reshape(0, 3)
    if values.ndim != 2 or values.shape[1] != 3:
        cure = "transpose it" if values.ndim == 2 and len(values) == 3 else "pass a row of x, y and z for each sample"
        raise ValueError(f"acceleration_g has shape {values.shape}, not n by 3: {cure}")
    names = ("x", "y", "z")
    sensor = Accelerometer([Signal(names[k], SignalKind.ACCELERATION, rate_hz, values[:, k]) for k in range(3)])
    sensor.check()
    return sensor


def seconds_after_peaks(sensor: Accelerometer) -> list[int]:
    """The only seconds at which a recording that starts at 0 can show a fall."""
    peaks = np.flatnonzero(magnitude(sensor.window(0, sensor.axes[0].end_s)) >= LEAST_PEAK_G)
    seconds = np.unique(peaks // sensor.rate_hz).astype(int).tolist()
    return sorted({second + wait_s + late for second in seconds for wait_s in WAITS_S for late in (0, 1, 2)})
