"""Cheyne-Stokes breathing, after the AASM: central events in a row, with breaths that wax and wane between them."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vitalward.breathing.results import BreathingEvent, BreathingEventKind
from vitalward.breathing.trace import GRID_HZ, SPAN, make_trace
from vitalward.filtering.resampling import runs
from vitalward.signals import Signal

CYCLE_S = (40.0, 130.0)  # from one event's start to the next
LEAST_EVENTS = 3
EDGE = 0.7  # of the deepest breaths, which the first and the last stay below; an arousal begins with its deepest
_OBSTRUCTED = (BreathingEventKind.OBSTRUCTIVE_APNEA, BreathingEventKind.MIXED_APNEA)


def find_cheyne_stokes(signals: Sequence[Signal], events: Sequence[BreathingEvent]) -> list[Sequence[BreathingEvent]]:
    """The events of each episode. Where the sensors cannot tell an apnea's kind, the shape alone decides."""
    are_cycles = [
        CYCLE_S[0] <= later.start_s - earlier.start_s <= CYCLE_S[1]
        and earlier.kind not in _OBSTRUCTED
        and later.kind not in _OBSTRUCTED
        and any(_waxes_and_wanes(signal, earlier.end_s, later.start_s) for signal in signals)
        for earlier, later in pairwise(events)
    ]
    episodes = (events[first : last + 1] for first, last in runs(np.array(are_cycles, dtype=bool), LEAST_EVENTS - 1))
    # A hypopnea may as well be obstructive.
    return [episode for episode in episodes if any(event.kind is not BreathingEventKind.HYPOPNEA for event in episode)]


def _waxes_and_wanes(signal: Signal, from_s: float, to_s: float) -> bool:
    if (count := math.floor((to_s - from_s) * GRID_HZ)) < 3 * SPAN:
        return False
    depths = make_trace(signal, from_s, count).excursion
    deepest = int(np.argmax(depths))
    return bool(0.2 < deepest / len(depths) < 0.8 and max(depths[0], depths[-1]) < EDGE * depths[deepest])
