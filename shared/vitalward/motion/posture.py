"""Lying, sitting or standing. Only walking shows which way is up on a sensor that may be worn any way round."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from vitalward.motion.accelerometer import METRES_PER_G, angles_deg, magnitude
from vitalward.motion.results import WINDOW_S, Activity, Wearer
from vitalward.signals import Samples

LYING_DEG = 60.0
ERECT_DEG = 25.0  # nobody stands for long with the trunk further over
STANDING_S = 120  # with no step for this long, the patient has more likely sat down unnoticed
RISE_WIDTH_S = 0.7  # of the bell that smooths the vertical speed; a rise from a chair takes about three of them
RISE_REACH_S = 2.0
SURE_RISE_M = 0.13  # smoothing leaves about half of a chair's height
LEAST_RISE_M = 0.09  # from here on, the stance before is in doubt
LEAN_RIDGE = 0.1  # keeps the offsets near 0 where the trunk hardly leans
# Changes count up to the middle of the window, and each is judged against what lies two reaches around it.
CONTEXT_S = 1.5 * WINDOW_S + 2 * RISE_REACH_S


def note_walking(memory: Wearer, gravity: Samples) -> None:
    memory.upright = (gravity / magnitude(gravity)).round(3).tolist()
    memory.stance, memory.stance_s = Activity.STANDING, 0


def follow_stance(memory: Wearer, values: Samples, rate_hz: float) -> None:
    """Take in the last CONTEXT_S, in which the patient has not just walked: did the trunk go down, or up?"""
    memory.stance_s = min(memory.stance_s + WINDOW_S, STANDING_S + 1)
    if rise_m := _last_rise_m(_lift_g(values, rate_hz), rate_hz):
        stance = Activity.STANDING if rise_m > 0 else Activity.SITTING
        if abs(rise_m) >= SURE_RISE_M:
            memory.stance, memory.stance_s = stance, 0
        elif memory.stance != stance:
            memory.stance = None


def posture_of(memory: Wearer, gravity: Samples) -> Activity:
    if memory.upright is None:
        return Activity.STILL
    tilt_deg = angles_deg(gravity, np.array(memory.upright))
    if tilt_deg >= LYING_DEG:
        memory.stance = None
        return Activity.LYING
    stance = memory.stance or Activity.STILL
    doubtful = stance is Activity.STANDING and (tilt_deg > ERECT_DEG or memory.stance_s > STANDING_S)
    return Activity.STILL if doubtful else stance


def _lift_g(values: Samples, rate_hz: float) -> Samples:
    """The upward acceleration, less what the sensor's offsets add to it as the trunk leans. They outweigh a rise."""
    there = ~np.isnan(values[0])
    if not there.all():
        values = np.array([np.interp(np.arange(len(there)), np.flatnonzero(there), axis[there]) for axis in values])
    slow = uniform_filter1d(values, round(rate_hz))
    leaning = slow / (magnitude(slow) + 1e-12)
    sizes_g = (values * leaning).sum(axis=0)
    leaning -= leaning.mean(axis=1, keepdims=True)
    offsets_g = np.linalg.solve(leaning @ leaning.T + LEAN_RIDGE * np.eye(3), leaning @ magnitude(slow))
    return np.asarray(sizes_g - offsets_g @ leaning)


def _last_rise_m(sizes_g: Samples, rate_hz: float) -> float:
    """About how far the trunk last moved up (or down, if negative) in the window's share of the context; else 0."""
    reach = round(RISE_REACH_S * rate_hz)
    lags_s = np.arange(-reach, reach + 1) / rate_hz
    bell = np.exp(-0.5 * (lags_s / RISE_WIDTH_S) ** 2)
    # Acceleration against the slope of a bell is speed under that bell, with no constant of integration to drift.
    slope = lags_s * (bell - bell[0]) * METRES_PER_G / rate_hz
    rises_m = np.convolve(sizes_g, slope, "valid")
    dominant = np.abs(rises_m) >= np.maximum(maximum_filter1d(np.abs(rises_m), 2 * reach + 1), LEAST_RISE_M)
    found = rises_m[reach:][: round(WINDOW_S * rate_hz)][dominant[reach:][: round(WINDOW_S * rate_hz)]]
    return float(found[-1]) if len(found) else 0.0
