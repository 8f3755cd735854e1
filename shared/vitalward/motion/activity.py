"""What the patient does in each 10 s, from an accelerometer on the trunk."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from vitalward.motion import posture
from vitalward.motion.accelerometer import (
    GRAVITY_RANGE_G,
    Accelerometer,
    find_accelerometers,
    magnitude,
)
from vitalward.motion.gait import along_gravity, bounce_of, read_gait
from vitalward.motion.results import WINDOW_S, Activity, ActivityWindow, Wearer
from vitalward.signals import Samples, Signal, SignalKind, check_list

LEAST_COVERAGE = 0.6
STILL_G = 0.1  # of bounce; fidgeting and talking stay below it
SURE_GAIT = 0.65  # the regularity from which walking shows the upright direction
TAKEN_OFF_S = 60  # after a gap this long the sensor may be on another way round


def classify_activity(signals: Sequence[Signal], upright: ArrayLike | None = None) -> list[Activity]:
    """A class for each whole 10 s from time 0, from three acceleration channels in g, at the waist or chest.

    A patient at rest is `still` until walking has shown which way is up, or `upright` says so: what the three channels
    read while the patient stands. With no accelerometer every window is `unknown`.
    """
    check_list(signals)
    sensors = find_accelerometers(signals)
    axes = [signal for signal in signals if signal.kind is SignalKind.ACCELERATION]
    if axes and not sensors:
        given = ", ".join(f"{axis.name} at {axis.rate_hz:g} Hz" for axis in axes)
        raise ValueError(f"activity needs three acceleration channels of one rate, and there is only {given}")
    for sensor in sensors:
        sensor.check()
    known = None if upright is None else _checked_direction(upright)
    memories = {sensor.source: Wearer(known) for sensor in sensors}
    # A clock that is off by less than a sample loses no window.
    end_s = max((signal.end_s + 0.99 / signal.rate_hz for signal in axes or signals), default=0.0)
    ends_s = range(WINDOW_S, math.floor(end_s) + 1, WINDOW_S)
    windows = (read_activity(sensors, time_s, memories) for time_s in ends_s)
    return [window.activity if window else Activity.UNKNOWN for window in windows]


def read_activity(
    sensors: Sequence[Accelerometer], time_s: float, memories: dict[str, Wearer]
) -> ActivityWindow | None:
    """The window that ends at `time_s`, by the sensor that shows it best. Each sensor's memory is brought up to it."""
    windows = [_read(sensor, float(time_s), memories.setdefault(sensor.source, Wearer())) for sensor in sensors]
    return max(windows, key=lambda window: window.quality, default=None)


def level_of(sizes_g: Samples) -> float:
    """The mean amplitude deviation."""
    return float(np.abs(sizes_g - sizes_g.sum() / len(sizes_g)).sum()) / len(sizes_g)


def _read(sensor: Accelerometer, time_s: float, memory: Wearer) -> ActivityWindow:
    values, rate_hz = sensor.coarse_window(time_s - WINDOW_S, time_s)
    there = ~np.isnan(values[0])
    present = values[:, there]
    readable = not sensor.is_too_slow and there.mean() >= LEAST_COVERAGE
    if not (readable and GRAVITY_RANGE_G[0] < magnitude(present).mean() < GRAVITY_RANGE_G[1]):
        memory.stance = None
        memory.unread_s = min(memory.unread_s + WINDOW_S, TAKEN_OFF_S)
        if memory.unread_s == TAKEN_OFF_S:
            memory.upright = None
        return ActivityWindow(time_s, Activity.UNKNOWN, None, 0.0, sensor.source)
    memory.unread_s = 0

    gravity = present.mean(axis=1)
    vertical_g = along_gravity(values, gravity)
    if gait := read_gait(vertical_g, rate_hz):
        activity, certainty = gait.activity, gait.regularity
        if gait.regularity >= SURE_GAIT:
            posture.note_walking(memory, gravity)
        else:
            memory.stance = None
    else:
        if memory.upright:
            posture.follow_stance(memory, *sensor.coarse_window(time_s - posture.CONTEXT_S, time_s))
        bounce_g = bounce_of(vertical_g, rate_hz)
        activity, certainty = Activity.UNKNOWN, 0.0
        if bounce_g < STILL_G:
            activity, certainty = posture.posture_of(memory, np.median(present, axis=1)), 1 - bounce_g / (2 * STILL_G)
    level_g, quality = round(level_of(magnitude(present)), 4), round(certainty * float(there.mean()), 3)
    return ActivityWindow(time_s, activity, level_g, quality, sensor.source)


def _checked_direction(upright: ArrayLike) -> list[float]:
    direction = np.asarray(upright, dtype=np.float64)
    if direction.shape != (3,) or not 0 < magnitude(direction) < math.inf:
        raise ValueError(f"upright must be three numbers that are not all 0, such as (0, 1, 0), not {upright!r}")
    return [float(part) for part in direction]
