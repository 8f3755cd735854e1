"""Lays a channel's chunks on the even grid that EDF needs. No value is made up: a slot has a stored one, or none."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from vitalward.signals import Samples, Signal
from vitalward.wire import US_PER_S, Channel
from vitalward.wire.seams import JITTER_S, Seam, Tail, follow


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
        self._tail: Tail | None = None

    def add(self, chunk: Signal, seq: int) -> None:
        seam, given, self._tail = follow(
            self._tail, round(chunk.start_s * US_PER_S), seq, Channel(chunk.rate_hz, chunk.samples)
        )
        chunk = chunk.between(chunk.start_s + given / chunk.rate_hz, chunk.end_s)
        if not len(chunk.samples):
            return
        first = max(round(chunk.start_s * self._rate_hz), self._end) if seam is Seam.GAP else self._end
        due, slack = chunk.end_s * self._rate_hz, max(JITTER_S * self._rate_hz, 1)
        # Rounded towards the timestamp. Always to the nearest, it would add up to a drift that costs samples below.
        slots = round(len(chunk.samples) * self._rate_hz / chunk.rate_hz, 3)
        end = min(max(round(due), first + math.floor(slots)), first + math.ceil(slots))
        # Samples follow on one another until the sensor's clock has drifted too far from the timestamps.
        end = max(min(max(end, math.ceil(due - slack)), math.floor(due + slack)), first)
        self._runs.append(_Run(first, end, chunk.samples.copy()))  # a slice would keep all of its chunk in memory
        self._end = end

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
