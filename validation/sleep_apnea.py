"""Apnea from heartbeats and from oxygen, on people that each fold's model has not seen."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from validation import sleep_data, sleep_fitting
from validation.figures import Figure, Unit, at_least, at_most, share
from validation.sleep_convolution import OXYGEN_STEPS, fit_layers
from validation.sleep_data import Night
from validation.sleep_waves import oxygen_examples, wave_examples
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.sleep.apnea_index import EVENTS_PER_APNEA_MINUTE, index_of_minutes, interval_of
from vitalward.sleep.apnea_minutes import apnea_probabilities, heart_logits, oxygen_logits
from vitalward.sleep.night_oxygen import from_time_zero
from vitalward.sleep.summary import COUNTED_FROM, IndexBasis

FOLDS = 5
MODERATE_PER_HOUR = 15
MANY_MINUTES_AN_HOUR = 10
RING_S = 4  # between two readings

ByNight = dict[str, Samples]


def measure(data_dir: Path) -> Iterator[Figure]:
    apnea_ecg, hugcdn = sleep_data.apnea_ecg(data_dir), sleep_data.hugcdn(data_dir)
    people = sorted({night.person for night in apnea_ecg + hugcdn})
    folds = [people[fold::FOLDS] for fold in range(FOLDS)]
    heart, ppg = _by_heart(data_dir, apnea_ecg + hugcdn, folds)
    oximeter, ring = _by_oxygen(data_dir, hugcdn, folds)
    clean, coarse = ({name: apnea_probabilities(logits) for name, logits in each.items()} for each in (heart, ppg))
    oxygen, slow = (
        {name: apnea_probabilities(np.full(len(logits), np.nan), logits) for name, logits in each.items()}
        for each in (oximeter, ring)
    )
    both = {name: apnea_probabilities(heart[name], logits) for name, logits in oximeter.items()}
    yield from _minutes("`apnea-ecg`", apnea_ecg, clean, goal=89)
    yield from _minutes("`hugcdn2014`", hugcdn, clean, goal=85)
    yield from _minutes(f"`apnea-ecg` {sleep_data.AS_FROM_PPG}", apnea_ecg, coarse, goal=85)
    yield from _minutes("`hugcdn2014` with oxygen", hugcdn, both, goal=91.5)
    yield from _minutes("`hugcdn2014`, oxygen alone", hugcdn, oxygen, goal=90)
    yield from _minutes(f"`hugcdn2014`, oxygen alone every {RING_S} s", hugcdn, slow, goal=90)
    yield _right_side(hugcdn, both)
    yield from _indexes(apnea_ecg, clean)
    yield from _patients_and_controls("`hugcdn2014`", hugcdn, clean)
    yield from _patients_and_controls(f"`hugcdn2014` {sleep_data.AS_FROM_PPG}", hugcdn, coarse)
    yield _interval(IndexBasis.HEARTBEATS, apnea_ecg + hugcdn, clean)
    yield _interval(IndexBasis.OXYGEN, hugcdn, slow)
    yield _interval(IndexBasis.HEARTBEATS_AND_OXYGEN, hugcdn, both)


def _by_heart(data_dir: Path, nights: Sequence[Night], folds: list[list[str]]) -> tuple[ByNight, ByNight]:
    """The logits from the beats as they are, and as from a PPG."""
    examples, waves, clean, coarse = sleep_fitting.apnea_examples(nights), wave_examples(data_dir), {}, {}
    for left_out in folds:
        network = sleep_fitting.fit_apnea([example for example in examples if example.person not in left_out])
        layers = fit_layers([example for example in waves if example.person not in left_out])
        for night in (night for night in nights if night.person in left_out):
            clean[night.name] = heart_logits(sleep_fitting.tachogram_of(night), network, layers)
            coarse[night.name] = heart_logits(sleep_fitting.tachogram_of(night.as_from_ppg()), network, layers)
    return clean, coarse


def _by_oxygen(data_dir: Path, nights: Sequence[Night], folds: list[list[str]]) -> tuple[ByNight, ByNight]:
    """The logits from each second's saturation, and from a ring's whole numbers."""
    examples, found = oxygen_examples(data_dir), (ByNight(), ByNight())
    for left_out in folds:
        layers = fit_layers([example for example in examples if example.person not in left_out], OXYGEN_STEPS)
        for night in (night for night in nights if night.person in left_out):
            spo2 = sleep_data.hugcdn_spo2(data_dir, night)
            for logits, rate_hz, values in zip(found, (1, 1 / RING_S), (spo2, spo2[::RING_S].round()), strict=True):
                seconds = from_time_zero(Signal("spo2", SignalKind.SPO2, rate_hz, values), 60 * len(night.labels))
                logits[night.name] = oxygen_logits(seconds, layers)
    return found


def _right_side(nights: Sequence[Night], scored: ByNight) -> Figure:
    found = (60 * np.mean(scored[n.name][np.isfinite(scored[n.name])] >= COUNTED_FROM) for n in nights)
    right = sum(
        (per_hour >= MANY_MINUTES_AN_HOUR) == (60 * night.labels.mean() >= MANY_MINUTES_AN_HOUR)
        for night, per_hour in zip(nights, found, strict=True)
    )
    name = f"`hugcdn2014` with oxygen: nights on the right side of {MANY_MINUTES_AN_HOUR} apnea minutes an hour"
    return at_least(np.ceil(0.95 * len(nights)), Unit.FITTED_COUNT, name, right, f"of {len(nights)}")


def _interval(basis: IndexBasis, nights: Sequence[Night], scored: ByNight) -> Figure:
    """The truth is the AHI, or where that is not given, the index of the labelled minutes."""
    truths = np.array([n.events_per_hour or EVENTS_PER_APNEA_MINUTE * 60 * n.labels.mean() for n in nights])
    low, high = np.transpose([interval_of(index_of_minutes(scored[night.name]), basis) for night in nights])
    held, name = (low <= truths) & (truths <= high), f"Index from `{basis}`: nights within its interval"
    beside = f"{held.sum()} of {len(held)}; {np.mean(high - low):.0f} /h wide on average"
    return at_least(90, Unit.FITTED_SHARE, name, 100 * held.mean(), beside)


def _minutes(title: str, nights: Sequence[Night], scored: dict[str, Samples], goal: float) -> Iterator[Figure]:
    probabilities = np.concatenate([scored[night.name] for night in nights])
    scorable = np.isfinite(probabilities)
    labels = np.concatenate([night.labels for night in nights])[scorable]
    normal, false, missed, found = np.bincount(2 * labels + (probabilities[scorable] >= 0.5), minlength=4)
    majority = f"always saying normal: {100 * (1 - labels.mean()):.1f} %"
    right = 100 * (normal + found) / len(labels)
    yield at_least(goal, Unit.FITTED_PERCENT, f"{title}: minutes right", right, majority)
    yield share(78, f"{title}: apnea minutes found", found, found + missed, Unit.FITTED_SHARE)
    yield share(90, f"{title}: normal minutes called normal", normal, normal + false, Unit.FITTED_SHARE)
    yield at_least(95, Unit.PERCENT, f"{title}: minutes scored", 100 * scorable.mean())


def _indexes(nights: Sequence[Night], scored: dict[str, Samples]) -> Iterator[Figure]:
    estimates = np.array([index_of_minutes(scored[night.name]) for night in nights])
    indexes = np.array([night.events_per_hour for night in nights], dtype=float)
    moderate, called = indexes >= MODERATE_PER_HOUR, estimates >= MODERATE_PER_HOUR
    errors = estimates - indexes
    yield at_least(
        np.ceil(0.9 * len(nights)),
        Unit.FITTED_COUNT,
        f"`apnea-ecg`: nights on the right side of {MODERATE_PER_HOUR} events an hour",
        np.sum(moderate == called),
        f"of {len(nights)}; {np.sum(moderate & ~called)} missed",
    )
    spread = f"bias {errors.mean():+.1f} /h; from {errors.min():+.0f} to {errors.max():+.0f} /h"
    name = "`apnea-ecg`: mean error of the index against the AHI"
    yield at_most(5, Unit.FITTED_PER_HOUR, name, np.abs(errors).mean(), spread)


def _patients_and_controls(title: str, nights: Sequence[Night], scored: dict[str, Samples]) -> Iterator[Figure]:
    is_patient = np.array([not night.name.startswith("C") for night in nights])
    called = np.array([index_of_minutes(scored[night.name]) >= MODERATE_PER_HOUR for night in nights])
    patients, controls, level = called[is_patient], called[~is_patient], f"at {MODERATE_PER_HOUR} an hour or more"
    most = np.ceil(0.9 * len(patients))
    yield at_least(most, Unit.FITTED_COUNT, f"{title}: patients {level}", patients.sum(), f"of {len(patients)}")
    yield at_most(1, Unit.FITTED_COUNT, f"{title}: controls {level}", controls.sum(), f"of {len(controls)}")
