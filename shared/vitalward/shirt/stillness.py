"""Whether the wearer has stayed as they were. The paper had to calibrate again after each movement.

A movement shakes the coils, or leaves them at another distance from the chest and so at another level. It counts if
it shows in the first coil, or in two others: one loose coil on the back does not move the one over the heart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from vitalward.filtering.resampling import bridged, resample, runs
from vitalward.shirt.rules import Lapse
from vitalward.signals import Samples, Signal

GRID_HZ = 32
SPAN_S = 12  # a window, and some of the one before
RUN_UP_S = 4
LONGEST_GAP_S = 1.5  # one lost chunk
SHAKEN = 3.0  # times the resting pulse, which does not treble
# The largest pulse in Teichmann et al. 2014 is 975 Hz. This catches a wearer who never rested, and walked throughout.
MOST_PULSE_HZ = 4000.0
SHIFTED = 1.0  # of the resting swing; holding the breath moves the level by half of it

_QUICK = butter(4, 1.5, "highpass", fs=GRID_HZ, output="sos")  # above the harmonics of breathing


@dataclass(frozen=True)
class Rest:
    """Each coil while the wearer is still, in Hz. A coil that sent nothing has None."""

    levels: list[float | None]
    swings: list[float | None]  # from the lowest to the highest, which is mostly breathing
    pulses: list[float | None]  # likewise, above 1.5 Hz


@dataclass(frozen=True)
class Look:
    """Each coil over the 12 s before `time_s`. A coil with a gap has NaN."""

    time_s: float
    levels: Samples
    swings: Samples
    pulses: Samples


def look_at(coils: list[Signal], time_s: float) -> Look:
    rows = np.full((len(coils), 3), np.nan)
    for row, coil in zip(rows, coils, strict=True):
        values, constant = resample(coil, time_s - SPAN_S - RUN_UP_S, (SPAN_S + RUN_UP_S) * GRID_HZ, GRID_HZ)
        missing, span = np.isnan(values), slice(RUN_UP_S * GRID_HZ, None)
        if runs((missing | constant)[span], round(LONGEST_GAP_S * GRID_HZ)):
            continue
        values = bridged(values, missing)
        quick = sosfilt(_QUICK, values - values[0])
        # The line across a gap has kinks of the size of a breath.
        ringing = np.convolve(missing, np.ones(GRID_HZ))[: len(missing)] > 0
        if not ringing[span].all():
            row[:] = values[span].mean(), np.ptp(values[span]), np.ptp(quick[span][~ringing[span]])
    return Look(time_s, *rows.T)


def usual_rest(looks: Sequence[Look]) -> Rest:
    def usual(rows: list[Samples], share: float) -> list[float | None]:
        known = [column[np.isfinite(column)] for column in np.array(rows).T]
        return [float(np.quantile(column, share)) if len(column) else None for column in known]

    # The swing is that of breathing even if the breath was held half of the time, as in the paper.
    return Rest(
        usual([look.levels for look in looks], 0.5),
        usual([look.swings for look in looks], 0.75),
        usual([look.pulses for look in looks], 0.5),
    )


def disturbance(look: Look, rest: Rest) -> Lapse | None:
    levels, swings, pulses = (np.array(sizes, dtype=float) for sizes in (rest.levels, rest.swings, rest.pulses))
    shaken = look.pulses > np.minimum(SHAKEN * pulses, MOST_PULSE_HZ)
    if _counts(shaken | (np.abs(look.levels - levels) > SHIFTED * swings)):
        return Lapse.MOVEMENT
    return Lapse.GAP if np.isnan(look.levels[0]) else None


def _counts(moved: NDArray[np.bool_]) -> bool:
    return bool(moved[0] or moved.sum() >= 2)
