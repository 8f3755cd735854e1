"""The 13 features of each coil, from Table V of Teichmann et al., "Monitoring of thoracic activity".

Where the paper is silent, or is departed from:
- Windows are 10 s long, the step of all activity here. The paper tried 5 to 30 s, and its 96 % is for 30 s.
- Coils are put on a 96 Hz grid, so that each wavelet level is the same band whatever the shirt's rate.
- The paper names no wavelet for this. The coif5 of its pulse method is too long for six levels of 10 s, so it is db4.
- The mean is taken off before the transform. With the oscillator's 20 MHz left in, all energy is the approximation's.
"""

import numpy as np
import pywt

from vitalward.filtering.resampling import bridged, resample
from vitalward.motion.results import WINDOW_S
from vitalward.signals import Samples, Signal

GRID_HZ = 96.0
LEVELS = 6
MOST_MISSING = 0.05  # of a window
FEATURES = (
    "energy",
    "approximation_share",
    *(f"detail{level}_share" for level in range(1, LEVELS + 1)),
    "mean",
    "deviation",
    "skewness",
    "kurtosis",
    "peak_to_peak",
)


def window_features(coils: list[Signal], end_s: float) -> Samples | None:
    """Coils by features, for the 10 s before `end_s`. None if a coil is missing or stuck."""
    rows = []
    for coil in coils:
        values, constant = resample(coil, end_s - WINDOW_S, round(WINDOW_S * GRID_HZ), GRID_HZ)
        missing = np.isnan(values)
        if missing.mean() > MOST_MISSING or (constant | missing).all():
            return None
        rows.append(bridged(values, missing))
    with np.errstate(all="ignore"):
        found = features(np.array(rows))
    return found if np.isfinite(found).all() else None


def features(values: Samples) -> Samples:
    """The paper's x1 to x13 for each row."""
    mean = values.mean(axis=1)
    centred = values - mean[:, None]
    approximation, *details = pywt.wavedec(centred, "db4", level=LEVELS)
    energies = np.array([(part**2).sum(axis=1) for part in (approximation, *details[::-1])])
    total = energies.sum(axis=0)
    deviation = centred.std(axis=1, ddof=1)
    scores = centred / deviation[:, None]
    squares = scores * scores
    skewness, kurtosis = (squares * scores).mean(axis=1), (squares * squares).mean(axis=1)
    return np.column_stack([total, *(energies / total), mean, deviation, skewness, kurtosis, np.ptp(values, axis=1)])
