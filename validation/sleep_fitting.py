"""The altered copies of a night that the networks learn from, and how the dense apnea network is fitted."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from validation.sleep_data import UNLABELLED, Labels, Night
from vitalward.sleep.apnea_minutes import apnea_features, scorable_minutes
from vitalward.sleep.network import Features, Network
from vitalward.sleep.stages import Mask
from vitalward.sleep.tachogram import (
    INTERVAL_RANGE_S,
    Tachogram,
    checked_beats,
    make_tachogram,
    sinus_intervals,
)

VARIANTS = 4  # of each night, beside the night itself
ENSEMBLE = 3  # networks from different seeds, averaged


@dataclass(frozen=True)
class Example:
    person: str
    features: Features
    labels: Labels


def tachogram_of(night: Night) -> Tachogram:
    return make_tachogram(checked_beats(night.beats_s), len(night.labels) * night.label_s)


def variants_of(night: Night) -> list[Night]:
    """The night and its altered copies, which all have the same beats, at other times."""
    night = replace(night, beats_s=checked_beats(night.beats_s))
    rng = np.random.default_rng(zlib.crc32(night.name.encode()))
    return [night, *(_as_another_sleeper(night, rng) for _ in range(VARIANTS))]


def apnea_examples(nights: Sequence[Night]) -> list[Example]:
    examples = []
    for night in nights:
        for variant in variants_of(night):
            tachogram = tachogram_of(variant)
            labels = np.where(scorable_minutes(tachogram), variant.labels, UNLABELLED)
            examples.append(Example(night.person, apnea_features(tachogram), labels))
    return examples


def _as_another_sleeper(night: Night, rng: np.random.Generator) -> Night:
    """The night at another tempo, with larger or smaller swings of the heart rate, timed by a coarser sensor."""
    beats_s = night.beats_s
    intervals_s = np.diff(beats_s)
    sinus = np.log(np.clip(sinus_intervals(intervals_s), *INTERVAL_RANGE_S))
    smooth = ndimage.gaussian_filter1d(sinus, 2)
    slow = smooth - ndimage.gaussian_filter1d(ndimage.median_filter(sinus, 5), 150)
    fast = np.clip(sinus - smooth, -0.2, 0.2)
    slow_gain, tempo = rng.lognormal(-0.1, 0.35), np.exp(rng.uniform(-0.2, 0.2))
    fast_gain = min(slow_gain * rng.lognormal(0, 0.3), 1.3)
    intervals_s = intervals_s * np.exp((slow_gain - 1) * slow + (fast_gain - 1) * fast)
    moved_s = tempo * np.cumsum(np.append(beats_s[0], intervals_s))
    was_at_s = np.interp((np.arange(moved_s[-1] // night.label_s) + 0.5) * night.label_s, moved_s, beats_s)
    labels = night.labels[np.minimum(was_at_s // night.label_s, len(night.labels) - 1).astype(int)]
    return replace(night, beats_s=moved_s + rng.normal(0, 0.008 * rng.random() ** 2, len(moved_s)), labels=labels)


def scaling_of(features: Sequence[Features], known: Sequence[Mask]) -> Network:
    """A network with no layers, which standardises as these rows ask."""
    names = list(features[0])
    columns = [np.concatenate([each[name][rows] for each, rows in zip(features, known, strict=True)]) for name in names]
    return Network(names, np.nanmean(columns, axis=1), np.nanstd(columns, axis=1), [])


def fit_apnea(examples: Sequence[Example]) -> Network:
    known = [example.labels != UNLABELLED for example in examples]
    unfitted = scaling_of([example.features for example in examples], known)
    table = np.vstack([unfitted.standardised(example.features) for example in examples])[np.concatenate(known)]
    labels, members = np.concatenate([example.labels for example in examples])[np.concatenate(known)], []
    for seed in range(ENSEMBLE):
        model = MLPClassifier((32,), alpha=0.5, batch_size=512, max_iter=6, random_state=seed)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopping early is the intent
            members.append(model.fit(table.astype(np.float32), labels))
    # The mean of the members' outputs is one network with their hidden layers side by side.
    first = np.hstack([m.coefs_[0] for m in members]), np.hstack([m.intercepts_[0] for m in members])
    second = np.vstack([m.coefs_[1] for m in members]) / ENSEMBLE, np.mean([m.intercepts_[1] for m in members], axis=0)
    return replace(unfitted, layers=[first, second])
