"""A measured number, the goal that it should reach, and the noise that it may lose."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, unique
from typing import SupportsFloat

import numpy as np

from vitalward.signals import Samples


@unique
class Unit(Enum):
    """The symbol, the decimals shown, and the noise: an amount, and a share of the figure.

    Every run is seeded. The noise allows for another processor, whose rounding tips a few close decisions.
    """

    COUNT = "", 0, 0.0, 0.0
    PERCENT = "%", 1, 0.3, 0.0
    FINE_PERCENT = "%", 2, 0.05, 0.0
    ERROR_PERCENT = "%", 2, 0.02, 0.05
    BPM = "bpm", 2, 0.01, 0.05
    PER_MINUTE = "/min", 2, 0.01, 0.05
    PER_HOUR = "/h", 2, 0.0, 0.05
    EACH = "", 2, 0.05, 0.0  # for each recording
    SECONDS = "s", 1, 0.1, 0.0
    MILLISECONDS = "ms", 1, 0.1, 0.05
    # Where a network is fitted for the run, that rounding leads to other weights.
    FITTED_COUNT = "", 0, 1.0, 0.0
    FITTED_PERCENT = "%", 1, 1.0, 0.0
    FITTED_SHARE = "%", 1, 3.0, 0.0  # one class or one kind of noise, which swings more than the whole
    FITTED_FEW = "%", 1, 7.0, 0.0  # of some dozens of episodes
    FITTED_RARE = "", 1, 2.0, 0.5  # a handful of false findings, told for a day
    FITTED_RARE_PERCENT = "%", 2, 0.1, 0.25
    FITTED_BPM = "bpm", 2, 0.02, 0.2
    FITTED_MILLISECONDS = "ms", 1, 0.1, 0.2
    FITTED_PER_HOUR = "/h", 1, 0.6, 0.0
    KAPPA = "", 3, 0.02, 0.0
    # Even when scaled, a cost can differ by two thirds between runs on a busy machine. So only a tripling fails.
    CPU_S = "s", 2, 0.0, 2.0
    CPU_MS = "ms", 2, 0.0, 2.0
    CPU_RATIO = "times", 1, 0.0, 2.0
    MEGABYTES = "MB", 0, 2.0, 0.2

    def __init__(self, symbol: str, decimals: int, noise: float, noise_share: float) -> None:
        self.symbol, self.decimals, self.noise, self.noise_share = symbol, decimals, noise, noise_share

    def show(self, value: float) -> str:
        return f"{value:.{self.decimals}f} {self.symbol}".strip()


@dataclass(frozen=True)
class Figure:
    name: str  # its floor is stored under this name
    value: float
    unit: Unit
    goal: float
    more_is_better: bool
    beside: str  # peers and counts, which are shown and not judged

    def reaches(self, bound: float) -> bool:
        """NaN, the error of a detector that gave no value, reaches nothing."""
        return self.value >= bound if self.more_is_better else self.value <= bound

    def less_noise(self) -> float:
        noise = self.unit.noise + self.unit.noise_share * abs(self.value)
        steps = (self.value - noise if self.more_is_better else -self.value - noise) * 10**self.unit.decimals
        # Rounded to the worse side, or a figure could miss the floor made from it.
        worse = float(round(steps, 9) // 1 / 10**self.unit.decimals)
        return worse if self.more_is_better else 0.0 - worse


def at_least(goal: float, unit: Unit, name: str, value: SupportsFloat, beside: str = "") -> Figure:
    return Figure(name, float(value), unit, goal, True, beside)


def at_most(goal: float, unit: Unit, name: str, value: SupportsFloat, beside: str = "") -> Figure:
    return Figure(name, float(value), unit, goal, False, beside)


def share(goal: float, name: str, right: int, count: int, unit: Unit = Unit.PERCENT) -> Figure:
    return at_least(goal, unit, name, 100 * right / count, f"{right} of {count}")


def error_and_time(
    title: str, errors: Samples, unit: Unit, goals: tuple[float, float], peers: Mapping[str, Samples] | None = None
) -> Iterator[Figure]:
    """Always both, as a detector that seldom gives a value seldom errs. An error of NaN means that it gave none."""
    theirs = {name: error_and_coverage(others) for name, others in (peers or {}).items()}
    error, coverage = error_and_coverage(errors)
    beside = "; ".join(f"{name} {unit.show(error)}" for name, (error, _) in theirs.items())
    yield at_most(goals[0], unit, f"{title}: mean error", error, beside)
    beside = "; ".join(f"{name} {100 * coverage:.1f} %" for name, (_, coverage) in theirs.items())
    time_unit = Unit.FITTED_SHARE if unit in (Unit.FITTED_BPM, Unit.FITTED_MILLISECONDS) else Unit.PERCENT
    yield at_least(goals[1], time_unit, f"{title}: time with a value", 100 * coverage, beside)


def error_and_coverage(errors: Samples) -> tuple[float, float]:
    given = np.isfinite(errors)
    return float(np.abs(errors[given]).mean()) if given.any() else np.nan, float(given.mean())
