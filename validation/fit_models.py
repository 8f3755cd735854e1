"""Fit the shipped sleep models to the public recordings: `python -m validation.fit_models [--data DIR]`."""

import argparse
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

from validation import sleep_data
from validation.sleep_data import Labels, Night
from vitalward.sleep.apnea_minutes import apnea_features, scorable_minutes
from vitalward.sleep.network import MODEL_FOLDER, Features, Network
from vitalward.sleep.stages import scorable_epochs, stage_features
from vitalward.sleep.tachogram import checked_beats, make_tachogram

Example = tuple[Features, Labels]


def apnea_example(night: Night) -> Example:
    tachogram = make_tachogram(checked_beats(night.beats_s), len(night.labels) * 60)
    return apnea_features(tachogram), np.where(scorable_minutes(tachogram), night.labels, sleep_data.UNLABELLED)


def stage_example(night: Night) -> Example:
    tachogram = make_tachogram(checked_beats(night.beats_s), len(night.labels) * 30)
    return stage_features(tachogram), np.where(scorable_epochs(tachogram), night.labels, sleep_data.UNLABELLED)


def fit_logistic(examples: Sequence[Example], strength: float, balance: float) -> Network:
    labels = np.concatenate([labels for _, labels in examples])
    known = labels != sleep_data.UNLABELLED
    features = {name: np.concatenate([each[name] for each, _ in examples])[known] for name in examples[0][0]}
    table, labels = np.column_stack(list(features.values())), labels[known]
    unfitted = Network(list(features), np.nanmean(table, axis=0), np.nanstd(table, axis=0), [])
    weights = np.bincount(labels)[labels] ** -balance
    model = LogisticRegression(C=strength, max_iter=500)
    model.fit(unfitted.standardised(features), labels, sample_weight=weights / weights.mean())
    return Network(unfitted.inputs, unfitted.centres, unfitted.scales, [(model.coef_.T, model.intercept_)])


def save(network: Network, name: str) -> None:
    stored = {
        "inputs": network.inputs,
        "centres": network.centres.round(6).tolist(),
        "scales": network.scales.round(6).tolist(),
        "layers": [{"weights": w.round(4).tolist(), "biases": b.round(4).tolist()} for w, b in network.layers],
    }
    Path(str(MODEL_FOLDER), f"{name}.json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")


def main() -> None:
    default_dir = os.environ.get("VITALWARD_RECORDINGS", Path(__file__).parents[2] / "shared" / "data")
    parser = argparse.ArgumentParser(prog="python -m validation.fit_models", description="Refit the sleep models.")
    parser.add_argument("--data", type=Path, default=default_dir, metavar="DIR", help="the folder of recordings")
    data_dir = parser.parse_args().data
    nights = sleep_data.apnea_ecg(data_dir) + sleep_data.hugcdn(data_dir)
    save(fit_logistic([apnea_example(night) for night in nights], 0.01, 0.0), "apnea")
    save(fit_logistic([stage_example(night) for night in sleep_data.slpdb(data_dir)], 0.001, 0.5), "stages")


if __name__ == "__main__":
    main()
