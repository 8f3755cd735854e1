"""A whole night, scored from whatever was worn."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vitalward.breathing.results import OxygenSummary
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.apnea_index import (
    EVENTS_PER_APNEA_MINUTE,
    SEVERITY_FROM,
    counted_epochs,
    with_breathing_index,
    with_minutes_index,
)
from vitalward.sleep.apnea_minutes import apnea_probabilities, oxygen_logits
from vitalward.sleep.editing import edit_breathing, edit_minutes, edit_oxygen
from vitalward.sleep.edits import Edit
from vitalward.sleep.movement import moving_epochs
from vitalward.sleep.network import load_layers, model_version
from vitalward.sleep.night_bed import NightBed, read_night_bed
from vitalward.sleep.night_breathing import BREATH_KINDS, NightBreathing, read_night_breathing
from vitalward.sleep.night_heart import BEAT_KINDS, NightHeart, read_heart
from vitalward.sleep.night_oxygen import NightOxygen, desaturated_area, read_night_oxygen
from vitalward.sleep.summary import (
    EPOCH_MIN,
    EPOCH_S,
    MIN_READABLE_MIN,
    IndexBasis,
    NightScore,
    NightSummary,
    SleepStage,
    Unscorable,
)
from vitalward.vocabulary import Piece

FULL_NIGHT_MIN = (240, 840)
LASTING_SLEEP_MIN = 10  # marks the onset, because the heart alone takes a few quiet minutes for sleep
AROUSAL_EPOCHS = 4  # among those; the gasps after an apnea may be staged as wake
MAX_DURATION_S = 48 * 3600
UNSURE_STAGES_PERCENT = 65
NADIR_LAG_S = 15  # after the end of the event that caused it

_SCORED_KINDS = (*BEAT_KINDS, *BREATH_KINDS, SignalKind.SPO2)
_USED_KINDS = (*_SCORED_KINDS, SignalKind.HEART_RATE, SignalKind.ACCELERATION)
_SLEPT_ELSEWHERE = "The bed with the sensor was hardly used, so time in bed is the length of the recording."
_EXPLANATIONS = {
    Unscorable.TOO_SHORT: f"There are less than {MIN_READABLE_MIN} minutes of data.",
    Unscorable.TOO_LONG: f"The recording ends over {MAX_DURATION_S // 3600} hours in: score one night at a time.",
    Unscorable.NO_SUITABLE_SIGNAL: "No channel shows heartbeats, breathing or oxygen.",
    Unscorable.FLAT_SIGNAL: "The signals are flat: the sensors were probably not worn.",
    Unscorable.BED_EMPTY: f"The bed was occupied for less than {MIN_READABLE_MIN} minutes.",
    Unscorable.UNREADABLE: f"Heartbeats, breathing or oxygen can be read for less than {MIN_READABLE_MIN} minutes.",
    Unscorable.IRREGULAR_RHYTHM: "The beats are too irregular to score, as in noise or atrial fibrillation.",
    Unscorable.FIXED_RHYTHM: "The heart rate does not vary, as with a pacemaker, so it shows neither sleep nor apnea.",
}


def score_night(signals: Sequence[Signal], known_beats: Sequence[Piece] = (), edits: Sequence[Edit] = ()) -> NightScore:
    """Stages, breathing events, trends and the summary. A night that cannot be scored says why, and raises nothing.

    Beats are detected only where none are known. The figures are those after a clinician's `edits`.
    """
    used = [s for s in signals if s.kind in _USED_KINDS and len(s.samples)]
    spanning = [s for s in used if s.kind is not SignalKind.HEART_RATE] or signals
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
    oxygen, staged = read_night_oxygen(used, epochs), np.array(heart.stages) != SleepStage.UNSCORED
    spo2 = oxygen.by_epoch if oxygen else np.full((epochs, EPOCH_S), np.nan)
    readables = (staged, breathing.readable, np.isfinite(spo2).mean(axis=1) >= 0.5)
    has_stages, has_breathing, has_oxygen = (known.sum() * EPOCH_MIN >= MIN_READABLE_MIN for known in readables)
    readable_share = max((known & occupied)[in_bed].sum() for known in readables) / max(occupied[in_bed].sum(), 1)
    summary = _with_rates(replace(summary, readable_percent=round(100 * float(readable_share), 1)), heart, breathing)

    stages, by_heart = [SleepStage.UNSCORED] * epochs, np.full(len(heart.apnea_logits), np.nan)
    by_oxygen = oxygen_logits(spo2.ravel(), load_layers("apnea_oxygen")) if has_oxygen else by_heart
    if has_stages:
        moving, by_heart = moving_epochs(used, epochs, bed), heart.apnea_logits
        stages = [SleepStage.WAKE if moved else stage for stage, moved in zip(heart.stages, moving, strict=True)]
        summary = _with_sleep(summary, stages[in_bed], heart.stage_confidence)
    apnea_minutes = apnea_probabilities(by_heart, by_oxygen)
    if edits:
        found = oxygen.summary.desaturations if oxygen else []
        oxygen = oxygen and edit_oxygen(oxygen, edits)
        kept = oxygen.summary.desaturations if oxygen else []
        breathing = edit_breathing(breathing, used, kept, edits) if has_breathing else breathing
        apnea_minutes = edit_minutes(apnea_minutes, found, kept, edits)
    summary = with_minutes_index(summary, apnea_minutes, by_heart, by_oxygen)
    if oxygen:
        summary = _with_oxygen(summary, oxygen.summary)
    if has_breathing:
        summary = with_breathing_index(summary, breathing, stages, int(np.isfinite(apnea_minutes).sum()))
    if oxygen and has_oxygen:
        summary = _with_burden(summary, oxygen, breathing, stages)
    if has_stages or has_breathing or has_oxygen:
        summary = replace(summary, notes=_notes(summary, used, heart) + [_SLEPT_ELSEWHERE] * slept_elsewhere)
    elif slept_elsewhere:
        summary = _not_scorable(with_bed, Unscorable.BED_EMPTY)
    else:
        summary = _not_scorable(summary, _fault(used, heart, _SCORED_KINDS, summary.time_in_bed_min))

    return NightScore(
        summary=summary,
        stages=stages,
        apnea_minutes=_plain(apnea_minutes, 3),
        events=breathing.events,
        breathing_readable=breathing.readable.tolist(),
        desaturations=oxygen.summary.desaturations if oxygen else [],
        heart_rate_bpm=_plain(heart.rate_bpm, 1),
        spo2_lowest_percent=_plain(np.fmin.reduce(spo2, axis=1), 1) if oxygen else [],
        spo2_highest_percent=_plain(np.fmax.reduce(spo2, axis=1), 1) if oxygen else [],
        channels=[signal.name for signal in used],
    )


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
    if heart.epochs_with_beats * EPOCH_MIN >= 1.2 * MIN_READABLE_MIN:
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


def _with_sleep(summary: NightSummary, stages: list[SleepStage], confidence: float | None) -> NightSummary:
    minutes = {stage: stages.count(stage) * EPOCH_MIN for stage in SleepStage}
    asleep = [stage not in (SleepStage.WAKE, SleepStage.UNSCORED) for stage in stages]
    asleep_min = sum(asleep) * EPOCH_MIN
    summary = replace(
        summary,
        stage_minutes=minutes,
        stage_confidence_percent=confidence and round(100 * confidence),
        time_asleep_min=asleep_min,
        sleep_efficiency_percent=_rounded(100 * asleep_min / (asleep_min + minutes[SleepStage.WAKE])),
    )
    lasting = round(LASTING_SLEEP_MIN / EPOCH_MIN)
    lasts = (
        at for at in range(len(asleep)) if asleep[at] and sum(asleep[at : at + lasting]) >= lasting - AROUSAL_EPOCHS
    )
    onset = next(lasts, None)
    if onset is None:
        return summary
    onset_was_seen = stages[:onset].count(SleepStage.UNSCORED) * EPOCH_MIN <= 5
    return replace(
        summary,
        sleep_latency_min=onset * EPOCH_MIN if onset_was_seen else None,
        wake_after_onset_min=stages[onset:].count(SleepStage.WAKE) * EPOCH_MIN,
    )


def _with_burden(
    summary: NightSummary, oxygen: NightOxygen, breathing: NightBreathing, stages: list[SleepStage]
) -> NightSummary:
    """Without breathing sensors, each desaturation stands for an event."""
    counted = np.isfinite(oxygen.by_epoch).mean(axis=1) >= 0.5
    if summary.apnea_index_basis is IndexBasis.BREATHING:
        ends_s, counted = [event.end_s for event in breathing.events], counted & counted_epochs(breathing, stages)
    else:
        ends_s = [dip.lowest_s - NADIR_LAG_S for dip in oxygen.summary.desaturations]
    if (minutes := counted.sum() * EPOCH_MIN) < MIN_READABLE_MIN:
        return summary
    return replace(summary, hypoxic_burden=_rounded(desaturated_area(oxygen.spo2, ends_s) * 60 / minutes))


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
        cause = cause or f"{'Too few' if kinds & set(BEAT_KINDS) else 'No single'} heartbeats were recorded."
        notes.append(f"{cause} Sleep is not staged, and the index is per hour of recording, which lowers it.")
    if (summary.stage_confidence_percent or 100) < UNSURE_STAGES_PERCENT:
        notes.append("The stages of this night are less sure than usual.")
    if summary.apnea_index_basis not in (None, IndexBasis.BREATHING) and kinds & set(BREATH_KINDS):
        notes.append("The breathing sensors could not be read for most of the night, so the index is not from them.")
    if summary.apnea_index_basis is IndexBasis.BREATHING and summary.spo2_mean_percent is None:
        notes.append("Without SpO2, hypopneas are not confirmed by a desaturation.")
    if summary.apnea_index_basis is IndexBasis.BREATHING and not _sees_obstruction(signals):
        notes.append("One belt, or coils alone, may miss obstructive apneas, in which the chest goes on moving.")
    index, dips = summary.apnea_index_estimate, summary.desaturations_3_per_hour
    if index is not None and dips is not None and dips >= max(SEVERITY_FROM[1], 1.5 * index):
        notes.append(f"Oxygen falls {dips:.0f} times an hour, so the apnea index is probably too low.")
    by_heart = EVENTS_PER_APNEA_MINUTE * (summary.apnea_minutes_per_hour or 0)
    if index is not None and by_heart >= max(SEVERITY_FROM[1], 2 * index):
        notes.append(f"Heart or oxygen suggest {by_heart:.0f} events an hour, far more than the breathing sensors do.")
    return notes


def _sees_obstruction(signals: list[Signal]) -> bool:
    kinds = [signal.kind for signal in signals]
    return SignalKind.AIRFLOW in kinds or kinds.count(SignalKind.EFFORT) > 1


def _rounded(value: float | np.floating | None) -> float | None:
    return None if value is None else round(float(value), 1)


def _plain(values: Samples, digits: int) -> list[float | None]:
    return [None if math.isnan(value) else round(value, digits) for value in values.tolist()]
