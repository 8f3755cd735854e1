"""Sleep stages from heartbeats, each 30 s judged against its surroundings and the night's own baseline."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, signal, special

from vitalward.filtering.convolution import Layer, Waves, convolve, layers_of
from vitalward.signals import Samples
from vitalward.sleep.network import Features, Network, load_network, read_model
from vitalward.sleep.patterns import APNEA_CYCLE_HZ, Patterns
from vitalward.sleep.summary import EPOCH_S, SleepStage
from vitalward.sleep.tachogram import RATE_HZ, Bands, Tachogram, checked_beats, make_tachogram, smoothed
from vitalward.sleep.waves import rhythm_waves

CLASSES = (SleepStage.WAKE, SleepStage.LIGHT, SleepStage.DEEP, SleepStage.REM)  # in the order of the model's outputs
BAND_EDGES_HZ = (0.004, 0.012, 0.03, 0.06, 0.14, 0.25, 0.5)
MIN_COVERAGE = 0.5  # of the epoch
MIN_BASELINE_S = 600  # with less than this readable, there is no night to compare an epoch with

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class StageModel:
    """In each member, one network sums up an epoch's waves. Another reads an hour of that, and of the features."""

    scaling: Network  # of the features; it has no layers
    members: list[tuple[list[Layer], list[Layer]]]

    def logits(self, waves: Waves, features: Features, scorable: Mask) -> Waves:
        table = self.scaling.standardised(features) * scorable[:, np.newaxis]
        verdicts = [
            convolve(of_hours, np.hstack([convolve(of_epochs, waves), table], dtype=np.float32))
            for of_epochs, of_hours in self.members
        ]
        return np.asarray(np.mean(verdicts, axis=0))


@cache
def shipped_stage_model() -> StageModel:
    members = [(layers_of(of_epochs), layers_of(of_hours)) for of_epochs, of_hours in read_model("stages")["members"]]
    return StageModel(load_network("stages"), members)


def stage_sleep(beat_times_s: ArrayLike) -> list[SleepStage]:
    """The stage of each 30 s from time 0, taken as bedtime, to the last beat. Unreadable epochs are `unscored`."""
    beats_s = checked_beats(beat_times_s)
    epochs = math.ceil(beats_s[-1] / EPOCH_S) if len(beats_s) else 0
    return likeliest_stages(stage_probabilities(make_tachogram(beats_s, epochs * EPOCH_S), shipped_stage_model()))


def stage_probabilities(tachogram: Tachogram, model: StageModel) -> Samples:
    """A row for each epoch, NaN where it cannot be read, and a column for each of CLASSES."""
    scorable = scorable_epochs(tachogram)
    if not scorable.any():
        return np.full((len(scorable), len(CLASSES)), np.nan)
    logits = model.logits(stage_waves(tachogram), stage_features(tachogram), scorable)
    return np.where(scorable[:, np.newaxis], special.softmax(logits, axis=1), np.nan)


def likeliest_stages(probabilities: Samples) -> list[SleepStage]:
    return [CLASSES[row.argmax()] if np.isfinite(row[0]) else SleepStage.UNSCORED for row in probabilities]


def confidence(probabilities: Samples) -> float | None:
    """The share of the staged epochs that the model expects to have right."""
    staged = probabilities[np.isfinite(probabilities[:, 0])]
    return float(staged.max(axis=1).mean()) if len(staged) else None


def stage_waves(tachogram: Tachogram) -> Waves:
    """Without the mended intervals, which the beats of most of the fitted nights were too smooth to show."""
    return rhythm_waves(tachogram)[:, :-1]


def scorable_epochs(tachogram: Tachogram) -> Mask:
    covered = tachogram.coverage(tachogram.centres_s(EPOCH_S), EPOCH_S) >= MIN_COVERAGE
    return np.asarray(covered & (covered.sum() * EPOCH_S >= MIN_BASELINE_S))


def stage_features(tachogram: Tachogram) -> Features:
    patterns, scorable = Patterns(tachogram, tachogram.centres_s(EPOCH_S)), scorable_epochs(tachogram)
    # The size of the variability differs more between people than between stages; its make-up does not.
    sizes = _sizes(tachogram, patterns) | _of_the_rate(patterns.mean(tachogram.log_interval, EPOCH_S), scorable)
    make_up = _make_up(tachogram, patterns)
    hours = np.maximum(np.arange(len(scorable)) - np.argmax(scorable), 0) * EPOCH_S / 3600
    clock = {"first minutes": np.exp(-4 * hours), "first hours": np.exp(-hours), "hours": np.minimum(hours, 7.0)}
    return _against_night(sizes | make_up, scorable) | make_up | clock


def _of_the_rate(log_interval: Samples, scorable: Mask) -> Features:
    epochs = np.arange(len(log_interval))
    level = np.interp(epochs, epochs[scorable], log_interval[scorable])

    def log_swing(difference: Samples, sigma: float) -> Samples:
        return np.log(np.sqrt(smoothed(difference**2, scorable, sigma)) + 0.003)

    return {
        "interval": level,
        "interval against the hours around": level - smoothed(level, scorable, 120),
        "interval against the slowest nearby": level - ndimage.percentile_filter(level, 75, 61, mode="mirror"),
        "interval against ten minutes": level - ndimage.median_filter(level, 21, mode="mirror"),
        "rate change": np.log(np.abs(np.gradient(level)) + 0.004),
        "quick rate swing": log_swing(level - smoothed(level, scorable, 2), 1.5),
        "slow rate swing": log_swing(smoothed(level, scorable, 1) - smoothed(level, scorable, 6), 3),
    }


def _sizes(tachogram: Tachogram, patterns: Patterns) -> Features:
    sizes = {
        f"power from {low} Hz": patterns.log_power(np.abs(patterns.bands.between(low, high)) ** 2, 45)
        for low, high in pairwise(BAND_EDGES_HZ)
    }
    every_5_s = 5 * RATE_HZ
    usual = ndimage.percentile_filter(tachogram.log_interval[::every_5_s], 60, 121).repeat(every_5_s)
    by_epoch = ndimage.gaussian_filter1d(tachogram.log_interval - usual, 2.0 * RATE_HZ).reshape(-1, EPOCH_S * RATE_HZ)
    return sizes | {
        "step": np.log(patterns.mean(tachogram.step, EPOCH_S) + 0.002),
        "shortest interval": by_epoch.min(axis=1),
        "longest interval": by_epoch.max(axis=1),
        "interval range": np.log(np.ptp(by_epoch, axis=1) + 0.005),
    }


def _make_up(tachogram: Tachogram, patterns: Patterns) -> Features:
    def power(low_hz: float, high_hz: float, width_s: float) -> Samples:
        return patterns.log_power(np.abs(patterns.bands.between(low_hz, high_hz)) ** 2, width_s)

    high = power(0.14, 0.5, 60)
    found = {
        "low over high frequencies": power(0.03, 0.14, 60) - high,
        "share of high frequencies": high - power(0.004, 0.5, 60),
        "drift over cycles": power(0.004, 0.012, 120) - power(0.012, 0.06, 120),
    }
    found["breathing rate"], found["breathing waver"] = patterns.breathing_rhythm(45)
    correlation = patterns.autocorrelation(patterns.breathing.real, np.arange(2.5, 12.5, 0.5), 60)
    found["likeness to the next breath"] = correlation[:9].max(axis=0)
    found["likeness to later breaths"] = correlation[7:].max(axis=0)
    depth = np.log(np.abs(patterns.breathing) + 1e-3)
    found["breathing depth waver"] = np.log(patterns.mean(depth**2, 60) - patterns.mean(depth, 60) ** 2 + 1e-3)
    for name, wave in (("cycle", patterns.slow), ("slope", patterns.slope)):
        found[f"{name} skewness"], found[f"{name} kurtosis"] = patterns.shape(wave, 120)
    found["cycle periodicity"] = patterns.periodicity(patterns.slow, 180)
    found["step coherence"] = np.abs(patterns.coherence(Bands(patterns.log_step).between(*APNEA_CYCLE_HZ), 150))
    short, middle, long = (_log_fluctuation(tachogram, patterns, box_s) for box_s in (3, 15, 60))
    return found | {"short fluctuation slope": middle - short, "long fluctuation slope": long - middle}


def _log_fluctuation(tachogram: Tachogram, patterns: Patterns, box_s: int) -> Samples:
    """Detrended fluctuation. It grows with the box steeply in wake and REM, and little in deep sleep."""
    walk, box = np.cumsum(tachogram.log_interval - tachogram.log_interval.mean()), box_s * RATE_HZ
    boxes = np.pad(walk, (0, -len(walk) % box), mode="reflect", reflect_type="odd").reshape(-1, box)
    residual = signal.detrend(boxes, axis=1).ravel()[: len(walk)]
    return np.log(patterns.mean(residual**2, max(120, 4 * box_s)) + 1e-9) / 2


def _against_night(measures: Features, scorable: Mask) -> Features:
    return {f"{name} against the night": values - np.median(values[scorable]) for name, values in measures.items()}
