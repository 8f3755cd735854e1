"""The bounds past which a patient's values raise an alarm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

Range = tuple[float | None, float | None]  # low and high; None switches that side off


@dataclass(frozen=True)
class Limits:
    heart_rate: Range = (40.0, 130.0)
    respiration_rate: Range = (8.0, 24.0)
    spo2: Range = (92.0, None)
    asystole_s: float = 4.0
    apnea_s: float = 20.0

    @classmethod
    def of(cls, given: "Limits | Mapping[str, Any] | None") -> "Limits":
        """The defaults, with whatever `given` names in their place: `{"heart_rate": (50, 120)}`."""
        if isinstance(given, Limits):
            return given
        checked: dict[str, Any] = {}
        for name, value in (given or {}).items():
            if name in _RANGE_BOUNDS:
                checked[name] = _checked_range(name, value)
            elif name in _DURATION_BOUNDS_S:
                checked[name] = _checked_number(name, value, *_DURATION_BOUNDS_S[name])
            else:
                raise ValueError(f"{name!r} is not a limit: use {', '.join(field.name for field in fields(cls))}")
        return cls(**checked)


_RANGE_BOUNDS = {"heart_rate": (0, 350), "respiration_rate": (0, 150), "spo2": (0, 100)}
_DURATION_BOUNDS_S = {"asystole_s": (2, 10), "apnea_s": (10, 120)}


def _checked_number(name: str, value: Any, lowest: float, highest: float) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not lowest <= number <= highest:
        raise ValueError(f"the limit {name} must be a number from {lowest} to {highest}, not {value!r}")
    return number


def _checked_range(name: str, value: Any) -> Range:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"the limit {name} must be a pair (low, high), not {value!r}")
    low, high = (None if side is None else _checked_number(name, side, *_RANGE_BOUNDS[name]) for side in value)
    if low is not None and high is not None and low >= high:
        raise ValueError(f"the low limit of {name} ({low:g}) must be below the high one ({high:g})")
    return low, high
