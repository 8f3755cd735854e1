"""The two fitted networks. docs/models.md has their cards."""

import json
from functools import cache
from importlib.resources import files

from vitalward.filtering.convolution import Layer, layers_of

MODEL_FOLDER = files("vitalward.arrhythmia") / "models"


@cache
def network(name: str) -> list[Layer]:
    """`waves` reads an ECG lead, and `intervals` the times between beats."""
    return layers_of(json.loads((MODEL_FOLDER / f"{name}.json").read_text())["layers"])
