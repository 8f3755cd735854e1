"""Apnea from heartbeats alone. The heart slows through each apnea and races at its end, about once a minute."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, special

from vitalward.signals import Samples
from vitalward.sleep.convolution import Batch, Layer, convolve, load_layers
from vitalward.sleep.network import Features, Network, load_network
from vitalward.sleep.patterns import APNEA_CYCLE_HZ, POWER_FLOOR, SLOW_HZ, Patterns
from vitalward.sleep.tachogram import RATE_HZ, Bands, Tachogram, checked_beats, make_tachogram, smoothed

BAND_EDGES_HZ = (0.004, 0.009, 0.014, 0.02, 0.03, 0.045, 0.07, 0.11, 0.17, 0.27, 0.5)
NEAR_S, WIDE_S = 90, 300  # the minute itself, and the run of apneas that it may be part of
SMOOTHING_MIN = 1.2  # sigma; apneas come in runs
MIN_COVERAGE = 0.5  # of the minute
MIN_CONTEXT_S = 150  # readable within five minutes either way; a cycle shows only by repeating


def score_apnea_minutes(beat_times_s: ArrayLike) -> Samples:
    """For each minute from time 0 to the last beat, the probability that it holds an apnea or hypopnea.

    NaN where the beats are missing, or too irregular to read.
    """
    beats_s = checked_beats(beat_times_s)
    minutes = math.ceil(beats_s[-1] / 60) if len(beats_s) else 0
    return apnea_probabilities(make_tachogram(beats_s, minutes * 60), *shipped_models())


def shipped_models() -> tuple[Network, list[Layer]]:
    return load_network("apnea"), load_layers("apnea_waves")


def apnea_probabilities(tachogram: Tachogram, network: Network, layers: list[Layer]) -> Samples:
    """The mean verdict of two models that err differently: one reads measures of the rhythm, the other the rhythm."""
    scorable = scorable_minutes(tachogram)
    if not scorable.any():
        return np.full(len(scorable), np.nan)
    by_features = network.logits(apnea_features(tachogram))[:, 0]
    by_waves = convolve(layers, apnea_waves(tachogram)[np.newaxis])[0]
    logits = smoothed((by_features + by_waves) / 2, scorable, SMOOTHING_MIN)
    return np.where(scorable, special.expit(logits), np.nan)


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


def apnea_waves(tachogram: Tachogram) -> Batch:
    """The rhythm itself, one column for each view of it: first the log sizes of its swings, then their shapes."""
    interval = tachogram.log_interval
    level = ndimage.gaussian_filter1d(interval, 40 * RATE_HZ)
    swing, ripple = interval - level, interval - ndimage.gaussian_filter1d(interval, 1.5 * RATE_HZ)
    swing_size = np.sqrt(ndimage.gaussian_filter1d(swing**2, 150 * RATE_HZ)) + 0.004
    ripple_size = np.sqrt(ndimage.gaussian_filter1d(ripple**2, 150 * RATE_HZ)) + 0.002
    views = (
        np.log(swing_size / 0.05),
        0.7 * np.log(ripple_size / 0.02),
        swing / swing_size,
        2 * np.tanh(ripple / ripple_size / 2),
        np.log(ndimage.gaussian_filter1d(np.abs(ripple), RATE_HZ) / ripple_size + 0.1) + 0.5,
        10 * (level - np.median(interval[tachogram.readable])),
    )
    return np.asarray(np.column_stack(views) * tachogram.readable[:, np.newaxis], dtype=np.float32)
