"""Steps, from the acceleration along gravity."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from vitalward.motion.accelerometer import magnitude
from vitalward.motion.results import Activity
from vitalward.signals import Samples

STEPS_HZ = (0.7, 4.0)
REPEAT_S = (0.3, 2.9)  # from the quickest step to the slowest stride
# The fainter the bounce, the more even it must be: standing and riding in a car have little of one or of the other.
BOUNCES_G, LEAST_REGULARITIES = (0.025, 0.045, 0.1), (0.75, 0.53, 0.47)
FUNDAMENTAL_SHARE = 0.35  # a lower line with this much of the strongest one's power is the step, and that a harmonic
JOGGING_BOUNCE_G = 0.2
HZ_PER_G = 1.5  # a brisk walk and a gentle jog overlap in rate and in bounce, but not in this sum of the two
FAST_VIGOUR = 2.3
JOGGING_VIGOUR = 2.7


@dataclass(frozen=True, slots=True)
class Gait:
    steps_hz: float
    bounce_g: float  # the median over the seconds of their standard deviation
    regularity: float  # the autocorrelation at a step or a stride

    @property
    def vigour(self) -> float:
        return self.steps_hz + HZ_PER_G * self.bounce_g

    @property
    def activity(self) -> Activity:
        if self.vigour >= JOGGING_VIGOUR and self.bounce_g >= JOGGING_BOUNCE_G:
            return Activity.JOGGING
        return Activity.FAST_WALKING if self.vigour >= FAST_VIGOUR else Activity.SLOW_WALKING


def along_gravity(values: Samples, gravity: Samples) -> Samples:
    """The vertical acceleration, without gravity. A gap adds nothing to it."""
    return np.asarray(np.nan_to_num((gravity @ values - gravity @ gravity) / (magnitude(gravity) + 1e-12)))


def bounce_of(vertical_g: Samples, rate_hz: float) -> float:
    size = round(rate_hz)
    spreads = vertical_g[: len(vertical_g) // size * size].reshape(-1, size).std(axis=1)
    return float(np.sort(spreads)[len(spreads) // 2])


def read_gait(vertical_g: Samples, rate_hz: float) -> Gait | None:
    """None unless there are steps for about half the window or more."""
    bounce_g = bounce_of(vertical_g, rate_hz)
    if bounce_g < BOUNCES_G[0]:
        return None
    size = fft.next_fast_len(4 * len(vertical_g), real=True)
    power, frequencies_hz = np.abs(fft.rfft(vertical_g, size)) ** 2, fft.rfftfreq(size, 1 / rate_hz)
    in_band = np.where((frequencies_hz >= STEPS_HZ[0]) & (frequencies_hz <= STEPS_HZ[1]), power, 0.0)
    if in_band.sum() < 0.15 * power.sum():  # swaying, or a machine's vibration
        return None
    repeats = fft.irfft(in_band, size)  # a slow sway is like itself a moment later, so it only counts against
    whole = 2 * power[frequencies_hz <= STEPS_HZ[1]].sum() / size
    regularity = float(repeats[round(REPEAT_S[0] * rate_hz) : round(REPEAT_S[1] * rate_hz)].max() / whole)
    if regularity < np.interp(bounce_g, BOUNCES_G, LEAST_REGULARITIES):
        return None
    strongest = line = int(in_band.argmax())
    for harmonic in (2, 3):
        first = round(0.93 * strongest / harmonic)
        below = in_band[first : round(1.07 * strongest / harmonic) + 1]
        if below.max() >= FUNDAMENTAL_SHARE * in_band[strongest]:
            line = first + int(below.argmax())
    return Gait(float(frequencies_hz[line]), bounce_g, regularity)
