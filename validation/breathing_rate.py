"""The breathing rate and single breaths on `bidmc`: from impedance, the ECG alone and a shirt, beside NeuroKit2."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation import peers
from validation.breathing_data import annotated_breaths, annotated_rates, reported
from validation.coils_data import SECONDS, read_patient, shirt
from validation.figures import Figure, Unit, at_least, at_most, error_and_time, share
from validation.heart_data import bidmc_names, f1_percent, mean_rate, read_bidmc
from vitalward import detect_alarms, detect_breaths
from vitalward.signals import Samples
from vitalward.vocabulary import AlarmKind, Metric

TIMES_S = np.arange(30.0, 480.0, 2.0)
MATCH_S = 0.5
EDGE_S = 2.0  # a breath closer than this to either end of a record is cut off
LAGS_S = np.arange(-3.0, 3.0, 0.02)


def measure(data_dir: Path) -> Iterator[Figure]:
    yield from _rates(data_dir)
    yield from _breaths(data_dir)


def _rates(data_dir: Path) -> Iterator[Figure]:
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


def _breaths(data_dir: Path) -> Iterator[Figure]:
    impedance, peer, from_ecg, coils, coils_by_one = np.zeros((5, 3), dtype=int)
    for name in bidmc_names(data_dir):
        record, (one_s, other_s) = read_bidmc(data_dir, name), annotated_breaths(data_dir, name)
        end_s = record["effort"].end_s
        impedance += count_breaths(detect_breaths([record["effort"]]), one_s, other_s, end_s)
        peer += count_breaths(peers.neurokit_breaths(record["effort"]), one_s, other_s, end_s)
        from_ecg += count_breaths(detect_breaths([record["ecg"]]), one_s, other_s, end_s)
        found_s = detect_breaths(shirt(data_dir, read_patient(data_dir, name)))
        coils += count_breaths(found_s, one_s, other_s, SECONDS)
        coils_by_one += count_breaths(found_s, one_s, one_s, SECONDS)
    beside = f"NeuroKit2 {f1_percent(*peer):.1f} %"
    yield at_least(98, Unit.PERCENT, "Breaths from impedance: F1", f1_percent(*impedance), beside)
    beside = f"{f1_percent(*coils_by_one):.1f} % against every mark of the first annotator"
    yield at_least(98, Unit.PERCENT, "Breaths from the semi-synthetic shirt: F1", f1_percent(*coils), beside)
    true, false, missed = from_ecg
    yield share(90, "Breaths from the ECG alone: true", true, true + false)
    yield share(70, "Breaths from the ECG alone: found", true, true + missed)


def count_breaths(found_s: Samples, one_s: Samples, other_s: Samples, end_s: float) -> tuple[int, int, int]:
    """True, false and missed breaths, after a constant lag. A mark that only one annotator made counts neither way."""
    found_s, other_s = _without_lag(found_s, one_s), _without_lag(other_s, one_s)
    agreed = np.abs(one_s[:, None] - other_s) <= MATCH_S
    true_s, disputed_s = one_s[agreed.any(axis=1)], np.append(one_s[~agreed.any(axis=1)], other_s[~agreed.any(axis=0)])
    matches = np.abs(found_s[:, None] - true_s) <= MATCH_S
    matches &= matches.cumsum(axis=0) == 1  # a second breath on one mark is false
    unmatched = ~matches.any(axis=1) & ~(np.abs(found_s[:, None] - disputed_s) <= MATCH_S).any(axis=1)
    was_found = np.asarray(matches.any(axis=0))[(true_s > EDGE_S) & (true_s < end_s - EDGE_S)]
    false = np.asarray(unmatched)[(found_s > EDGE_S) & (found_s < end_s - EDGE_S)]
    return int(was_found.sum()), int(false.sum()), int((~was_found).sum())


def _without_lag(times_s: Samples, marks_s: Samples) -> Samples:
    """Annotators mark different points of a breath, and sensors lag."""
    offsets_s = (times_s[:, None] - marks_s).ravel()
    offsets_s = offsets_s[np.abs(offsets_s) < LAGS_S[-1]]
    closeness = np.maximum(1 - np.abs(offsets_s[:, None] - LAGS_S) / MATCH_S, 0).sum(axis=0)
    return np.asarray(times_s - LAGS_S[closeness.argmax()])


def rate_errors(rates: list[Samples], truth: list[Samples]) -> Samples:
    """At each time that has a true rate; NaN where no rate was reported."""
    return np.asarray(np.subtract(rates, truth)[np.isfinite(truth)])
