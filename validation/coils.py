"""Pulse and breathing from coils, on semi-synthetic signals."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from validation.breathing_data import annotated_rates, reported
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
from validation.heart_data import bidmc_names
from validation.report import Row
from vitalward import measure_vitals
from vitalward.coils.pulse import read_coil_pulse
from vitalward.signals import Samples, Signal
from vitalward.simulator import simulate
from vitalward.vocabulary import Metric

TIMES_S = np.arange(12.0, SECONDS, 2.0)


def run(data_dir: Path) -> list[Row]:
    names = bidmc_names(data_dir)
    patients = [read_patient(data_dir, name) for name in names]
    unsmoothed = [read_patient(data_dir, name, smooth=False) for name in names]
    shirt_of, flexpock_of = partial(shirt, data_dir), partial(flexpock, data_dir)

    errors = pulse_errors(patients, shirt_of)
    met = bool(np.nanmean(errors) <= 2.5 and np.isfinite(errors).mean() >= 0.85)
    rows = [
        Row("Shirt pulse, one coil loose and one moving", _describe(errors), "2.5 %, 85 %", "the paper: 5.1 %", met),
        Row("  with the clipped breathing wave as recorded", _describe(pulse_errors(unsmoothed, shirt_of))),
        Row("  with the pulse slowed to 32 to 45 /min", _describe(pulse_errors(list(map(slowed, patients)), shirt_of))),
        _breathing_row(data_dir, names, [shirt_of(patient) for patient in patients]),
    ]

    fused = pulse_errors(patients, flexpock_of)
    coil, light = (pulse_errors(patients, partial(_one_channel, flexpock_of, index)) for index in (0, 1))
    met = all(np.isfinite(fused).mean() > np.isfinite(one).mean() for one in (coil, light))
    met = met and all(np.nanmean(fused) <= np.nanmean(one) for one in (coil, light))
    alone = f"coil alone {_describe(coil)}; light alone {_describe(light)}"
    rows.append(Row("FlexPock pulse, with movement", _describe(fused), "more time, no greater error", alone, met))
    rows.append(_delay_row([flexpock_of(patient) for patient in patients]))

    rows += [Row(f"{name} pulse", _describe(pulse_errors(patients, partial(chair, name)))) for name in CHAIRS]
    pulseless = [replace(patient, pulse=0 * patient.pulse) for patient in patients]
    invented = np.isfinite(pulse_errors(pulseless, partial(chair, "chair-am"))).mean()
    return [*rows, Row("chair-am with breathing and no pulse", f"a rate {invented:.1%} of the time"), _cost_row()]


def pulse_errors(patients: list[Patient], build: Callable[[Patient], list[Signal]]) -> Samples:
    """In percent, at each time that has a true rate; NaN where no rate was reported."""
    rates = np.array([reported(build(patient), Metric.HEART_RATE, TIMES_S) for patient in patients])
    truth = np.array([[patient.true_rate(time_s) for time_s in TIMES_S] for patient in patients])
    return np.asarray(100 * np.abs(rates / truth - 1)[np.isfinite(truth)])


def _one_channel(build: Callable[[Patient], list[Signal]], index: int, patient: Patient) -> list[Signal]:
    return [build(patient)[index]]


def _describe(errors: Samples) -> str:
    return f"{np.nanmean(errors):.2f} %, a value {np.isfinite(errors).mean():.1%} of the time"


def _breathing_row(data_dir: Path, names: list[str], shirts: list[list[Signal]]) -> Row:
    times_s = TIMES_S[TIMES_S >= 30]
    truth = np.array([annotated_rates(data_dir, name, times_s) for name in names])
    rates = np.array([reported(coils, Metric.RESPIRATION_RATE, times_s) for coils in shirts])
    errors = np.abs(rates - truth)[np.isfinite(truth)]
    result = f"{np.nanmean(errors):.2f} /min, a value {np.isfinite(errors).mean():.1%} of the time"
    return Row("Shirt breathing, one coil loose and one moving", result)


def _delay_row(devices: list[list[Signal]]) -> Row:
    vitals = [vital for signals in devices for vital in measure_vitals(signals) if vital.metric is Metric.PULSE_DELAY]
    errors_ms = [abs(vital.value - 1000 * FLEXPOCK_DELAY_S) for vital in vitals if vital.value]
    share = len(errors_ms) / (len(devices) * len(TIMES_S))
    return Row("FlexPock pulse delay", f"{np.mean(errors_ms):.1f} ms, a value {share:.1%} of the time")


def _cost_row() -> Row:
    signals = simulate("main-shirt", 260).signals
    started = time.process_time()
    for time_s in range(60, 260):
        read_coil_pulse(signals, time_s)
    return Row("CPU for one pulse reading of four coils", f"{(time.process_time() - started) * 5:.1f} ms")
