"""What a night's heartbeats show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vitalward.arrhythmia.variability import WINDOW_S, measure_variability
from vitalward.heart.beat_times import SourceTrain, between, merged_times, ranked_trains, worth
from vitalward.heart.devices import REPORTED_RATES
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.apnea_minutes import heart_logits, shipped_models
from vitalward.sleep.stages import confidence, likeliest_stages, shipped_stage_model, stage_probabilities
from vitalward.sleep.summary import EPOCH_S, SleepStage
from vitalward.sleep.tachogram import checked_beats, make_tachogram
from vitalward.vocabulary import Metric, Piece

BEAT_KINDS = (SignalKind.ECG, SignalKind.PPG, SignalKind.RR_INTERVAL)
LONGEST_INTERVAL_S = 3.0  # a longer one is a stretch that could not be read


@dataclass(frozen=True)
class NightHeart:
    rate_bpm: Samples  # for each epoch, from beats or else from a device's own rate
    stages: list[SleepStage]
    stage_confidence: float | None
    apnea_logits: Samples  # for each minute
    is_fixed: bool
    epochs_with_beats: int
    sdnn_ms: float | None
    rmssd_ms: float | None


def read_heart(signals: Sequence[Signal], epochs: int, known_beats: Sequence[Piece] = ()) -> NightHeart:
    trains = ranked_trains(signals, known_beats)
    beats_s = checked_beats(merged_times(trains))
    minutes = (epochs + 1) // 2
    tachogram = make_tachogram(beats_s, minutes * 60)
    centres_s = tachogram.centres_s(EPOCH_S)
    sinus_bpm = 60 / tachogram.mean(np.exp(tachogram.log_interval), centres_s, EPOCH_S)
    is_sinus = tachogram.coverage(centres_s, EPOCH_S) >= 0.5
    rate_bpm = np.where(is_sinus, sinus_bpm, _counted_rate_bpm(beats_s, len(centres_s)))[:epochs]

    epochs_with_beats = int(np.isfinite(rate_bpm).sum())
    for device in (signal for signal in signals if signal.kind is SignalKind.HEART_RATE):
        rate_bpm = np.where(np.isnan(rate_bpm), _reported_rate_bpm(device, epochs), rate_bpm)

    staged = stage_probabilities(tachogram, shipped_stage_model())[:epochs]
    return NightHeart(
        rate_bpm,
        likeliest_stages(staged),
        confidence(staged),
        heart_logits(tachogram, *shipped_models()),
        bool(tachogram.fixed.sum() > tachogram.readable.sum()),
        epochs_with_beats,
        *_variability_ms(trains, known_beats, epochs * EPOCH_S),
    )


def _reported_rate_bpm(device: Signal, epochs: int) -> Samples:
    at = np.flatnonzero((device.samples >= REPORTED_RATES[0]) & (device.samples <= REPORTED_RATES[1]))
    epoch = np.floor((device.start_s + at / device.rate_hz) / EPOCH_S).astype(np.intp)
    at, epoch = at[epoch >= 0], epoch[epoch >= 0]
    counts = np.bincount(epoch, minlength=epochs)[:epochs]
    return np.bincount(epoch, device.samples[at], epochs)[:epochs] / np.where(counts, counts, np.nan)


def _counted_rate_bpm(beats_s: Samples, epochs: int) -> Samples:
    """The rate whatever the rhythm, for epochs in which it is not a sinus rhythm."""
    intervals_s = np.diff(beats_s)
    counted = intervals_s <= LONGEST_INTERVAL_S
    epoch = (beats_s[1:][counted] // EPOCH_S).astype(int)
    spanned_s = np.bincount(epoch, intervals_s[counted], epochs)[:epochs]
    return 60 * np.bincount(epoch, minlength=epochs)[:epochs] / np.where(spanned_s > 0.8 * EPOCH_S, spanned_s, np.nan)


def _variability_ms(
    trains: Sequence[SourceTrain], known: Sequence[Piece], length_s: int
) -> tuple[float | None, float | None]:
    """SDNN and RMSSD, each the median of what the monitor's measure gives for the night's five-minute windows."""
    values: dict[Metric, list[float]] = {Metric.SDNN: [], Metric.RMSSD: []}
    for end_s in range(WINDOW_S, length_s + WINDOW_S, WINDOW_S) if trains else ():
        windows = [(kind, between(train, end_s - WINDOW_S, end_s)) for kind, train in trains]
        labelled = [piece for piece in known if abs(piece.end_s - end_s) < 2 * WINDOW_S]
        for vital in measure_variability(max(windows, key=lambda window: worth(*window))[1], labelled, end_s, ""):
            if vital.metric in values and vital.value is not None:
                values[vital.metric].append(vital.value)
    sdnn_ms, rmssd_ms = (float(np.median(each)) if each else None for each in values.values())
    return sdnn_ms, rmssd_ms
