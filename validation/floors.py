"""The worst value that each figure may have. They are stored in `floors.json`, by part and by name."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from validation.figures import Figure

FILE = Path(__file__).with_name("floors.json")
Floors = dict[str, float]


def read(part: str) -> Floors:
    return _read_all().get(part, {})


def raise_to(part: str, figures: Sequence[Figure]) -> None:
    """Add floors and tighten them. Lowering or dropping one takes an edit of the file, which a review will see."""
    stored = _read_all()
    floors = stored.setdefault(part, {})
    for figure in figures:
        if math.isfinite(figure.value):
            tightest, new = max if figure.more_is_better else min, figure.less_noise()
            floors[figure.name] = tightest(new, floors.get(figure.name, new))
    FILE.write_text(json.dumps(stored, indent=2) + "\n")


def failures(figures: Sequence[Figure], floors: Floors) -> Iterator[str]:
    for figure in figures:
        shown = f"{figure.name} is {figure.unit.show(figure.value)}"
        if figure.name not in floors:
            yield f"{shown}, and has no floor: pass --record"
        elif not figure.reaches(floors[figure.name]):
            yield f"{shown}, worse than its floor of {figure.unit.show(floors[figure.name])}"
    for name in sorted(floors.keys() - {figure.name for figure in figures}):
        yield f"{name} has a floor, and was not measured: rename or remove it in {FILE.name}"


def _read_all() -> dict[str, Floors]:
    return dict(json.loads(FILE.read_text()))
