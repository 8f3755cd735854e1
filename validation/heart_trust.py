"""Refit the network that judges ECG intervals."""

import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import wfdb
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from validation.heart_data import MATCH_S, NOISES, mitdb_names, read_mitdb, with_noise
from vitalward.heart import trust
from vitalward.heart.bands import filter_lead
from vitalward.heart.beats import choose_beats
from vitalward.signals import Samples, Signal
from vitalward.simulator import Episode, simulate

HIDDEN_UNITS = 16
WINDOW_S = 32
SPEEDS = (0.6, 0.8, 1.0, 1.0, 1.0, 1.25, 1.6)  # playing a record slower or faster gives rates and widths that it lacks


def refit(data_dir: Path) -> Path:
    """Replace the shipped network, and give its file."""
    text = json.dumps({name: values.tolist() for name, values in fit(data_dir, mitdb_names(data_dir)).items()})
    path = Path(trust.__file__).with_name(trust.MODEL_FILE)
    path.write_text(text + "\n")
    return path


def fit(data_dir: Path, names: Sequence[str]) -> dict[str, Samples]:
    """Learn, in short windows, whether an interval joins two labelled beats that follow each other."""
    random = np.random.default_rng(0)
    rows, right = [], []
    for lead, labels_s, speeds in _examples(data_dir, names, random):
        for start_s in range(0, int(lead.end_s) - WINDOW_S, WINDOW_S):
            speed = random.choice(speeds)
            window = lead.between(start_s, start_s + WINDOW_S)
            found, features = choose_beats(filter_lead(window.samples, lead.rate_hz * speed))
            times_s = start_s + found.times_s * speed
            nearest = np.searchsorted((labels_s[1:] + labels_s[:-1]) / 2, times_s)
            matched = np.abs(labels_s[nearest] - times_s) < MATCH_S
            rows.append(features[1:])
            right.append(matched[1:] & matched[:-1] & (np.diff(nearest) == 1))
    features = np.vstack(rows)
    centre, spread = features.mean(axis=0), features.std(axis=0)
    network = MLPClassifier(
        (HIDDEN_UNITS,), "tanh", alpha=0.02, batch_size=1000, learning_rate_init=0.005, max_iter=60, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit((features - centre) / spread, np.concatenate(right))
    weights = network.coefs_[0] / spread[:, None]
    model = {
        "weights": weights,
        "biases": network.intercepts_[0] - centre @ weights,
        "outputs": network.coefs_[1][:, 0],
        "offset": network.intercepts_[1][0],
    }
    return {name: np.round(values, 4) for name, values in model.items()}


def _examples(
    data_dir: Path, names: Sequence[str], random: np.random.Generator
) -> Iterator[tuple[Signal, Samples, tuple[float, ...]]]:
    for name in names:
        whole, part = read_mitdb(data_dir, name), read_mitdb(data_dir, name, 400)
        noisy = [with_noise(data_dir, part, noise, snr_db) for noise in NOISES[:2] for snr_db in (12, 6, 0, -6)]
        if not whole.flutter_s:
            yield from ((lead, ecg.beats_s, SPEEDS) for ecg in [whole, *noisy] for lead in ecg.leads)
    # Noise alone. The second channels are left out: a faint real ECG shows in that of the electrode motion.
    noises = [wfdb.rdrecord(str(data_dir / "nstdb" / noise)).p_signal[:, 0] for noise in NOISES]
    for samples in [*noises, random.normal(size=650_000), random.normal(size=650_000).cumsum()] * 8:
        yield Signal("noise", "ecg", 360.0, samples), np.array([-1.0]), SPEEDS
    # Sudden changes of rate, which alarms must believe at once, are rare in the records.
    for seed in range(40):
        rates = random.permutation([22, 30, 40, 60, 80, 80, 80, 120, 150, 190, 240] * 2)
        steps = [Episode("heart_rate", 14 * i, 14 * (i + 1), float(rate)) for i, rate in enumerate(rates)]
        simulation = simulate("ecg-patch", 14 * len(rates), seed=seed, episodes=steps)
        ecg = simulation.signals[0]
        noisy_samples = ecg.samples + random.normal(0, 0.02 * (seed % 5), len(ecg.samples))
        yield Signal("ecg", "ecg", ecg.rate_hz, noisy_samples), simulation.truth.beat_times_s, (1.0,)
