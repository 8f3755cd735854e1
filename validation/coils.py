"""Pulse and breathing from coils, on semi-synthetic signals."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from validation.breathing_data import annotated_rates, reported
from validation.breathing_rate import rate_errors
from validation.coils_data import (
    CHAIRS,
    FLEXPOCK_DELAY_S,
    SECONDS,
    Patient,
    chair,
    flexpock,
    read_patient,
    shirt,
    slowed,
)
from validation.figures import Figure, Unit, at_most, error_and_coverage, error_and_time
from validation.heart_data import bidmc_names
from vitalward.signals import Samples, Signal
from vitalward.vocabulary import Metric

TIMES_S = np.arange(12.0, SECONDS, 2.0)
PULSE_GOALS = (2.5, 85)  # percent: the error, and the time with a value


def measure(data_dir: Path) -> Iterator[Figure]:
    names = bidmc_names(data_dir)
    patients = [read_patient(data_dir, name) for name in names]
    unsmoothed = [read_patient(data_dir, name, smooth=False) for name in names]
    shirt_of, flexpock_of = partial(shirt, data_dir), partial(flexpock, data_dir)

    for title, wearers in (
        ("Shirt pulse", patients),
        ("Shirt pulse, breathing not smoothed", unsmoothed),
        ("Shirt pulse, slowed to 32 to 45 bpm", list(map(slowed, patients))),
    ):
        yield from error_and_time(title, pulse_errors(wearers, shirt_of), Unit.ERROR_PERCENT, PULSE_GOALS)
    yield from _breathing(data_dir, names, [shirt_of(patient) for patient in patients])

    coil, light = (pulse_errors(patients, partial(_one_channel, flexpock_of, index)) for index in (0, 1))
    errors, coverages = zip(error_and_coverage(coil), error_and_coverage(light), strict=True)
    alone, best_alone = {"coil alone": coil, "light alone": light}, (min(errors), 100 * max(coverages))
    yield from error_and_time(
        "FlexPock pulse", pulse_errors(patients, flexpock_of), Unit.ERROR_PERCENT, best_alone, alone
    )
    yield from _delay([flexpock_of(patient) for patient in patients])

    for name in CHAIRS:
        chair_errors = pulse_errors(patients, partial(chair, name))
        yield from error_and_time(f"`{name}` pulse", chair_errors, Unit.ERROR_PERCENT, PULSE_GOALS)
    pulseless = [replace(patient, pulse=0 * patient.pulse) for patient in patients]
    invented = np.isfinite(pulse_errors(pulseless, partial(chair, "chair-am"))).mean()
    yield at_most(1, Unit.PERCENT, "`chair-am` with breathing and no pulse: time with a pulse rate", 100 * invented)


def pulse_errors(patients: list[Patient], build: Callable[[Patient], list[Signal]]) -> Samples:
    """In percent, at each time that has a true rate; NaN where no rate was reported."""
    rates = np.array([reported(build(patient), Metric.HEART_RATE, TIMES_S) for patient in patients])
    truth = np.array([[patient.true_rate(time_s) for time_s in TIMES_S] for patient in patients])
    return np.asarray(100 * np.abs(rates / truth - 1)[np.isfinite(truth)])


def _one_channel(build: Callable[[Patient], list[Signal]], index: int, patient: Patient) -> list[Signal]:
    return [build(patient)[index]]


def _breathing(data_dir: Path, names: list[str], shirts: list[list[Signal]]) -> Iterator[Figure]:
    times_s = TIMES_S[TIMES_S >= 30]
    truth = [annotated_rates(data_dir, name, times_s) for name in names]
    rates = [reported(coils, Metric.RESPIRATION_RATE, times_s) for coils in shirts]
    return error_and_time("Shirt breathing", rate_errors(rates, truth), Unit.PER_MINUTE, (0.7, 92))


def _delay(devices: list[list[Signal]]) -> Iterator[Figure]:
    delays_ms = np.concatenate([reported(signals, Metric.PULSE_DELAY, TIMES_S) for signals in devices])
    return error_and_time("FlexPock pulse delay", delays_ms - 1000 * FLEXPOCK_DELAY_S, Unit.MILLISECONDS, (10, 50))
