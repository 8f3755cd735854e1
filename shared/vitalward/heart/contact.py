"""Whether an ECG lead or a PPG is still on the patient: it is not while it lies at a rail, or drowns in mains hum."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vitalward.filtering.compiling import compiled, inner_step
from vitalward.heart.usual_contact import Contact
from vitalward.signals import Samples, SignalKind

SPAN_S = 3.0
BLOCK_S = 0.02  # a mean over this long holds no mains hum, and none of a converter's ringing
FIRST_HUM_MV = 0.5  # where nothing is usual yet
MAINS_HZ = (50.0, 60.0)
RAIL_BLOCKS = 10  # at one level
BOTH_RAILS_BLOCKS = {SignalKind.ECG: 10, SignalKind.PPG: 25}  # longer than a wave stays there that is merely clipped
FAR, STEEP, STEADY, HUM, KNOCK = 1.2, 1.0, 0.03, 0.5, 8.0  # against the usual size


class Look(NamedTuple):
    contact: Contact
    is_saturated: bool
    is_off: bool  # it still is, at the end


def look(
    samples: Samples, rate_hz: float, kind: SignalKind, height: float, usual: Contact | None, *, is_beating: bool
) -> Look:
    """At the last seconds."""
    (count, block, rail, both_rails), usual = _lengths(rate_hz, kind), usual or Contact()
    recent = np.array(samples[-count:])
    size, level, roughness, hits_rail, is_away = _look(recent, block, rail, both_rails, usual.size, usual.level)
    least_hum = max(HUM * usual.size, 4 * usual.roughness) or (FIRST_HUM_MV if kind is SignalKind.ECG else math.inf)
    hums = roughness > least_hum and _is_hum(recent, rate_hz) and not is_beating
    is_saturated = hums or hits_rail or (is_away and usual.is_unseated)
    return Look(Contact(size, level, roughness, height), is_saturated, hums or (is_saturated and is_away))


@lru_cache(maxsize=256)
def _lengths(rate_hz: float, kind: SignalKind) -> tuple[int, int, int, int]:
    """The samples of the span and of a block, and the blocks at one rail and at each of both."""
    block = max(round(BLOCK_S * rate_hz), 1)
    rail, both = (max(round(each * rate_hz * BLOCK_S / block), 3) for each in (RAIL_BLOCKS, BOTH_RAILS_BLOCKS[kind]))
    return round(SPAN_S * rate_hz), block, rail, both


def _is_hum(samples: Samples, rate_hz: float) -> bool:
    """In a pure tone, each value follows from its two neighbours."""
    steps = np.diff(samples[-round(rate_hz) :])
    misses = (steps[2:] + steps[:-2] - 2 * math.cos(2 * math.pi * hz / rate_hz) * steps[1:-1] for hz in MAINS_HZ)
    return any(miss @ miss < 0.1 * (steps @ steps) for miss in misses)


@compiled
def _look(
    samples: Samples, block: int, rail: int, both_rails: int, size: float, level: float
) -> tuple[float, float, float, bool, bool]:
    count = len(samples) // block
    means, low, high, total, roughness, known = np.empty(count), math.inf, -math.inf, 0.0, 0.0, 0
    for k in range(count):
        own = samples[len(samples) - (count - k) * block :][:block]
        own_low, own_high, mean = own[0], own[0], 0.0
        for sample in own:
            own_low, own_high, mean = min(own_low, sample), max(own_high, sample), mean + sample / block
        if math.isfinite(mean):
            low, high, total, known = min(low, own_low), max(high, own_high), total + mean, known + 1
            roughness += own_high - own_low
        means[k] = mean
    if not known:
        return 0.0, 0.0, 0.0, False, False
    hits_rail, run = high - low > 2 * size and _hits_both_rails(means, both_rails, low, high), 0
    for k in range(1, count if size else 0):
        is_far, is_steady = abs(means[k] - level) > FAR * size, abs(means[k] - means[k - 1 - run]) < STEADY * size
        run = run + 1 if is_far and is_steady else 0
        if run == rail:  # a swinging baseline turns as slowly, but does not arrive with a jump
            hits_rail |= abs(means[k] - means[max(k - 2 * rail, 0)]) > STEEP * size
    # Some amplifiers give up after such a swing, and hold their output at rest.
    hits_rail |= 0 < KNOCK * size < high - low and (samples[-2 * rail * block :] == samples[-1]).all()
    return high - low, total / known, roughness / known, hits_rail, run >= rail


@inner_step
def _hits_both_rails(means: Samples, least: int, low: float, high: float) -> bool:
    at_low = at_high = False
    run = 0
    for k in range(1, len(means)):
        run = run + 1 if abs(means[k] - means[k - 1 - run]) < STEADY / 3 * (high - low) else 0
        if run >= least:
            at_low |= means[k] < low + 0.15 * (high - low)
            at_high |= means[k] > high - 0.15 * (high - low)
    return at_low and at_high
