"""What a clinician's edits change in each part of a night."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vitalward.breathing.cheyne_stokes import find_cheyne_stokes
from vitalward.breathing.events import claim_desaturation
from vitalward.breathing.oxygen import with_desaturations
from vitalward.breathing.results import BreathingEvent, BreathingEventKind, Desaturation
from vitalward.signals import Samples, Signal
from vitalward.sleep.edits import Edit, Event, OtherEventKind, edited, of_desaturation
from vitalward.sleep.night_breathing import NightBreathing, breathing_channels, epochs_of
from vitalward.sleep.night_oxygen import NightOxygen


def edit_oxygen(oxygen: NightOxygen, edits: Sequence[Edit]) -> NightOxygen:
    def measured(event: Event) -> Desaturation:
        values = oxygen.spo2[max(round(event.start_s), 0) : max(round(event.end_s) + 1, 0)]
        drop = np.fmax.reduce(np.fmax.accumulate(values) - values, initial=0)
        return Desaturation(event.start_s, event.end_s, round(float(drop), 1))

    if not oxygen.summary.readable_s:
        return oxygen
    dips = edited(oxygen.summary.desaturations, edits, [OtherEventKind.DESATURATION], of_desaturation, measured)
    return replace(oxygen, summary=with_desaturations(oxygen.summary, dips))


def edit_breathing(
    breathing: NightBreathing, signals: Sequence[Signal], dips: Sequence[Desaturation], edits: Sequence[Edit]
) -> NightBreathing:
    """Each event takes its desaturation from `dips`, since those may have been edited too."""
    unclaimed, readable = list(dips), breathing.readable.copy()
    events = edited(
        breathing.events,
        edits,
        BreathingEventKind,
        lambda found: Event(found.kind, found.start_s, found.end_s),
        lambda event: BreathingEvent(BreathingEventKind(event.kind), event.start_s, event.end_s),
    )
    for event in events:
        readable[epochs_of(event)] = True
    events = [replace(event, drop=claim_desaturation(unclaimed, event.start_s, event.end_s)) for event in events]
    return NightBreathing(breathing.rate, readable, events, find_cheyne_stokes(breathing_channels(signals), events))


def edit_minutes(
    probabilities: Samples, found: Sequence[Desaturation], kept: Sequence[Desaturation], edits: Sequence[Edit]
) -> Samples:
    """A minute that has lost all its desaturations no longer counts, and one that was given a new one does."""
    starts_s = 60.0 * np.arange(len(probabilities))

    def reached_by(dips: Sequence[Desaturation]) -> NDArray[np.bool_]:
        spans = np.array([(dip.start_s, dip.lowest_s) for dip in dips]).reshape(-1, 2, 1)
        return np.asarray(((spans[:, 0] < starts_s + 60) & (spans[:, 1] > starts_s)).any(axis=0))

    result = np.where(reached_by(found) & ~reached_by(kept), 0.0, probabilities)
    for dip in set(kept) - set(found):
        result[starts_s == (dip.start_s + dip.lowest_s) / 2 // 60 * 60] = 1.0
    for event, value in (pair for edit in edits for pair in ((edit.remove, 0.0), (edit.add, 1.0))):
        if event and event.kind is OtherEventKind.APNEA_PATTERN:
            result[(event.start_s <= starts_s + 30) & (starts_s + 30 <= event.end_s)] = value
    return np.where(np.isnan(probabilities), np.nan, result)
