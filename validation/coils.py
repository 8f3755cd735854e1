"""Pulse, beats and breathing from coils, on semi-synthetic signals."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import butter, find_peaks, sosfiltfilt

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
from validation.figures import Figure, Unit, at_least, at_most, error_and_coverage, error_and_time
from validation.heart_data import bidmc_names, f1_percent, match_beats
from vitalward import detect_pulses
from vitalward.signals import Samples, Signal
from vitalward.vocabulary import Metric

TIMES_S = np.arange(12.0, SECONDS, 2.0)
PULSE_GOALS = (2.5, 85)  # percent: the error, and the time with a value
BEATS_GOAL = 97  # percent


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
        yield _beats(title.replace("pulse", "beats"), wearers, shirt_of)
    yield from _breathing(data_dir, names, [shirt_of(patient) for patient in patients])

    coil, light = (pulse_errors(patients, partial(_one_channel, flexpock_of, index)) for index in (0, 1))
    errors, coverages = zip(error_and_coverage(coil), error_and_coverage(light), strict=True)
    alone, best_alone = {"coil alone": coil, "light alone": light}, (min(errors), 100 * max(coverages))
    yield from error_and_time(
        "FlexPock pulse", pulse_errors(patients, flexpock_of), Unit.ERROR_PERCENT, best_alone, alone
    )
    yield _beats("FlexPock beats", patients, flexpock_of)
    yield from _delay([flexpock_of(patient) for patient in patients])

    for name in CHAIRS:
        chair_errors = pulse_errors(patients, partial(chair, name))
        yield from error_and_time(f"`{name}` pulse", chair_errors, Unit.ERROR_PERCENT, PULSE_GOALS)
        yield _beats(f"`{name}` beats", patients, partial(chair, name))
    pulseless = [replace(patient, pulse=0 * patient.pulse) for patient in patients]
    invented = np.isfinite(pulse_errors(pulseless, partial(chair, "chair-am"))).mean()
    yield at_most(1, Unit.PERCENT, "`chair-am` with breathing and no pulse: time with a pulse rate", 100 * invented)
    false_beats = sum(len(detect_pulses(shirt_of(patient))) for patient in pulseless)
    share = 100 * false_beats / sum(len(patient.beats_s) for patient in patients)
    yield at_most(1, Unit.PERCENT, "Shirt with breathing and no pulse: beats, as a share of a pulse's", share)


def pulse_errors(patients: list[Patient], build: Callable[[Patient], list[Signal]]) -> Samples:
    """In percent, at each time that has a true rate; NaN where no rate was reported."""
    rates = np.array([reported(build(patient), Metric.HEART_RATE, TIMES_S) for patient in patients])
    truth = np.array([[patient.true_rate(time_s) for time_s in TIMES_S] for patient in patients])
    return np.asarray(100 * np.abs(rates / truth - 1)[np.isfinite(truth)])


def _beats(title: str, patients: list[Patient], build: Callable[[Patient], list[Signal]]) -> Figure:
    """The goal is the plain method's figure, and for the usual shirt at least `BEATS_GOAL`."""
    ours, plain = [], []
    for patient in patients:
        signals, true_s = build(patient), patient.beats_s[patient.beats_s < SECONDS]
        ours.append(_best_match(true_s, [detect_pulses(signals)]))
        plain.append(_best_match(true_s, [_plain_peaks(signal, sign) for signal in signals for sign in (1, -1)]))
    f1, plain_f1 = (f1_percent(*np.sum(counts, axis=0)) for counts in (ours, plain))
    goal = max(plain_f1, BEATS_GOAL if title == "Shirt beats" else 0)
    return at_least(goal, Unit.PERCENT, f"{title}: F1", f1, f"plain peaks of the best channel {plain_f1:.1f} %")


def _best_match(true_s: Samples, trains_s: list[Samples]) -> tuple[int, int, int]:
    """True, false and missed beats, of the train and the constant lag that match best."""
    lags_s = np.arange(0, min(1.4 * np.median(np.diff(true_s)), 2.0), 0.05)
    counts = (match_beats(true_s, found_s - lag_s) for found_s in trains_s for lag_s in lags_s)
    return max(counts, key=lambda count: f1_percent(*count))


def _plain_peaks(signal: Signal, sign: int) -> Samples:
    band = butter(4, (0.75, 3.0), "bandpass", fs=signal.rate_hz, output="sos")
    wave = sign * sosfiltfilt(band, signal.samples - signal.samples[0])
    return np.asarray(find_peaks(wave, distance=0.33 * signal.rate_hz, prominence=wave.std())[0] / signal.rate_hz)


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
