"""What a night's breathing sensors show, and when they could be read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from vitalward.breathing.cheyne_stokes import find_cheyne_stokes
from vitalward.breathing.events import detect_breathing_events
from vitalward.breathing.reading import read_breathing
from vitalward.breathing.results import BreathingEvent, BreathingEventKind
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.summary import EPOCH_S

BREATH_KINDS = (SignalKind.AIRFLOW, SignalKind.EFFORT, SignalKind.MI)
NEARBY_EPOCHS = 41  # ten minutes either way
MIN_BREATHING_SHARE = 0.15  # of the epochs nearby; even the worst run of apneas has breaths between them
LONGEST_GASPING_S = 60
EVEN_CYCLES = 1.25  # the longest of three against the shortest


@dataclass(frozen=True)
class NightBreathing:
    rate: Samples  # per minute, for each epoch; NaN where there is none
    readable: NDArray[np.bool_]  # for each epoch
    events: list[BreathingEvent]
    cheyne_stokes: Sequence[Sequence[BreathingEvent]] = ()


def breathing_channels(signals: Sequence[Signal]) -> list[Signal]:
    return [signal for signal in signals if signal.kind in BREATH_KINDS and not signal.is_too_slow]


def read_night_breathing(signals: Sequence[Signal], epochs: int) -> NightBreathing:
    worn = breathing_channels(signals)
    rate = np.full(epochs, np.nan)
    if not worn:
        return NightBreathing(rate, np.zeros(epochs, dtype=bool), [])
    for epoch in range(epochs):
        reading = read_breathing(worn, (epoch + 1) * EPOCH_S)
        if reading and reading.rate is not None:
            rate[epoch] = reading.rate
    found = detect_breathing_events(worn + [signal for signal in signals if signal.kind is SignalKind.SPO2])
    breathes = np.isfinite(rate)
    for event in _between_gasps(found):
        breathes[epochs_of(event)] = True
    # An epoch spent in an apnea has no rate, yet was read. Far from any breathing, an event is one in noise.
    plausible = ndimage.uniform_filter1d(breathes * 1.0, NEARBY_EPOCHS) >= MIN_BREATHING_SHARE
    events = [event for event in found if plausible[epochs_of(event)].any()]
    readable = np.isfinite(rate)
    for event in events:
        readable[epochs_of(event)] = True
    readable |= ndimage.binary_closing(readable, np.ones(3))  # the gasps between two apneas are too uneven for a rate
    return NightBreathing(
        np.where(plausible, rate, np.nan), readable & plausible, events, find_cheyne_stokes(worn, events)
    )


def _between_gasps(events: list[BreathingEvent]) -> Iterator[BreathingEvent]:
    """Gasps give no rate. Unlike the knocks on a sensor that is off, they bring oxygen back, or recur evenly."""
    for at in range(len(events) - 3):
        event, following = run = events[at : at + 2]
        cycles_s = np.diff([each.start_s for each in events[at : at + 4]])
        is_even = cycles_s.max() < EVEN_CYCLES * cycles_s.min() and BreathingEventKind.HYPOPNEA not in {
            e.kind for e in run
        }
        if following.start_s - event.end_s < LONGEST_GASPING_S and (event.drop or is_even):
            yield event


def epochs_of(event: BreathingEvent) -> slice:
    return slice(max(int(event.start_s // EPOCH_S), 0), max(int(event.end_s // EPOCH_S) + 1, 0))
