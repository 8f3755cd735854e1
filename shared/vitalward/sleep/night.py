"""A whole night, scored from whatever was worn."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vitalward.breathing.oxygen import each_second, summarise_oxygen
from vitalward.breathing.results import BreathingEventKind, OxygenSummary
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.movement import moving_epochs
from vitalward.sleep.network import model_version
from vitalward.sleep.night_bed import NightBed, read_night_bed
from vitalward.sleep.night_breathing import BREATH_KINDS, NightBreathing, epochs_of, read_night_breathing
from vitalward.sleep.night_heart import BEAT_KINDS, NightHeart, read_heart
from vitalward.sleep.summary import (
    COUNTED_FROM,
    EPOCH_S,
    IndexBasis,
    NightScore,
    NightSummary,
    Severity,
    SleepStage,
    Unscorable,
)
from vitalward.vocabulary import Piece

MIN_READABLE_MIN = 60  # for stages, and for any figure that is given by the hour
FULL_NIGHT_MIN = (240, 840)
LASTING_SLEEP_MIN = 10  # marks the onset, because the heart alone takes a few quiet minutes for sleep
MAX_DURATION_S = 48 * 3600
EVENTS_PER_APNEA_MINUTE = 1.3  # polysomnography's index over the labelled minutes an hour, in the Apnea-ECG database
SEVERITY_FROM = (5, 15, 30)  # events an hour, after the AASM
EPOCH_MIN = EPOCH_S / 60

_USED_KINDS = (*BEAT_KINDS, *BREATH_KINDS, SignalKind.SPO2, SignalKind.ACCELERATION)
_SLEPT_ELSEWHERE = "The bed with the sensor was hardly used, so time in bed is the length of the recording."
_EXPLANATIONS = {
    Unscorable.TOO_SHORT: f"There are less than {MIN_READABLE_MIN} minutes of data.",
    Unscorable.TOO_LONG: f"The recording ends over {MAX_DURATION_S // 3600} hours in: score one night at a time.",
    Unscorable.NO_SUITABLE_SIGNAL: "No channel shows heartbeats or breathing.",
    Unscorable.FLAT_SIGNAL: "The signals are flat: the sensors were probably not worn.",
    Unscorable.BED_EMPTY: f"The bed was occupied for less than {MIN_READABLE_MIN} minutes.",
    Unscorable.UNREADABLE: f"Heartbeats or breathing can be read for less than {MIN_READABLE_MIN} minutes.",
    Unscorable.IRREGULAR_RHYTHM: "The beats are too irregular to score, as in noise or atrial fibrillation.",
    Unscorable.FIXED_RHYTHM: "The heart rate does not vary, as with a pacemaker, so it shows neither sleep nor apnea.",
}


def score_night(signals: Sequence[Signal], known_beats: Sequence[Piece] = ()) -> NightScore:
    """Stages, breathing events, trends and the summary. A night that cannot be scored says why, and raises nothing.

    Beats are detected only where none are known.
    """
    used = [s for s in signals if s.kind in _USED_KINDS and len(s.samples)]
    spanning = used or signals
    end_s = max((signal.end_s for signal in spanning), default=0.0)
    start_s = max(min((signal.start_s for signal in spanning), default=0.0), 0.0)
    summary = NightSummary(True, model_version(), round(max(end_s - start_s, 0.0) / 60, 1), readable_percent=0.0)
    if not 0 < end_s <= MAX_DURATION_S:
        return NightScore(_not_scorable(summary, Unscorable.TOO_LONG if end_s > 0 else Unscorable.TOO_SHORT))
    epochs = max(math.ceil(round(end_s) / EPOCH_S), 1)  # a clock's error adds no epoch
    in_bed = slice(min(int(start_s // EPOCH_S), epochs - 1), epochs)
    occupied, slept_elsewhere = np.ones(epochs, dtype=bool), False
    if bed := read_night_bed(used, epochs):
        used, with_bed = bed.while_occupied(used), _with_bed(summary, bed, start_s, end_s)
        slept_elsewhere = with_bed.time_in_bed_min < MIN_READABLE_MIN <= summary.time_in_bed_min
        if slept_elsewhere:  # worn sensors may still have the night
            bed = None
        else:
            summary, occupied = with_bed, ~bed.empty_epochs
            if len(lain := in_bed.start + np.flatnonzero(occupied[in_bed])):
                in_bed = slice(int(lain[0]), int(lain[-1]) + 1)

    heart, breathing = read_heart(used, epochs, known_beats), read_night_breathing(used, epochs)
    staged = np.array(heart.stages) != SleepStage.UNSCORED
    has_stages, has_breathing = (known.sum() * EPOCH_MIN >= MIN_READABLE_MIN for known in (staged, breathing.readable))
    stages = [SleepStage.UNSCORED] * epochs
    if has_stages:
        moving = moving_epochs(used, epochs, bed)
        stages = [SleepStage.WAKE if moved else stage for stage, moved in zip(heart.stages, moving, strict=True)]
    apnea_minutes = heart.apnea_minutes if has_stages else np.full(len(heart.apnea_minutes), np.nan)
    readable_share = max((known & occupied)[in_bed].sum() for known in (staged, breathing.readable))
    readable_share /= max(occupied[in_bed].sum(), 1)
    summary = _with_rates(replace(summary, readable_percent=round(100 * float(readable_share), 1)), heart, breathing)

    if has_stages:
        summary = _with_heartbeat_index(_with_sleep(summary, stages[in_bed]), apnea_minutes)
    if has_breathing:
        summary = _with_breathing_index(summary, breathing, stages)
    oximeters = [(summarise_oxygen(s), s) for s in used if s.kind is SignalKind.SPO2]
    oxygen, oximeter = max(oximeters, key=lambda pair: pair[0].readable_s, default=(None, None))
    if oxygen:
        summary = _with_oxygen(summary, oxygen)
    if has_stages or has_breathing:
        summary = replace(summary, notes=_notes(summary, used, heart) + [_SLEPT_ELSEWHERE] * slept_elsewhere)
    elif slept_elsewhere:
        summary = _not_scorable(with_bed, Unscorable.BED_EMPTY)
    else:
        summary = _not_scorable(summary, _fault(used, heart, (*BEAT_KINDS, *BREATH_KINDS), summary.time_in_bed_min))

    spo2 = _by_epoch(oximeter, epochs) if oximeter else np.zeros((0, EPOCH_S))
    return NightScore(
        summary=summary,
        stages=stages,
        apnea_minutes=_plain(apnea_minutes, 3),
        events=breathing.events,
        breathing_readable=breathing.readable.tolist(),
        desaturations=oxygen.desaturations if oxygen else [],
        heart_rate_bpm=_plain(heart.rate_bpm, 1),
        spo2_lowest_percent=_plain(np.fmin.reduce(spo2, axis=1), 1),
        spo2_highest_percent=_plain(np.fmax.reduce(spo2, axis=1), 1),
        channels=[signal.name for signal in used],
    )


def heartbeat_index(apnea_minutes: Samples) -> float:
    """Events an hour, estimated from the share of the scorable minutes that are counted as holding one."""
    return float(EVENTS_PER_APNEA_MINUTE * 60 * np.mean(apnea_minutes[np.isfinite(apnea_minutes)] >= COUNTED_FROM))


def _not_scorable(summary: NightSummary, reason: Unscorable) -> NightSummary:
    return replace(summary, scorable=False, reason=reason, explanation=_EXPLANATIONS[reason])


def _fault(signals: list[Signal], heart: NightHeart, kinds: tuple[SignalKind, ...], minutes: float) -> Unscorable:
    """Why the channels of these kinds gave too little."""
    worn = [signal.samples for signal in signals if signal.kind in kinds]
    if not worn:
        return Unscorable.NO_SUITABLE_SIGNAL
    if minutes < MIN_READABLE_MIN:
        return Unscorable.TOO_SHORT
    if heart.is_fixed:
        return Unscorable.FIXED_RHYTHM
    if np.isfinite(heart.rate_bpm).sum() * EPOCH_MIN >= 1.2 * MIN_READABLE_MIN:
        return Unscorable.IRREGULAR_RHYTHM
    if all(np.fmin.reduce(samples) == np.fmax.reduce(samples) for samples in worn):
        return Unscorable.FLAT_SIGNAL
    return Unscorable.UNREADABLE


def _with_bed(summary: NightSummary, bed: NightBed, start_s: float, end_s: float) -> NightSummary:
    empty = bed.empty[math.floor(start_s) : math.floor(end_s)]
    lain = np.flatnonzero(~empty)
    return replace(
        summary,
        time_in_bed_min=round(len(lain) / 60, 1),
        out_of_bed_min=_rounded(empty[lain[0] : lain[-1]].sum() / 60 if len(lain) else 0),
        bed_exits=bed.exits,
        position_changes=bed.position_changes,
    )


def _with_rates(summary: NightSummary, heart: NightHeart, breathing: NightBreathing) -> NightSummary:
    rates_bpm, breaths = heart.rate_bpm[np.isfinite(heart.rate_bpm)], breathing.rate[np.isfinite(breathing.rate)]
    if len(breaths):
        summary = replace(summary, respiration_rate_median=_rounded(np.median(breaths)))
    if not len(rates_bpm):
        return summary
    return replace(
        summary,
        heart_rate_mean_bpm=_rounded(rates_bpm.mean()),
        heart_rate_lowest_bpm=_rounded(rates_bpm.min()),
        heart_rate_highest_bpm=_rounded(rates_bpm.max()),
        sdnn_ms=_rounded(heart.sdnn_ms),
        rmssd_ms=_rounded(heart.rmssd_ms),
    )


def _with_sleep(summary: NightSummary, stages: list[SleepStage]) -> NightSummary:
    minutes = {stage: stages.count(stage) * EPOCH_MIN for stage in SleepStage}
    asleep = [stage not in (SleepStage.WAKE, SleepStage.UNSCORED) for stage in stages]
    asleep_min = sum(asleep) * EPOCH_MIN
    summary = replace(
        summary,
        stage_minutes=minutes,
        time_asleep_min=asleep_min,
        sleep_efficiency_percent=_rounded(100 * asleep_min / (asleep_min + minutes[SleepStage.WAKE])),
    )
    lasting = round(LASTING_SLEEP_MIN / EPOCH_MIN)
    onset = next((epoch for epoch in range(len(asleep)) if sum(asleep[epoch : epoch + lasting]) == lasting), None)
    if onset is None:
        return summary
    onset_was_seen = stages[:onset].count(SleepStage.UNSCORED) * EPOCH_MIN <= 5
    return replace(
        summary,
        sleep_latency_min=onset * EPOCH_MIN if onset_was_seen else None,
        wake_after_onset_min=stages[onset:].count(SleepStage.WAKE) * EPOCH_MIN,
    )


def _with_index(summary: NightSummary, per_hour: float, basis: IndexBasis) -> NightSummary:
    per_hour = round(per_hour, 1)
    severity = list(Severity)[bisect_right(SEVERITY_FROM, per_hour)]
    return replace(summary, apnea_index_estimate=per_hour, apnea_index_basis=basis, apnea_severity_estimate=severity)


def _with_heartbeat_index(summary: NightSummary, apnea_minutes: Samples) -> NightSummary:
    if np.isfinite(apnea_minutes).sum() < MIN_READABLE_MIN / 2:
        return summary
    per_hour = heartbeat_index(apnea_minutes)
    summary = replace(summary, apnea_minutes_per_hour=_rounded(per_hour / EVENTS_PER_APNEA_MINUTE))
    return _with_index(summary, per_hour, IndexBasis.HEARTBEATS)


def _with_breathing_index(summary: NightSummary, breathing: NightBreathing, stages: list[SleepStage]) -> NightSummary:
    """Every event over the readable time not spent awake. An epoch with an event counts, whatever its stage."""
    counted = breathing.readable & (np.array(stages) != SleepStage.WAKE)
    for event in breathing.events:
        counted[epochs_of(event)] = True
    if counted.sum() * EPOCH_MIN < MIN_READABLE_MIN:
        counted = breathing.readable
    kinds = Counter(event.kind for event in breathing.events)
    summary = replace(summary, event_counts={kind: kinds[kind] for kind in BreathingEventKind})
    # A belt that fell off after an hour says less about the night than heartbeats that lasted through it.
    staged_epochs = len(stages) - stages.count(SleepStage.UNSCORED)
    if summary.apnea_index_estimate is not None and breathing.readable.sum() < staged_epochs / 2:
        return summary
    return _with_index(summary, len(breathing.events) * 3600 / (int(counted.sum()) * EPOCH_S), IndexBasis.BREATHING)


def _with_oxygen(summary: NightSummary, oxygen: OxygenSummary) -> NightSummary:
    summary = replace(
        summary,
        spo2_below_90_min=None if oxygen.below_90_s is None else _rounded(oxygen.below_90_s / 60),
        spo2_mean_percent=oxygen.mean,
        spo2_lowest_percent=oxygen.lowest,
    )
    if oxygen.readable_s < MIN_READABLE_MIN * 60:
        return summary
    return replace(
        summary,
        desaturations_3_per_hour=_rounded(oxygen.desaturations_3_per_hour),
        desaturations_4_per_hour=_rounded(oxygen.desaturations_4_per_hour),
    )


def _notes(summary: NightSummary, signals: list[Signal], heart: NightHeart) -> list[str]:
    notes = []
    kinds = {signal.kind for signal in signals}
    readable_min = summary.time_in_bed_min * summary.readable_percent / 100
    if readable_min < FULL_NIGHT_MIN[0]:
        notes.append("Less than 4 hours could be read, so the figures may not stand for a whole night.")
    elif summary.readable_percent < 80:
        notes.append(f"Only {summary.readable_percent:.0f} % of the night could be read. The figures cover that part.")
    if summary.time_in_bed_min > FULL_NIGHT_MIN[1]:
        notes.append("The recording is longer than a night. Rest by day may be scored as sleep, and lowers the index.")
    if summary.stage_minutes is None:
        fault = _fault(signals, heart, BEAT_KINDS, summary.time_in_bed_min)
        cause = _EXPLANATIONS[fault] if fault in (Unscorable.FIXED_RHYTHM, Unscorable.IRREGULAR_RHYTHM) else ""
        notes.append(
            f"{cause or 'Too few heartbeats were recorded.'} Sleep is not staged, and the index is per hour of "
            "recording, which lowers it."
        )
    if summary.apnea_index_basis is IndexBasis.HEARTBEATS and kinds & set(BREATH_KINDS):
        notes.append("The breathing sensors could not be read for most of the night, so the index is from heartbeats.")
    if summary.apnea_index_basis is IndexBasis.BREATHING and summary.spo2_mean_percent is None:
        notes.append("Without SpO2, hypopneas are not confirmed by a desaturation.")
    if summary.apnea_index_basis is IndexBasis.BREATHING and not _sees_obstruction(signals):
        notes.append("One belt, or coils alone, may miss obstructive apneas, in which the chest goes on moving.")
    index, dips = summary.apnea_index_estimate, summary.desaturations_3_per_hour
    if index is not None and dips is not None and dips >= max(SEVERITY_FROM[1], 1.5 * index):
        notes.append(f"Oxygen falls {dips:.0f} times an hour, so the apnea index is probably too low.")
    by_heart = EVENTS_PER_APNEA_MINUTE * (summary.apnea_minutes_per_hour or 0)
    if index is not None and by_heart >= max(SEVERITY_FROM[1], 2 * index):
        notes.append(f"The heartbeats suggest {by_heart:.0f} events an hour, far more than the breathing sensors show.")
    return notes


def _sees_obstruction(signals: list[Signal]) -> bool:
    kinds = [signal.kind for signal in signals]
    return SignalKind.AIRFLOW in kinds or kinds.count(SignalKind.EFFORT) > 1


def _by_epoch(oximeter: Signal, epochs: int) -> Samples:
    """The saturation with one row for each epoch, and one column for each second."""
    values = each_second(oximeter)
    seconds = np.arange(len(values)) + round(oximeter.start_s)
    inside = (seconds >= 0) & (seconds < epochs * EPOCH_S)
    table = np.full(epochs * EPOCH_S, np.nan)
    table[seconds[inside]] = values[inside]
    return table.reshape(epochs, EPOCH_S)


def _rounded(value: float | np.floating | None) -> float | None:
    return None if value is None else round(float(value), 1)


def _plain(values: Samples, digits: int) -> list[float | None]:
    return [None if math.isnan(value) else round(value, digits) for value in values.tolist()]
