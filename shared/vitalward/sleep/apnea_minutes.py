"""Apnea by minute. The heart slows through each apnea and races at its end, and the oxygen dips after it."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, special

from vitalward.filtering.convolution import Layer, convolve
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.network import Features, Network, load_layers, load_network
from vitalward.sleep.night_oxygen import from_time_zero
from vitalward.sleep.patterns import (
    APNEA_CYCLE_HZ,
    POWER_FLOOR,
    SLOW_HZ,
    Patterns,
)
from vitalward.sleep.tachogram import MAX_DURATION_S, RATE_HZ, Bands, Tachogram, checked_beats, make_tachogram, smoothed
from vitalward.sleep.waves import oxygen_waves, rhythm_waves

BAND_EDGES_HZ = (0.004, 0.009, 0.014, 0.02, 0.03, 0.045, 0.07, 0.11, 0.17, 0.27, 0.5)
NEAR_S, WIDE_S = 90, 300  # the minute itself, and the run of apneas that it may be part of
WAVES_WEIGHT = 0.6  # of the convolutional network, beside the one that reads features
HEART_WEIGHT, OXYGEN_WEIGHT, BIAS_OF_BOTH = 0.4, 0.8, 0.5  # the bias, as each sensor misses some events
SMOOTHING_MIN = 0.7  # sigma; apneas come in runs
BURDEN_MIN = 240  # sigma; most of a night, but not the next one
BURDEN_WEIGHT = 0.3
USUAL_BURDEN = 0.25  # about the share of apnea minutes in the nights that the networks were fitted to
MIN_COVERAGE = 0.5  # of the minute
MIN_CONTEXT_S = 150  # readable within five minutes either way; a cycle shows only by repeating


def score_apnea_minutes(beat_times_s: ArrayLike, spo2: Signal | None = None) -> Samples:
    """For each minute from time 0 to the last beat or reading, the probability that it holds an apnea or hypopnea.

    With `spo2`, the beats may be empty. NaN where neither can be read, as when the beats are too irregular.
    """
    if spo2 is not None and not (isinstance(spo2, Signal) and spo2.kind is SignalKind.SPO2):
        raise TypeError('spo2 must be a Signal of the kind "spo2", such as Signal("ring", "spo2", 0.25, values)')
    if spo2 is not None and spo2.end_s > MAX_DURATION_S:
        raise ValueError(f"{spo2.name} ends over 7 days in: give seconds from the recording's start")
    beats_s = checked_beats(beat_times_s)
    minutes = math.ceil(max(beats_s[-1] if len(beats_s) else 0, 0 if spo2 is None else round(spo2.end_s)) / 60)
    heart = heart_logits(make_tachogram(beats_s, minutes * 60), *shipped_models())
    if spo2 is None:
        return apnea_probabilities(heart)
    return apnea_probabilities(heart, oxygen_logits(from_time_zero(spo2, minutes * 60), load_layers("apnea_oxygen")))


def shipped_models() -> tuple[Network, list[Layer]]:
    return load_network("apnea"), load_layers("apnea_waves")


def heart_logits(tachogram: Tachogram, network: Network, layers: list[Layer]) -> Samples:
    """The mean verdict of two models that err differently: one reads measures of the rhythm, the other the rhythm."""
    scorable = scorable_minutes(tachogram)
    if not scorable.any():
        return np.full(len(scorable), np.nan)
    by_features = network.logits(apnea_features(tachogram))[:, 0]
    by_waves = convolve(layers, rhythm_waves(tachogram))[:, 0]
    return np.where(scorable, WAVES_WEIGHT * by_waves + (1 - WAVES_WEIGHT) * by_features, np.nan)


def oxygen_logits(spo2: Samples, layers: list[Layer]) -> Samples:
    """From the saturation of each second."""
    spo2 = np.pad(spo2, (0, -len(spo2) % 60), constant_values=np.nan)
    scorable = np.isfinite(spo2).reshape(-1, 60).sum(axis=1) >= MIN_COVERAGE * 60
    if not scorable.any():
        return np.full(len(scorable), np.nan)
    return np.where(scorable, convolve(layers, oxygen_waves(spo2))[:, 0], np.nan)


def apnea_probabilities(heart: Samples, oxygen: Samples | None = None) -> Samples:
    """From the logits of each minute, of which either may be NaN."""
    by_heart = _smooth(heart)
    # A doubtful minute is more likely an apnea in a night that is full of them, and less in one that has none.
    burden = smoothed(special.expit(by_heart), np.isfinite(heart), BURDEN_MIN).clip(0.01, 0.99)
    logits = by_heart + BURDEN_WEIGHT * (special.logit(burden) - special.logit(USUAL_BURDEN))
    if oxygen is not None:
        by_oxygen = _smooth(oxygen)
        both = HEART_WEIGHT * by_heart + OXYGEN_WEIGHT * by_oxygen + BIAS_OF_BOTH
        logits = np.where(np.isnan(both), np.fmax(logits, by_oxygen), both)
    return np.asarray(special.expit(logits))


def _smooth(logits: Samples) -> Samples:
    return np.where(scorable := np.isfinite(logits), smoothed(logits, scorable, SMOOTHING_MIN), np.nan)


def scorable_minutes(tachogram: Tachogram) -> NDArray[np.bool_]:
    centres_s = tachogram.centres_s(60)
    has_context = tachogram.coverage(centres_s, 600) * 600 >= MIN_CONTEXT_S
    return (tachogram.coverage(centres_s, 60) >= MIN_COVERAGE) & has_context


def apnea_features(tachogram: Tachogram) -> Features:
    """Shapes and ratios, never plain sizes: a heart that varies little shows the same pattern, only smaller."""
    patterns, scorable = Patterns(tachogram, tachogram.centres_s(60)), scorable_minutes(tachogram)

    def against_night(values: Samples) -> Samples:
        return np.asarray(values - np.median(values[scorable]))

    features: Features = {}
    powers = {low: np.abs(patterns.bands.between(low, high)) ** 2 for low, high in pairwise(BAND_EDGES_HZ)}
    total = patterns.log_power(np.sum(list(powers.values()), axis=0), WIDE_S)
    for low_hz, power in powers.items():
        near, wide = patterns.log_power(power, NEAR_S), patterns.log_power(power, WIDE_S)
        features |= {
            f"power from {low_hz} Hz against the night": against_night(near),
            f"share from {low_hz} Hz": wide - total,
            f"steadiness from {low_hz} Hz": patterns.mean(np.log(power + POWER_FLOOR), WIDE_S) - wide,
            f"growth from {low_hz} Hz": patterns.log_power(power, 60, 45) - patterns.log_power(power, 60, -45),
        }

    # The sinus arrhythmia fades while the breath is held, and returns with the gasps that end the apnea.
    swings = {"breathing": patterns.breathing, "baroreflex": patterns.bands.between(0.06, 0.14)}
    envelopes = {
        name: Bands(np.log(ndimage.gaussian_filter1d(np.abs(swing), 1.5 * RATE_HZ) + 1e-3))
        for name, swing in swings.items()
    } | {"step": Bands(patterns.log_step)}
    modulations = {name: envelope.between(*APNEA_CYCLE_HZ) for name, envelope in envelopes.items()}
    waves = {"cycle": patterns.slow, "slope": patterns.slope, "breathing": patterns.breathing.real}
    breathing_depth = envelopes["breathing"].between(*SLOW_HZ).real
    for width_s in (NEAR_S, WIDE_S):
        found = {}
        for name, modulation in modulations.items():
            coherence = patterns.coherence(modulation, width_s)
            found[f"{name} modulation"] = patterns.log_power(np.abs(modulation) ** 2, width_s)
            found[f"{name} coherence"] = np.abs(coherence)
            found[f"{name} in phase"], found[f"{name} in quadrature"] = coherence.real, coherence.imag
        for name, wave in waves.items():
            found[f"{name} skewness"], found[f"{name} kurtosis"] = patterns.shape(wave, width_s)
        found["breathing rate"], found["breathing waver"] = patterns.breathing_rhythm(width_s)
        found["step against the night"] = against_night(patterns.mean(patterns.log_step, width_s))
        for name in ("breathing rate", "breathing waver"):
            found[f"{name} against the night"] = against_night(found[name])
        interval = patterns.mean(tachogram.log_interval, width_s)
        found["interval against the night"] = against_night(interval)
        found["interval against the half hour"] = interval - patterns.mean(tachogram.log_interval, 1800)
        found["cycle periodicity"] = patterns.periodicity(patterns.slow, 2 * width_s)
        found["breathing periodicity"] = patterns.periodicity(breathing_depth, 2 * width_s)
        features |= {f"{name}, {width_s} s": values for name, values in found.items()}
    return features
