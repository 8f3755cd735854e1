"""Oxygen saturation over a night: its dips, its lowest value and the time spent low."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vitalward.breathing.results import Desaturation, OxygenSummary
from vitalward.filtering.resampling import runs
from vitalward.signals import Samples, Signal

READABLE_RANGE = (40.0, 100.5)  # percent; oximeters send 0, 127 or 255 when the probe is off
SMOOTHING_S = 5  # a median over this time removes a probe's brief slips, and keeps any real dip
LEAST_DROP = 3.0  # points
RECOVERY = 2.0  # a rise of this many points ends a dip
LONGEST_FALL_S = 120  # anything slower is a drift of the baseline
LOW = 90.0
ROUNDING = 0.05  # points: files store whole percent with a scale that is not exact


def summarise_oxygen(spo2: Signal) -> OxygenSummary:
    """Desaturations of 3 and 4 points, the time under 90 % and the lowest value, from where the probe was on."""
    values = each_second(spo2)
    readable = values[np.isfinite(values)]
    if not len(readable):
        return OxygenSummary(0.0, [], None, None, None, None, None)
    summary = OxygenSummary(
        readable_s=float(len(readable)),
        desaturations=[],
        desaturations_3_per_hour=None,
        desaturations_4_per_hour=None,
        below_90_s=float(np.count_nonzero(readable < LOW - ROUNDING)),
        lowest=round(float(readable.min()), 1),
        mean=round(float(readable.mean()), 1),
    )
    return with_desaturations(summary, find_desaturations(values, spo2.start_s))


def with_desaturations(summary: OxygenSummary, dips: list[Desaturation]) -> OxygenSummary:
    """And with their indices. Some of the time must have been readable."""
    hours = summary.readable_s / 3600
    return replace(
        summary,
        desaturations=dips,
        desaturations_3_per_hour=len(dips) / hours,
        desaturations_4_per_hour=sum(dip.drop >= 4 - ROUNDING for dip in dips) / hours,
    )


def each_second(spo2: Signal) -> Samples:
    """The saturation in percent for each second from the signal's start; NaN where it cannot be read."""
    samples = spo2.samples
    if not (samples > 1.0).any():  # given as a fraction
        samples = samples * 100
    samples = np.where((samples >= READABLE_RANGE[0]) & (samples <= READABLE_RANGE[1]), samples, np.nan)
    seconds = math.floor(len(samples) / spo2.rate_hz + 1e-6)
    if not seconds:
        return np.zeros(0)
    values = samples[((np.arange(seconds) + 0.5) * spo2.rate_hz).astype(np.intp)]
    around = np.sort(sliding_window_view(np.pad(values, SMOOTHING_S // 2, constant_values=np.nan), SMOOTHING_S))
    known = np.isfinite(around).sum(axis=1)  # NaN sorts last
    return np.where(known > SMOOTHING_S // 2, around[np.arange(seconds), known // 2], np.nan)


def find_desaturations(values: Samples, start_s: float) -> list[Desaturation]:
    """Falls of at least 3 points from the level just before, in the values of `each_second`. None spans a gap."""
    dips = []
    for first, end in runs(np.isfinite(values)):
        stretch = values[first:end].tolist()
        lowest = top = 0
        for second, value in enumerate([*stretch, math.inf]):
            if value >= stretch[lowest] + RECOVERY or value >= stretch[top]:
                if stretch[top] - stretch[lowest] >= LEAST_DROP - ROUNDING:
                    before = stretch[max(top, lowest - LONGEST_FALL_S) : lowest + 1]
                    drop = max(before) - stretch[lowest]
                    if drop >= LEAST_DROP - ROUNDING:
                        fall_s = next(back for back, v in enumerate(reversed(before)) if v >= max(before) - 0.5)
                        lowest_s = start_s + first + lowest
                        dips.append(Desaturation(lowest_s - fall_s, lowest_s, round(drop, 1)))
                lowest = top = second
            elif value < stretch[lowest]:
                lowest = second
    return dips
