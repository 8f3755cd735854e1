"""Lays a channel's chunks on the even grid that EDF needs. No value is made up: a slot has a stored one, or none."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from vitalward.signals import TIME_TOLERANCE_S, Samples, Signal
from vitalward.wire.timeline.overlaps import JITTER_S


@dataclass(frozen=True)
class _Run:
    first: int
    end: int
    samples: Samples


class EvenGrid:
    """Chunks go in by their start, in seconds from slot 0. Slots come out in order."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._runs: deque[_Run] = deque()
        self._taken = 0
        self._end = 0  # the slot after the last that is filled
        self._end_s = -math.inf  # the same by the chunks' own times
        self._seq = -2

    def add(self, chunk: Signal, seq: int) -> None:
        period_s, seam_s = 1 / chunk.rate_hz, chunk.start_s - self._end_s
        only_jitter = seq == self._seq + 1 and abs(seam_s) <= JITTER_S
        continues = only_jitter or seam_s < period_s - TIME_TOLERANCE_S
        if not only_jitter and seam_s < -0.999 * period_s:  # of samples that were sent twice, the earlier count
            chunk = chunk.between(self._end_s - period_s / 2, chunk.end_s)
        if not len(chunk.samples):
            return
        first = self._end if continues else max(round(chunk.start_s * self._rate_hz), self._end)
        due, slack = chunk.end_s * self._rate_hz, max(JITTER_S * self._rate_hz, 1)
        # Rounded towards the timestamp. Always to the nearest, it would add up to a drift that costs samples below.
        slots = round(len(chunk.samples) * self._rate_hz / chunk.rate_hz, 3)
        end = min(max(round(due), first + math.floor(slots)), first + math.ceil(slots))
        # Samples follow on one another until the sensor's clock has drifted too far from the timestamps.
        end = max(min(max(end, math.ceil(due - slack)), math.floor(due + slack)), first)
        self._runs.append(_Run(first, end, chunk.samples.copy()))  # a slice would keep all of its chunk in memory
        self._end, self._end_s, self._seq = end, chunk.end_s, seq

    def take(self, count: int) -> Samples:
        """The next slots, NaN where there is no sample."""
        first, end = self._taken, self._taken + count
        slots = np.full(count, np.nan)
        for run in self._runs:
            if run.first >= end:
                break
            filled = np.arange(max(run.first, first), min(run.end, end))
            if len(filled):
                nearest = (2 * (filled - run.first) + 1) * len(run.samples) // (2 * (run.end - run.first))
                slots[filled - first] = run.samples[nearest]
        while self._runs and self._runs[0].end <= end:
            self._runs.popleft()
        self._taken = end
        return slots
