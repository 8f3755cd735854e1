"""What a bed sensor shows of a night: when the bed was empty, and how the sleeper moved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from vitalward.bed.memory import BedMemory
from vitalward.bed.presence import QUIET_FOR_S, Bed
from vitalward.bed.signs import SIGNS_S, find_bed
from vitalward.motion.results import Presence
from vitalward.signals import Signal
from vitalward.sleep.summary import EPOCH_S

GETTING_S = 5  # out of bed or in, during which the sensor shows no breathing


@dataclass(frozen=True)
class NightBed:
    channels: list[Signal]
    empty: NDArray[np.bool_]  # for each second
    moving: NDArray[np.bool_]
    exits: int  # that the sleeper came back from
    position_changes: int

    @property
    def empty_epochs(self) -> NDArray[np.bool_]:
        return np.asarray(self.empty.reshape(-1, EPOCH_S).mean(axis=1) > 0.5)

    def while_occupied(self, signals: Sequence[Signal]) -> list[Signal]:
        """The signals, with the bed's samples missing where it was empty."""
        unread = ndimage.binary_dilation(self.empty, iterations=GETTING_S)
        edges_s = np.flatnonzero(np.diff(unread, prepend=False, append=False)).reshape(-1, 2).tolist()
        return [_without(signal, edges_s) if edges_s and signal in self.channels else signal for signal in signals]


def read_night_bed(signals: Sequence[Signal], epochs: int) -> NightBed | None:
    """None without a bed sensor. It is the live monitor's view, with each finding dated back to when it began."""
    if not (channels := find_bed(signals)):
        return None
    bed, (empty, moving) = Bed(channels, BedMemory()), np.zeros((2, epochs * EPOCH_S), dtype=bool)
    exits, position_changes, is_away = 0, 0, False
    for second in range(max(math.floor(channels[0].start_s), 0), min(math.floor(channels[0].end_s), len(empty))):
        before = bed.presence
        bed.step(second + 1.0)
        if bed.presence is Presence.EMPTY:
            lag_s = 1 if before is Presence.EMPTY else round(bed.left_s or QUIET_FOR_S + SIGNS_S)
            empty[max(second + 1 - lag_s, 0) : second + 1] = True
        elif bed.presence is Presence.IN_BED:
            exits, is_away = exits + is_away, False
        is_away |= bed.left_s is not None
        moving[second] = bed.moving
        position_changes += bed.turned
    return NightBed(channels, empty, moving, exits, position_changes)


def _without(signal: Signal, spans_s: list[list[int]]) -> Signal:
    samples = signal.samples.copy()
    for start_s, end_s in spans_s:
        samples[max(signal.index_at(start_s), 0) : max(signal.index_at(end_s), 0)] = np.nan
    return Signal(signal.name, signal.kind, signal.rate_hz, samples, start_s=signal.start_s, unit=signal.unit)
