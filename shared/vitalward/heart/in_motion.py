"""The pulse rate of a PPG that moves. Steps make waves as regular as a pulse, so beats cannot be found one by one.

What the accelerometer explains is taken out of each 8 s. The rate is the line in what is left that has lasted, and has
changed no faster than a heart does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vitalward.filtering.resampling import resample
from vitalward.signals import Samples, Signal

GRID_HZ = 12.5
SPAN, HOP, SPANS = 100, 50, 12  # 8 s, every 4 s, for 52 s
RATES = np.arange(40.0, 221.0)  # per minute
WANDER = 4.2  # per minute, from one span to the next
REACH = 6  # per minute: the half width of a line
SURE = 0.75  # of the belief, on one line
MASKING = 0.5  # the accelerometer's power, against its strongest line, that halves a rate's evidence
LEAST_OWN = 0.1  # of a line's power, that movement does not explain
LEAST_LINE = 2.8  # times the power that noise has there, along the rates that were followed
STEP_LINE = 0.05  # of the accelerometer's strongest line

_PHASES = 2 * np.pi * np.outer(np.arange(SPAN) / GRID_HZ, RATES / 60)
_FOURIER = (np.sqrt(np.hanning(SPAN + 2)[1:-1, None]) * np.hstack([np.cos(_PHASES), np.sin(_PHASES)])).astype("f4")
_BY_CHANCE = np.maximum(RATES**2 / (RATES**2).sum(), 1.2 / len(RATES))  # in the slope of white or of slow noise
_CHANGE = np.exp(-0.5 * ((RATES[:, None] - RATES) / WANDER) ** 2) + 1e-6
_CHANGE /= _CHANGE.sum(axis=0)


@dataclass(frozen=True, slots=True)
class MovingPulse:
    rate: float | None
    quality: float
    steps: Samples  # the accelerometer's power at each of RATES in the last span, against its strongest line
    pause_s: float | None = None  # never known

    def could_be_steps(self, rate: float) -> bool:
        return bool(np.interp(rate, RATES, self.steps) > STEP_LINE)


def read_moving_pulse(lights: Sequence[Signal], axes: Sequence[Signal], time_s: float) -> MovingPulse:
    light, motion = _spans(lights, time_s)[..., 1:], _spans(axes, time_s)
    motion = np.concatenate([motion[..., 1:], motion[..., :-1]], axis=1)  # with a lag, any phase can be matched
    products = motion @ motion.swapaxes(1, 2)
    products += (0.01 * products.trace(axis1=1, axis2=2)[:, None, None] / motion.shape[1]) * np.eye(motion.shape[1])
    products += 1e-12 * np.eye(motion.shape[1])
    rest = light - np.linalg.solve(products, motion @ light.swapaxes(1, 2)).swapaxes(1, 2) @ motion

    own, steps = _power(rest), _power(motion[:, : len(axes)])
    steps = (steps / (steps.max(axis=2, keepdims=True) + 1e-30)).mean(axis=1)
    shares = (own / (own.sum(axis=2, keepdims=True) + 1e-30)).mean(axis=1)
    evidence = shares * MASKING / (MASKING + steps)
    belief, on_line = np.ones(len(RATES)), []
    for seen, share in zip(evidence / (evidence.max(axis=1, keepdims=True) + 1e-30) + 0.02, shares, strict=True):
        belief = (_CHANGE @ belief) * seen
        belief /= belief.sum()
        best = int(belief.argmax())
        line = slice(max(best - REACH, 0), best + REACH + 1)
        on_line += [share[line].sum() / _BY_CHANCE[line].sum()] if share.any() else []
    sureness = float(belief[line].sum())
    is_own = own[-1, :, best].sum() > LEAST_OWN * _power(light[-1:])[0, :, best].sum()
    if not (sureness > SURE and is_own and len(on_line) > 1 and np.mean(on_line[-6:]) > LEAST_LINE):
        return MovingPulse(None, 0.0, steps[-1])
    return MovingPulse(round(float(belief[line] @ RATES[line]) / sureness, 1), round(0.8 * sureness, 3), steps[-1])


def _spans(signals: Sequence[Signal], time_s: float) -> Samples:
    """The slopes by span, channel and step, with one step before each span. All are of one size, and 0 in a gap."""
    count = SPAN + (SPANS - 1) * HOP + 2
    slopes = np.diff([resample(signal, time_s - count / GRID_HZ, count, GRID_HZ)[0] for signal in signals])
    spans = sliding_window_view(slopes, SPAN + 1, axis=1)[:, ::HOP].swapaxes(0, 1)
    known = np.isfinite(spans)
    spans = np.where(known & (known.mean(axis=2, keepdims=True) > 0.8), spans, 0.0)
    spans -= spans.mean(axis=2, keepdims=True)
    return np.asarray(spans / (np.abs(spans).max(axis=(0, 2), keepdims=True) + 1e-300))


def _power(spans: Samples) -> NDArray[np.float32]:
    parts = (spans.reshape(-1, SPAN).astype("f4") @ _FOURIER) ** 2
    return np.asarray(parts[:, : len(RATES)] + parts[:, len(RATES) :]).reshape(*spans.shape[:2], -1)
