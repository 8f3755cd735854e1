"""Sleep stages from heartbeats, with one person left out at a time."""

import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from datetime import time
from importlib import import_module
from pathlib import Path

import numpy as np
from sklearn.metrics import cohen_kappa_score

from validation import sleep_data, sleep_fitting
from validation.figures import Figure, Unit, at_least, at_most
from validation.sleep_data import DEEP, LIGHT, REM, UNLABELLED, WAKE, Labels, Night
from vitalward.sleep.network import Network
from vitalward.sleep.stages import CLASSES, stages_of

PEERS = ("wrn-gru-mesa", "wrn-gru-mesa-weighted")
USUAL_REM_PERCENT = 22  # adults spend a fifth to a quarter of their sleep in REM


def measure(data_dir: Path) -> Iterator[Figure]:
    nights, watch = sleep_data.slpdb(data_dir), sleep_fitting.watch_examples(sleep_data.sleep_accel(data_dir))
    apnea_nights = sleep_data.apnea_ecg(data_dir) + sleep_data.hugcdn(data_dir)
    examples = sleep_fitting.stage_examples(nights)
    taught = sleep_fitting.taught_examples(apnea_nights, sleep_fitting.fit_watch(watch))
    clean, coarse, untaught = {}, {}, {}
    for person in sorted({night.person for night in nights}):
        others = [example for example in examples if example.person != person]
        network, untaught_network = sleep_fitting.fit_stages(others + taught), sleep_fitting.fit_stages(others)
        for night in nights:
            if night.person == person:
                clean[night.name], coarse[night.name] = _staged(night, network), _staged(night.as_from_ppg(), network)
                untaught[night.name] = _staged(night, untaught_network)

    truth, found = np.concatenate([night.labels for night in nights]), _joined(nights, clean)
    three, four = _kappas(truth, found)
    by_night = [_kappas(night.labels, clean[night.name])[0] for night in nights]
    controls = [night for night in apnea_nights if night.name.lower().startswith("c")]
    shipped = sleep_fitting.fit_stages(examples + taught)
    healthy = np.concatenate([_staged(night, shipped) for night in controls])

    spread = f"nights from {min(by_night):.2f} to {max(by_night):.2f}"
    without = [f"fitted without `sleep-accel`: {kappa:.3f}" for kappa in _kappas(truth, _joined(nights, untaught))]
    right = f"{100 * np.mean((found == truth)[truth != UNLABELLED]):.1f} % of epochs right"
    beside = "; ".join([spread, without[0], *_sleepecg_kappas(data_dir, nights)])
    yield at_least(0.5, Unit.KAPPA, "`slpdb`: kappa for wake, NREM and REM", three, beside)
    yield at_least(0.45, Unit.KAPPA, "`slpdb`: kappa for four stages", four, f"{right}; {without[1]}")
    three, four = _kappas(truth, _joined(nights, coarse))
    yield at_least(0.5, Unit.KAPPA, f"`slpdb` {sleep_data.AS_FROM_PPG}: kappa for wake, NREM and REM", three)
    yield at_least(0.45, Unit.KAPPA, f"`slpdb` {sleep_data.AS_FROM_PPG}: kappa for four stages", four)
    for label, stage in enumerate(CLASSES):
        given = found[truth == label]
        name, beside = f"`slpdb`: `{stage}` epochs found", f"{len(given)} epochs, called {_shares(given)}"
        yield at_least(50, Unit.FITTED_SHARE, name, 100 * np.mean(given == label), beside)
    rem = 100 * np.sum(healthy == REM) / np.sum((healthy != UNLABELLED) & (healthy != WAKE))
    name = f"Healthy sleepers: REM's share of sleep, points away from {USUAL_REM_PERCENT} %"
    beside = f"{len(controls)} nights, called {_shares(healthy)}"
    yield at_most(5, Unit.FITTED_SHARE, name, abs(rem - USUAL_REM_PERCENT), beside)


def _staged(night: Night, network: Network) -> Labels:
    stages = stages_of(sleep_fitting.tachogram_of(night), network)
    return np.array([CLASSES.index(stage) if stage in CLASSES else UNLABELLED for stage in stages])


def _joined(nights: Sequence[Night], staged: dict[str, Labels]) -> Labels:
    return np.concatenate([staged[night.name] for night in nights])


def _kappas(truth: Labels, found: Labels) -> tuple[float, float]:
    """For three classes and for four. An epoch left unscored counts as wrong."""
    truth, found = truth[truth != UNLABELLED], found[truth != UNLABELLED]
    merged = (np.where(labels == DEEP, LIGHT, labels) for labels in (truth, found))
    return float(cohen_kappa_score(*merged)), float(cohen_kappa_score(truth, found))


def _shares(labels: Labels) -> str:
    counts = np.bincount(labels[labels != UNLABELLED], minlength=len(CLASSES))
    return ", ".join(f"{name} {100 * count / counts.sum():.0f} %" for name, count in zip(CLASSES, counts, strict=True))


def _sleepecg_kappas(data_dir: Path, nights: Sequence[Night]) -> list[str]:
    """SleepECG's classifiers, fitted to MESA, given the age, sex and clock time that they also use."""
    os.environ.setdefault("KERAS_BACKEND", "torch")
    try:
        sleepecg = import_module("sleepecg")
        classifiers = [sleepecg.load_classifier(name, "SleepECG") for name in PEERS]
    except (ImportError, RuntimeError, ValueError):
        return []  # they need Keras
    lines = []
    for name, classifier in zip(PEERS, classifiers, strict=True):
        found = []
        for night in nights:
            header = (data_dir / "slpdb" / f"{night.name}.hea").read_text()
            hour, minute, _ = header.split()[4].split(":")
            age = re.search(r"# (\d+) M", header)
            record = sleepecg.SleepRecord(
                sleep_stages=np.zeros(len(night.labels), dtype=int),  # only their number is used
                sleep_stage_duration=30,
                heartbeat_times=night.beats_s,
                recording_start_time=time(int(hour), int(minute)),
                subject_data=sleepecg.SubjectData(gender=sleepecg.Gender.MALE, age=int(age[1]) if age else None),
            )
            with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):  # Keras's progress bars
                stages = sleepecg.stage(classifier, record, return_mode="str")
            found += [{"WAKE": WAKE, "NREM": LIGHT, "REM": REM}.get(stage, UNLABELLED) for stage in stages]
        kappa = _kappas(np.concatenate([night.labels for night in nights]), np.array(found))[0]
        lines.append(f"SleepECG `{name}` {kappa:.3f}")
    return lines
