"""Beat detection on `mitdb`, clean and with `nstdb` noise, beside the open peers."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import neurokit2
import numpy as np
from scipy.signal import resample_poly
from sleepecg.heartbeats import detect_heartbeats
from wfdb.processing import xqrs_detect

from validation.heart_data import (
    NOISES,
    TUNING_RECORDS,
    LabelledEcg,
    count_matches,
    f1_percent,
    mitdb_names,
    read_mitdb,
    with_noise,
)
from validation.report import Row
from vitalward import Signal, detect_beats
from vitalward.signals import Samples

Detector = Callable[[Samples, float], Samples]
F1_GOAL = 99.75


def _sleepecg(ecg: Samples, rate_hz: float) -> Samples:
    return np.asarray(detect_heartbeats(ecg, rate_hz) / rate_hz)


def _neurokit(ecg: Samples, rate_hz: float) -> Samples:
    peaks = neurokit2.ecg_findpeaks(neurokit2.ecg_clean(ecg, round(rate_hz)), round(rate_hz))
    return np.asarray(np.divide(peaks["ECG_R_Peaks"], rate_hz))


def _xqrs(ecg: Samples, rate_hz: float) -> Samples:
    return np.asarray(xqrs_detect(ecg, rate_hz, verbose=False) / rate_hz)


QUICK_PEERS: dict[str, Detector] = {"SleepECG": _sleepecg, "NeuroKit2": _neurokit}


def run(data_dir: Path) -> list[Row]:
    records = [read_mitdb(data_dir, name) for name in mitdb_names(data_dir)]
    held_out = [i for i, record in enumerate(records) if record.name not in TUNING_RECORDS]
    peers = {**QUICK_PEERS, "xqrs": _xqrs}
    ours, theirs = _counts(detect_beats, records), {name: _counts(peer, records) for name, peer in peers.items()}
    rows = []
    for title, chosen in (("all 25 records", list(range(len(records)))), ("the 11 people not tuned on", held_out)):
        f1 = f1_percent(*ours[chosen].sum(axis=0))
        others = ", ".join(f"{name} {f1_percent(*counts[chosen].sum(axis=0)):.2f}" for name, counts in theirs.items())
        rows.append(Row(f"Beat F1, mitdb, {title}", f"{f1:.2f} %", f"{F1_GOAL} %", others, f1 >= F1_GOAL))
    rows.append(_against_peers("Beat F1, mitdb, flutter not left out", [replace(r, flutter_s=[]) for r in records]))
    rows.append(_against_peers("Beat F1, mitdb, second lead", [replace(r, leads=r.leads[1:]) for r in records]))
    rows.append(_against_peers("Beat F1, mitdb at 125 Hz", [_at_125_hz(record) for record in records]))
    for noise, title in zip(NOISES, ("electrode motion", "muscle noise"), strict=False):
        for snr_db in (12, 6, 0):
            noisy = [with_noise(data_dir, records[i], noise, snr_db) for i in held_out]
            rows.append(_against_peers(f"Beat F1, {title} at {snr_db} dB, people not tuned on", noisy, is_goal=True))
    return [*rows, _cpu_row(records)]


def _counts(detect: Detector, records: Sequence[LabelledEcg]) -> Samples:
    return np.array([count_matches(r, detect(r.leads[0].samples, r.leads[0].rate_hz)) for r in records])


def _against_peers(measure: str, records: Sequence[LabelledEcg], *, is_goal: bool = False) -> Row:
    ours = f1_percent(*_counts(detect_beats, records).sum(axis=0))
    theirs = {name: f1_percent(*_counts(peer, records).sum(axis=0)) for name, peer in QUICK_PEERS.items()}
    others = ", ".join(f"{name} {f1:.2f}" for name, f1 in theirs.items())
    if not is_goal:
        return Row(measure, f"{ours:.2f} %", peers=others)
    return Row(measure, f"{ours:.2f} %", "ahead of both", others, ours > max(theirs.values()))


def _at_125_hz(record: LabelledEcg) -> LabelledEcg:
    return replace(record, leads=[Signal("ecg", "ecg", 125.0, resample_poly(record.leads[0].samples, 25, 72))])


def _cpu_row(records: Sequence[LabelledEcg]) -> Row:
    """The least of five turns each, taken in alternation so that a busy machine slows both alike."""
    costs_s = np.empty((5, 2))
    for turn in range(len(costs_s)):
        for column, detect in enumerate((detect_beats, _sleepecg)):
            start_s = time.process_time()
            for record in records:
                detect(record.leads[0].samples, record.leads[0].rate_hz)
            costs_s[turn, column] = time.process_time() - start_s
    ours, theirs = costs_s.min(axis=0) / (sum(record.leads[0].end_s for record in records) / 3600)
    measure = "CPU of detect_beats for an hour of ECG, once compiled"
    return Row(measure, f"{ours:.3f} s", "no more than SleepECG", f"SleepECG {theirs:.3f} s", bool(ours <= theirs))
