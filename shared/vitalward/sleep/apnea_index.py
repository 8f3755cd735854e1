"""A night's apnea index, from the most direct sensors that lasted through it, with its interval."""

import math
from bisect import bisect_right
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vitalward.breathing.oxygen import ROUNDING
from vitalward.breathing.results import BreathingEventKind
from vitalward.signals import Samples
from vitalward.sleep.night_breathing import NightBreathing, epochs_of
from vitalward.sleep.summary import (
    COUNTED_FROM,
    EPOCH_MIN,
    MIN_READABLE_MIN,
    IndexBasis,
    NightSummary,
    Severity,
    SleepStage,
)

EVENTS_PER_APNEA_MINUTE = 1.3  # polysomnography's index over the labelled minutes an hour, in the Apnea-ECG database
SEVERITY_FROM = (5, 15, 30)  # events an hour, after the AASM
# On the root of the index, whose error hardly grows with it. Nine in ten nights that no model had seen lay within this.
# Breathing sensors have no such set of nights, and borrow the oximeter's.
ROOT_ERRORS = {
    IndexBasis.HEARTBEATS: 2.0,
    IndexBasis.OXYGEN: 1.8,
    IndexBasis.HEARTBEATS_AND_OXYGEN: 1.5,
    IndexBasis.BREATHING: 1.8,
}
CHEYNE_STOKES_FROM = (5, 120)  # events an hour, and minutes of readable breathing


def index_of_minutes(apnea_minutes: Samples) -> float:
    """Events an hour, estimated from the share of the scorable minutes that are counted as holding one."""
    return float(EVENTS_PER_APNEA_MINUTE * 60 * np.mean(apnea_minutes[np.isfinite(apnea_minutes)] >= COUNTED_FROM))


def interval_of(per_hour: float, basis: IndexBasis) -> tuple[int, int]:
    root, error = math.sqrt(per_hour), ROOT_ERRORS[basis]
    return math.floor(max(root - error, 0) ** 2), math.ceil((root + error) ** 2)


def with_minutes_index(summary: NightSummary, apnea_minutes: Samples, heart: Samples, oxygen: Samples) -> NightSummary:
    """The last two are each sensor's own minutes. One that has under half of the night's is not named as a basis."""
    if (scored := np.isfinite(apnea_minutes).sum()) < MIN_READABLE_MIN / 2:
        return summary
    has_heart, has_oxygen = (np.isfinite(own).sum() >= scored / 2 for own in (heart, oxygen))
    basis = IndexBasis.HEARTBEATS_AND_OXYGEN if has_heart else IndexBasis.OXYGEN
    per_hour = index_of_minutes(apnea_minutes)
    summary = replace(summary, apnea_minutes_per_hour=round(per_hour / EVENTS_PER_APNEA_MINUTE, 1))
    return _with_index(summary, per_hour, basis if has_oxygen else IndexBasis.HEARTBEATS)


def counted_epochs(breathing: NightBreathing, stages: list[SleepStage]) -> NDArray[np.bool_]:
    """The readable time not spent awake. An epoch with an event counts, whatever its stage."""
    counted = breathing.readable & (np.array(stages) != SleepStage.WAKE)
    for event in breathing.events:
        counted[epochs_of(event)] = True
    return np.asarray(counted if counted.sum() * EPOCH_MIN >= MIN_READABLE_MIN else breathing.readable)


def with_breathing_index(
    summary: NightSummary, breathing: NightBreathing, stages: list[SleepStage], minutes_scored: int
) -> NightSummary:
    events, hours = breathing.events, int(counted_epochs(breathing, stages).sum()) * EPOCH_MIN / 60
    kinds, episodes = Counter(event.kind for event in events), breathing.cheyne_stokes
    summary = replace(summary, event_counts={kind: kinds[kind] for kind in BreathingEventKind})
    if (readable_min := int(breathing.readable.sum()) * EPOCH_MIN) >= CHEYNE_STOKES_FROM[1]:
        is_named = sum(map(len, episodes)) / hours >= CHEYNE_STOKES_FROM[0]
        periodic_min = sum(episode[-1].end_s - episode[0].start_s for episode in episodes) / 60 * is_named
        summary = replace(summary, cheyne_stokes_percent=round(min(100 * periodic_min / readable_min, 100), 1))
    # A belt that fell off after an hour says less about the night than a sensor that lasted through it.
    if summary.apnea_index_estimate is not None and readable_min < minutes_scored / 2:
        return summary
    if summary.desaturations_4_per_hour is not None:
        strict = [e for e in events if e.kind is not BreathingEventKind.HYPOPNEA or (e.drop or 0) >= 4 - ROUNDING]
        summary = replace(summary, apnea_index_4_percent=round(len(strict) / hours, 1))
    return _with_index(summary, len(events) / hours, IndexBasis.BREATHING)


def _with_index(summary: NightSummary, per_hour: float, basis: IndexBasis) -> NightSummary:
    per_hour, (low, high) = round(per_hour, 1), interval_of(per_hour, basis)
    return replace(
        summary,
        apnea_index_estimate=per_hour,
        apnea_index_low=low,
        apnea_index_high=high,
        apnea_index_basis=basis,
        apnea_severity_estimate=list(Severity)[bisect_right(SEVERITY_FROM, per_hour)],
    )
