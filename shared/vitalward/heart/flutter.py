"""Wide tachycardia, flutter and fibrillation: an ECG that is one fast oscillation, with no separate complexes."""

import numpy as np

from vitalward.heart.filters import level_out
from vitalward.signals import Samples

SPAN_S = 4.0
RANGE_HZ = (2.2, 7.0)  # 132 to 420 a minute
COUNTED_HZ = (1.2, 25.0)  # the power that the oscillation is compared with
LINE_WIDTH = 0.18  # to either side, as a share of the frequency; fibrillation wanders this much
LEAST_SHARE = 0.75
_WORKING_RATE_HZ = 50.0
_SPECTRUM_SIZE = 2048


def find_flutter(samples: Samples, rate_hz: float, least_swing: float) -> tuple[float, float] | None:
    """The rate per minute of an oscillation that fills the last 4 s, and its share of the power."""
    count, factor = round(SPAN_S * rate_hz), max(int(rate_hz / _WORKING_RATE_HZ), 1)
    if len(samples) < count:
        return None
    level, missing = level_out(np.ascontiguousarray(samples[-count:]), factor, count)
    swings = np.ptp(level[: len(level) // 8 * 8].reshape(8, -1), axis=1)
    if missing.mean() > 0.05 or swings.min() <= max(swings.max() / 5, least_swing):
        return None
    power = np.abs(np.fft.rfft((level - level.mean()) * np.hanning(len(level)), _SPECTRUM_SIZE)) ** 2
    hz = np.fft.rfftfreq(_SPECTRUM_SIZE, factor / rate_hz)
    power[(hz < COUNTED_HZ[0]) | (hz > COUNTED_HZ[1])] = 0
    peak_hz = float(hz[power.argmax()])
    if not RANGE_HZ[0] <= peak_hz <= RANGE_HZ[1]:
        return None
    # Harmonics count, but only as narrow lines, or any noise would qualify.
    on_line = np.abs(hz - peak_hz) < LINE_WIDTH * peak_hz
    on_line |= (np.abs(hz - 2 * peak_hz) < 0.35) | (np.abs(hz - 3 * peak_hz) < 0.35)
    share = float(power[on_line].sum() / power.sum())
    return (round(60 * peak_hz, 1), share) if share >= LEAST_SHARE else None
