"""The figures that each part last gave on this machine. A full run is too long to repeat only to record it."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from validation.figures import Figure, Unit

FOLDER = Path(__file__).with_name(".last_run")


def file_of(part: str) -> Path:
    return FOLDER / f"{part}.json"


def save(part: str, figures: Sequence[Figure]) -> None:
    FOLDER.mkdir(exist_ok=True)
    file_of(part).write_text(json.dumps([asdict(figure) | {"unit": figure.unit.name} for figure in figures], indent=2))


def load(part: str) -> list[Figure]:
    return [Figure(**saved | {"unit": Unit[saved["unit"]]}) for saved in json.loads(file_of(part).read_text())]
