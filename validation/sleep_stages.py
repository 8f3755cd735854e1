"""Sleep stages from heartbeats, on people that each fold's model has not seen."""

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
from validation.stage_fitting import fit_stages, stage_examples
from vitalward.signals import Samples
from vitalward.sleep.stages import CLASSES, StageModel, confidence, stage_probabilities

FOLDS = 6
GOALS = {"cgmh": (0.64, 0.53), "slpdb": (0.5, 0.46)}  # for three classes and for four
PEERS = ("wrn-gru-mesa", "wrn-gru-mesa-weighted")
USUAL_REM_PERCENT = 22  # adults spend a fifth to a quarter of their sleep in REM


def measure(data_dir: Path) -> Iterator[Figure]:
    clinics = {"cgmh": sleep_data.cgmh(data_dir), "slpdb": sleep_data.slpdb(data_dir)}
    examples = {name: stage_examples(nights) for name, nights in clinics.items()}
    nights = [night for members in clinics.values() for night in members]
    people, clean, coarse = sorted({night.person for night in nights}), {}, {}
    for fold in range(FOLDS):
        left_out = people[fold::FOLDS]
        model = fit_stages(*([each for each in own if each.person not in left_out] for own in examples.values()))
        for night in (night for night in nights if night.person in left_out):
            clean[night.name], coarse[night.name] = _staged(night, model), _staged(night.as_from_ppg(), model)

    for (name, own), other in zip(clinics.items(), reversed(clinics), strict=True):
        stranger = fit_stages(examples[other])
        elsewhere = _kappas(_truth(own), _joined(own, {night.name: _staged(night, stranger) for night in own}))
        peers = _sleepecg_kappas(data_dir, own) if name == "slpdb" else []
        yield from _clinic(name, own, clean, [f"fitted to `{other}` alone: {kappa:.3f}" for kappa in elsewhere], peers)
        three, four = _kappas(_truth(own), _joined(own, coarse))
        yield at_least(0.5, Unit.KAPPA, f"`{name}` {sleep_data.AS_FROM_PPG}: kappa for wake, NREM and REM", three)
        yield at_least(0.45, Unit.KAPPA, f"`{name}` {sleep_data.AS_FROM_PPG}: kappa for four stages", four)
    yield _less_sure_half(nights, clean)

    controls = [n for n in sleep_data.apnea_ecg(data_dir) + sleep_data.hugcdn(data_dir) if n.name[0] in "cC"]
    healthy = _joined(controls, {night.name: _staged(night, model) for night in controls})
    rem = 100 * np.sum(healthy == REM) / np.sum((healthy != UNLABELLED) & (healthy != WAKE))
    name = f"Healthy sleepers: REM's share of sleep, points away from {USUAL_REM_PERCENT} %"
    beside = f"{len(controls)} nights, called {_shares(healthy)}"
    yield at_most(5, Unit.FITTED_SHARE, name, abs(rem - USUAL_REM_PERCENT), beside)


def _clinic(
    name: str, nights: Sequence[Night], staged: dict[str, Samples], elsewhere: list[str], peers: list[str]
) -> Iterator[Figure]:
    truth, found = _truth(nights), _joined(nights, staged)
    (three, four), goals = _kappas(truth, found), GOALS[name]
    by_night = [_kappas(night.labels, _joined([night], staged))[0] for night in nights]
    beside = "; ".join([f"nights from {min(by_night):.2f} to {max(by_night):.2f}", elsewhere[0], *peers])
    yield at_least(goals[0], Unit.KAPPA, f"`{name}`: kappa for wake, NREM and REM", three, beside)
    beside = f"{_percent_right(nights, staged):.1f} % of epochs right; {elsewhere[1]}"
    yield at_least(goals[1], Unit.KAPPA, f"`{name}`: kappa for four stages", four, beside)
    for label, stage in enumerate(CLASSES):
        given = found[truth == label]
        beside = f"{len(given)} epochs, called {_shares(given)}"
        yield at_least(
            50, Unit.FITTED_SHARE, f"`{name}`: `{stage}` epochs found", 100 * np.mean(given == label), beside
        )
    excess = 100 * (np.sum((found == REM) & (truth != UNLABELLED)) / np.sum(truth == REM) - 1)
    yield at_most(15, Unit.FITTED_SHARE, f"`{name}`: error of the total REM", abs(excess), f"{excess:+.0f} %")


def _less_sure_half(nights: Sequence[Night], staged: dict[str, Samples]) -> Figure:
    ordered = sorted(nights, key=lambda night: confidence(staged[night.name]) or 0)
    halves = ordered[: len(nights) // 2], ordered[len(nights) // 2 :]
    right = [_percent_right(half, staged) for half in halves]
    sure = [100 * np.mean([confidence(staged[night.name]) or 0 for night in half]) for half in halves]
    name = "Epochs right: the surer half of the nights, less the other half"
    beside = f"{right[1]:.0f} and {right[0]:.0f} %, for a confidence of {sure[1]:.0f} and {sure[0]:.0f} %"
    return at_least(3, Unit.FITTED_SHARE, name, right[1] - right[0], beside)


def _staged(night: Night, model: StageModel) -> Samples:
    return stage_probabilities(sleep_fitting.tachogram_of(night), model)


def _truth(nights: Sequence[Night]) -> Labels:
    return np.concatenate([night.labels for night in nights])


def _percent_right(nights: Sequence[Night], staged: dict[str, Samples]) -> float:
    return float(100 * np.mean((_joined(nights, staged) == (truth := _truth(nights)))[truth != UNLABELLED]))


def _joined(nights: Sequence[Night], staged: dict[str, Samples]) -> Labels:
    probabilities = np.vstack([staged[night.name] for night in nights])
    return np.where(np.isnan(probabilities[:, 0]), UNLABELLED, probabilities.argmax(axis=1))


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
        kappa = _kappas(_truth(nights), np.array(found))[0]
        lines.append(f"SleepECG `{name}` {kappa:.3f}")
    return lines
