"""A pacemaker's spikes. They go on when the heart no longer follows, so they must never count as beats."""

import numpy as np

from vitalward.filtering.compiling import compiled, inner_step
from vitalward.signals import Samples

HALF_WIDTH_S = 0.008  # as a recorder's filters leave it
LOWEST_RATE_HZ = 120.0  # below it an R wave too can be a single sample
SMALLEST, LOWEST = 0.1, 0.7  # its first step and its height, against the steepest step in sight
TAIL_STEPS = 4  # each as long as a spike
SHARP = 0.7  # of the swing around it, within its own width; the narrowest R waves reach 0.6
CLEAR = 10.0  # times the mean bend a little earlier
ALONE = 3.0  # times the bends beside it, as mains hum, muscle noise and the notches of a complex are as sharp


@inner_step
def _steepest(x: Samples) -> float:
    steepest, later = 0.0, x[1:]
    for k in range(len(later)):
        step = abs(later[k] - x[k])
        steepest = step if step > steepest else steepest
    return steepest


@inner_step
def _end_of_tail(x: Samples, end: int, level: float, step: int) -> int:
    """The electrode discharges after a spike. That only fades, where a beat would grow."""
    for _ in range(min(TAIL_STEPS, (len(x) - 1 - end) // step)):
        for value in x[end + 1 : end + step + 1]:
            if not abs(value - level) < abs(x[end] - level):
                return end
        end += step
    return end


@inner_step
def _bend(x: Samples, at: int, lag: float) -> float:
    """How far a sample lies from the mean of the signal `lag` samples before and after it."""
    near, share = int(lag), lag % 1
    around = (1 - share) * (x[at - near] + x[at + near]) + share * (x[at - near - 1] + x[at + near + 1])
    return float(abs(x[at] - around / 2))


@inner_step
def _is_spike(x: Samples, at: int, lag: float, reach: int, least: float) -> bool:
    bend, low, high = _bend(x, at, lag), x[at], x[at]
    for value in x[at - 2 * reach : at + reach + 1]:  # one that lies within a complex can stay
        low, high = min(low, value), max(high, value)
    if not bend > max(SHARP * (high - low), least):
        return False
    for k in range(1, reach + 1):
        apart = reach + reach // 2 - 1 + k
        beside = max(_bend(x, at - apart, lag), _bend(x, at + apart, lag) if at + apart + reach < len(x) else 0.0)
        if not _bend(x, at + k // 2, lag) <= bend > ALONE * beside:
            return False
    noise = 0.0
    for k in range(at - 6 * reach, at - 3 * reach):  # where it does not ring yet
        noise += _bend(x, k, lag) / (3 * reach)
    return bend > CLEAR * noise


@compiled
def without_spikes(samples: Samples, rate_hz: float) -> Samples:
    """A copy, with a line drawn across each."""
    x, lag = samples.copy(), HALF_WIDTH_S * rate_hz
    least_step, reach = SMALLEST * _steepest(x) if rate_hz >= LOWEST_RATE_HZ else np.inf, max(round(2 * lag), 2)
    for k in range(7 * reach, len(x) - 2 * reach):
        at = np.uint64(k)  # an unsigned index spares a test for wrapping round
        if abs(x[at] - x[at - np.uint64(1)]) > least_step:
            for peak in range(k, k + reach // 2):
                if _is_spike(samples, peak, lag, reach, LOWEST / SMALLEST * least_step):
                    first, last = peak - reach, _end_of_tail(x, peak + reach, x[peak - reach], reach)
                    for j in range(first + 1, last):
                        x[j] = x[first] + (x[last] - x[first]) * (j - first) / (last - first)
    return x
