"""The fitted models: small dense networks, kept as JSON. Logistic regression is one with a single layer."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from vitalward.filtering.convolution import Layer, layers_of
from vitalward.signals import Samples

MODEL_FOLDER = files("vitalward.sleep") / "models"
MAX_DEVIATIONS = 4.0  # an input further from the training data than this counts as only this far

Features = dict[str, Samples]  # one value for each minute or epoch, under the feature's name


@dataclass(frozen=True)
class Network:
    inputs: list[str]
    centres: Samples
    scales: Samples
    layers: list[tuple[Samples, Samples]]  # weights and biases, with a rectifier between layers

    def standardised(self, features: Features) -> Samples:
        """One row for each minute or epoch. A feature that could not be computed takes its usual value."""
        table = np.column_stack([features[name] for name in self.inputs])
        return np.asarray(np.nan_to_num((table - self.centres) / self.scales).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS))

    def logits(self, features: Features) -> Samples:
        values = self.standardised(features)
        for depth, (weights, biases) in enumerate(self.layers):
            values = (np.maximum(values, 0) if depth else values) @ weights + biases
        return values


def read_model(name: str) -> Any:
    return json.loads((MODEL_FOLDER / f"{name}.json").read_text())


@cache
def load_network(name: str) -> Network:
    stored = read_model(name)
    layers = [(np.array(layer["weights"]), np.array(layer["biases"])) for layer in stored["layers"]]
    return Network(stored["inputs"], np.array(stored["centres"]), np.array(stored["scales"]), layers)


@cache
def load_layers(name: str) -> list[Layer]:
    return layers_of(read_model(name)["layers"])


@cache
def model_version() -> str:
    """A digest of the model files, so that a refit is always a new version."""
    digest = hashlib.sha256()
    for file in sorted(MODEL_FOLDER.iterdir(), key=lambda file: file.name):
        digest.update(file.read_text().encode())
    return f"sleep-{digest.hexdigest()[:8]}"
