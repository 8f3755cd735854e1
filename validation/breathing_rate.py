"""The breathing rate on `bidmc`, from impedance and from the ECG alone, beside NeuroKit2."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation import peers
from validation.breathing_data import annotated_rates, reported
from validation.figures import Figure, Unit, at_most, error_and_time
from validation.heart_data import bidmc_names, mean_rate, read_bidmc
from vitalward import detect_alarms
from vitalward.signals import Samples
from vitalward.vocabulary import AlarmKind, Metric

TIMES_S = np.arange(30.0, 480.0, 2.0)


def measure(data_dir: Path) -> Iterator[Figure]:
    truth, impedance, from_ecg, peer, apnea_alarms = [], [], [], [], 0
    for name in bidmc_names(data_dir):
        record = read_bidmc(data_dir, name)
        truth.append(annotated_rates(data_dir, name, TIMES_S))
        impedance.append(reported([record["effort"]], Metric.RESPIRATION_RATE, TIMES_S))
        from_ecg.append(reported([record["ecg"]], Metric.RESPIRATION_RATE, TIMES_S))
        breaths_s = peers.neurokit_breaths(record["effort"])
        peer.append(np.array([mean_rate(breaths_s, time_s, 30.0) for time_s in TIMES_S]))
        apnea_alarms += sum(alarm.kind is AlarmKind.APNEA for alarm in detect_alarms([record["effort"]]))
    theirs = {"NeuroKit2": rate_errors(peer, truth)}
    yield from error_and_time("Impedance", rate_errors(impedance, truth), Unit.PER_MINUTE, (0.7, 92), theirs)
    yield from error_and_time("ECG alone", rate_errors(from_ecg, truth), Unit.PER_MINUTE, (1, 70))
    yield at_most(0, Unit.COUNT, "Impedance: false apnea alarms", apnea_alarms, f"in {len(truth) * 8 / 60:.1f} h")


def rate_errors(rates: list[Samples], truth: list[Samples]) -> Samples:
    """At each time that has a true rate; NaN where no rate was reported."""
    return np.asarray(np.subtract(rates, truth)[np.isfinite(truth)])
