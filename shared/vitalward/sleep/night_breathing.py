"""What a night's breathing sensors show, and when they could be read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from vitalward.breathing.events import detect_breathing_events
from vitalward.breathing.reading import read_breathing
from vitalward.breathing.results import BreathingEvent
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.summary import EPOCH_S

BREATH_KINDS = (SignalKind.AIRFLOW, SignalKind.EFFORT, SignalKind.MI)
NEARBY_EPOCHS = 41  # ten minutes either way
MIN_BREATHING_SHARE = 0.15  # of the epochs nearby; even the worst run of apneas has breaths between them


@dataclass(frozen=True)
class NightBreathing:
    rate: Samples  # per minute, for each epoch; NaN where there is none
    readable: NDArray[np.bool_]  # for each epoch
    events: list[BreathingEvent]


def read_night_breathing(signals: Sequence[Signal], epochs: int) -> NightBreathing:
    worn = [signal for signal in signals if signal.kind in BREATH_KINDS and not signal.is_too_slow]
    rate = np.full(epochs, np.nan)
    if not worn:
        return NightBreathing(rate, np.zeros(epochs, dtype=bool), [])
    for epoch in range(epochs):
        reading = read_breathing(worn, (epoch + 1) * EPOCH_S)
        if reading and reading.rate is not None:
            rate[epoch] = reading.rate
    # An epoch spent in an apnea has no rate, yet was read. Far from any breathing, an event is one in noise.
    plausible = ndimage.uniform_filter1d(np.isfinite(rate) * 1.0, NEARBY_EPOCHS) >= MIN_BREATHING_SHARE
    oximeters = [signal for signal in signals if signal.kind is SignalKind.SPO2]
    events = [event for event in detect_breathing_events(worn + oximeters) if plausible[epochs_of(event)].any()]
    readable = np.isfinite(rate)
    for event in events:
        readable[epochs_of(event)] = True
    readable |= ndimage.binary_closing(readable, np.ones(3))  # the gasps between two apneas are too uneven for a rate
    return NightBreathing(np.where(plausible, rate, np.nan), readable & plausible, events)


def epochs_of(event: BreathingEvent) -> slice:
    return slice(max(int(event.start_s // EPOCH_S), 0), max(int(event.end_s // EPOCH_S) + 1, 0))
