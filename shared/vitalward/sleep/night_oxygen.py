"""What a night's oximeter shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vitalward.breathing.oxygen import each_second, summarise_oxygen
from vitalward.breathing.results import OxygenSummary
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.summary import EPOCH_S

REACH_S = 100  # either side of an event's end: its baseline lies before it, and its desaturation within this
LATEST_NADIR_S = 60
LEVEL_RISE = 0.01  # points a second; the mean curve has reached its peak once it rises no faster


@dataclass(frozen=True)
class NightOxygen:
    summary: OxygenSummary
    spo2: Samples  # for each second from time 0; NaN where it cannot be read

    @property
    def by_epoch(self) -> Samples:
        return self.spo2.reshape(-1, EPOCH_S)


def read_night_oxygen(signals: Sequence[Signal], epochs: int) -> NightOxygen | None:
    """From the oximeter that could be read for longest."""
    oximeters = [(summarise_oxygen(signal), signal) for signal in signals if signal.kind is SignalKind.SPO2]
    if not oximeters:
        return None
    summary, oximeter = max(oximeters, key=lambda pair: pair[0].readable_s)
    return NightOxygen(summary, from_time_zero(oximeter, epochs * EPOCH_S))


def from_time_zero(oximeter: Signal, length_s: int) -> Samples:
    values = each_second(oximeter)
    seconds = np.arange(len(values)) + round(oximeter.start_s)
    inside = (seconds >= 0) & (seconds < length_s)
    spo2 = np.full(length_s, np.nan)
    spo2[seconds[inside]] = values[inside]
    return spo2


def desaturated_area(spo2: Samples, ends_s: Sequence[float]) -> float:
    """In points times minutes, after Azarbarzin 2019: each event's area under its own baseline, summed.

    The window is the night's own. It lies between the two peaks of the mean curve around the events' ends.
    """
    ends = np.clip(np.round(ends_s).astype(np.intp), 0, len(spo2) - 1)
    curves = sliding_window_view(np.pad(spo2, REACH_S, constant_values=np.nan), 2 * REACH_S + 1)[ends]
    is_read = np.isfinite(curves[:, :REACH_S]).any(axis=1)
    if not is_read.any():
        return 0.0
    ends, curves = ends[is_read], curves[is_read]
    drops = np.nanmax(curves[:, :REACH_S], axis=1)[:, np.newaxis] - curves
    mean = np.convolve(np.nansum(drops, axis=0) / np.maximum(np.isfinite(drops).sum(axis=0), 1), np.ones(9) / 9, "same")
    nadir = REACH_S - 10 + int(mean[REACH_S - 10 : REACH_S + LATEST_NADIR_S].argmax())
    first, last = nadir - _to_the_peak(mean[nadir::-1]), nadir + _to_the_peak(mean[nadir:])
    deepest = np.zeros(len(spo2) + 2 * REACH_S + 1)  # so that a second in two windows counts once
    np.fmax.at(deepest, ends[:, np.newaxis] + np.arange(first, last), drops[:, first:last])
    return float(deepest.sum() / 60)


def _to_the_peak(drops: Samples) -> int:
    """The seconds from the nadir until the curve, having recovered by half of what it will, levels off."""
    has_recovered = drops[:-1] < (drops[0] + drops[:-5].min()) / 2
    return int(np.argmax(np.append(has_recovered & (np.diff(drops) > -LEVEL_RISE), True)))
