"""Beat detection on `mitdb`, clean and with `nstdb` noise, beside the open peers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from validation import peers
from validation.figures import Figure, Unit, at_least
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
from vitalward import Signal, detect_beats
from vitalward.signals import Samples

Detector = Callable[[Samples, float], Samples]
PEERS: dict[str, Detector] = {"SleepECG": peers.sleepecg_beats, "NeuroKit2": peers.neurokit_beats}
SLOW_PEERS: dict[str, Detector] = {"xqrs": peers.xqrs_beats}
F1_GOAL = 99.75


def measure(data_dir: Path) -> Iterator[Figure]:
    records = [read_mitdb(data_dir, name) for name in mitdb_names(data_dir)]
    held_out = np.array([record.name not in TUNING_RECORDS for record in records])
    ours = _counts(detect_beats, records)
    theirs = {name: _counts(peer, records) for name, peer in (PEERS | SLOW_PEERS).items()}
    yield _f1("All records", ours, theirs, F1_GOAL)
    yield _f1("People not tuned on", ours[held_out], {name: c[held_out] for name, c in theirs.items()}, F1_GOAL)
    yield _against_peers("All, with flutter waves as false beats", [replace(r, flutter_s=[]) for r in records])
    yield _against_peers("All, second lead", [replace(r, leads=r.leads[1:]) for r in records])
    yield _against_peers("All, at 125 Hz", [_at_125_hz(record) for record in records])
    for noise, title in zip(NOISES, ("electrode motion", "muscle noise"), strict=False):
        for snr_db in (12, 6, 0):
            noisy = [with_noise(data_dir, record, noise, snr_db) for record in compress(records, held_out)]
            yield _against_peers(f"Not tuned on, {title} at {snr_db} dB", noisy)


def _counts(detect: Detector, records: Sequence[LabelledEcg]) -> Samples:
    return np.array([count_matches(r, detect(r.leads[0].samples, r.leads[0].rate_hz)) for r in records])


def _against_peers(name: str, records: Sequence[LabelledEcg]) -> Figure:
    return _f1(name, _counts(detect_beats, records), {peer: _counts(PEERS[peer], records) for peer in PEERS})


def _f1(name: str, ours: Samples, theirs: dict[str, Samples], goal: float | None = None) -> Figure:
    """Without a goal of its own, the goal is the best of the peers."""
    f1s = {peer: f1_percent(*counts.sum(axis=0)) for peer, counts in theirs.items()}
    beside = ", ".join(f"{peer} {f1:.2f}" for peer, f1 in f1s.items())
    return at_least(goal or max(f1s.values()), Unit.FINE_PERCENT, name, f1_percent(*ours.sum(axis=0)), beside)


def _at_125_hz(record: LabelledEcg) -> LabelledEcg:
    return replace(record, leads=[Signal("ecg", "ecg", 125.0, resample_poly(record.leads[0].samples, 25, 72))])
