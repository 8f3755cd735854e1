"""Apnea from heartbeats, on people that each fold's model has not seen."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from validation import sleep_data, sleep_fitting
from validation.figures import Figure, Unit, at_least, at_most, share
from validation.sleep_convolution import fit_layers
from validation.sleep_data import Night
from validation.sleep_waves import wave_examples
from vitalward.signals import Samples
from vitalward.sleep.apnea_minutes import apnea_probabilities
from vitalward.sleep.night import heartbeat_index

FOLDS = 5
MODERATE_PER_HOUR = 15


def measure(data_dir: Path) -> Iterator[Figure]:
    sets = {"apnea-ecg": sleep_data.apnea_ecg(data_dir), "hugcdn2014": sleep_data.hugcdn(data_dir)}
    nights = [night for members in sets.values() for night in members]
    examples, waves = sleep_fitting.apnea_examples(nights), wave_examples(data_dir)
    people = sorted({night.person for night in nights})
    clean: dict[str, Samples] = {}
    coarse: dict[str, Samples] = {}
    for fold in range(FOLDS):
        left_out = people[fold::FOLDS]
        network = sleep_fitting.fit_apnea([example for example in examples if example.person not in left_out])
        layers = fit_layers([example for example in waves if example.person not in left_out])
        for night in nights:
            if night.person in left_out:
                for scored, timed in ((clean, night), (coarse, night.as_from_ppg())):
                    scored[night.name] = apnea_probabilities(sleep_fitting.tachogram_of(timed), network, layers)
    yield from _minutes("`apnea-ecg`", sets["apnea-ecg"], clean, goal=89)
    yield from _minutes("`hugcdn2014`", sets["hugcdn2014"], clean, goal=88)
    yield from _minutes(f"`apnea-ecg` {sleep_data.AS_FROM_PPG}", sets["apnea-ecg"], coarse, goal=85)
    yield from _indexes(sets["apnea-ecg"], clean)
    yield from _patients_and_controls("`hugcdn2014`", sets["hugcdn2014"], clean)
    yield from _patients_and_controls(f"`hugcdn2014` {sleep_data.AS_FROM_PPG}", sets["hugcdn2014"], coarse)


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
    estimates = np.array([heartbeat_index(scored[night.name]) for night in nights])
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
    called = np.array([heartbeat_index(scored[night.name]) >= MODERATE_PER_HOUR for night in nights])
    patients, controls, level = called[is_patient], called[~is_patient], f"at {MODERATE_PER_HOUR} an hour or more"
    most = np.ceil(0.9 * len(patients))
    yield at_least(most, Unit.FITTED_COUNT, f"{title}: patients {level}", patients.sum(), f"of {len(patients)}")
    yield at_most(1, Unit.FITTED_COUNT, f"{title}: controls {level}", controls.sum(), f"of {len(controls)}")
