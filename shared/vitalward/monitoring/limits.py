"""The bounds past which a patient's values raise an alarm."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from vitalward.monitoring.rules import ALWAYS_HIGH, DELAYABLE, LIMIT_OF, LONGEST_DELAY_S, RULES, Rule
from vitalward.vocabulary import AlarmKind, Preset, Priority

Choice = TypeVar("Choice", AlarmKind, Preset, Priority)
Range = tuple[float | None, float | None]  # low and high; None switches that side off
CLOCK_TIME = "([01][0-9]|2[0-3]):[0-5][0-9]"


@dataclass(frozen=True)
class Limits:
    heart_rate: Range = (40.0, 130.0)
    respiration_rate: Range = (8.0, 24.0)
    spo2: Range = (92.0, None)
    asystole_s: float = 4.0
    apnea_s: float = 20.0
    bed_exit: bool = False
    bed_exit_hours: tuple[str, str] | None = None  # from and until, as "22:00" by the patient's clock; None is all day
    preset: Preset = Preset.ACUTE
    # In place of the preset's, at the patient's own limit. Its graver levels stay.
    delays_s: Mapping[AlarmKind, int] = field(default_factory=dict)
    priorities: Mapping[AlarmKind, Priority] = field(default_factory=dict)
    known_atrial_fibrillation: bool = False  # then it raises no alarm

    def rule(self, kind: AlarmKind) -> Rule:
        rule = RULES[self.preset][kind]
        if kind not in self.delays_s and kind not in self.priorities:
            return rule
        first, *graver = rule.levels
        priority, after_s = self.priorities.get(kind, first.priority), self.delays_s.get(kind, first.after_s)
        return replace(rule, levels=(replace(first, priority=priority, after_s=after_s), *graver))

    def limit(self, kind: AlarmKind) -> float | None:
        """For a kind in LIMIT_OF."""
        name, side = LIMIT_OF[kind]
        value: float | Range = getattr(self, name)
        return value[side > 0] if isinstance(value, tuple) else value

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
            elif name in ("bed_exit", "known_atrial_fibrillation"):
                checked[name] = _checked_switch(name, value)
            elif name == "bed_exit_hours":
                checked[name] = None if value is None else _checked_hours(name, value)
            elif name == "preset":
                checked[name] = _checked_choice("the preset", Preset, value)
            elif name in ("delays_s", "priorities"):
                check = _checked_delay if name == "delays_s" else _checked_priority
                checked[name] = {kind: check(kind, own) for kind, own in _by_kind(name, value).items()}
            else:
                raise ValueError(f"{name!r} is not a limit: use {', '.join(each.name for each in fields(cls))}")
        _check_gravest_are_reached(limits := cls(**checked))
        return limits


LimitsInForce = Limits | Callable[[float], Limits]  # the same throughout, or those of each second


def limits_in_force(stored: Mapping[str, Any], time_zone: str, origin_s: int) -> LimitsInForce:
    """A patient's limits, for an analysis whose time 0 is `origin_s` seconds after 1970."""
    limits = Limits.of(stored)
    if not (limits.bed_exit and limits.bed_exit_hours):
        return limits
    (first, last), zone, resting = limits.bed_exit_hours, ZoneInfo(time_zone), replace(limits, bed_exit=False)

    def at(time_s: float) -> Limits:
        clock = f"{datetime.fromtimestamp(origin_s + time_s, zone):%H:%M}"
        return limits if (first <= clock < last if first < last else not last <= clock < first) else resting

    return at


_RANGE_BOUNDS = {"heart_rate": (0, 350), "respiration_rate": (0, 150), "spo2": (0, 100)}
_DURATION_BOUNDS_S = {"asystole_s": (2, 10), "apnea_s": (10, 120)}


def _check_gravest_are_reached(limits: Limits) -> None:
    for kind, (name, side) in LIMIT_OF.items():
        gravest = RULES[limits.preset][kind].levels[-1]
        if gravest.past is not None and ((limit := limits.limit(kind)) is None or side * limit > side * gravest.past):
            how, now = "over" if side > 0 else "under", "off" if limit is None else f"{limit:g}"
            raise ValueError(
                f"in the preset {limits.preset}, {kind} {how} {gravest.past:g} is always a high alarm,"
                f" so that limit of {name} cannot be {now}: set it no further than {gravest.past:g}, or choose acute"
            )


def _checked_choice(what: str, choices: type[Choice], value: Any) -> Choice:
    try:
        return choices(value)
    except ValueError:
        raise ValueError(f"{what} must be one of {', '.join(choices)}, not {value!r}") from None


def _by_kind(name: str, value: Any) -> dict[AlarmKind, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must name kinds of alarm, each with its value, not {value!r}")
    return {_checked_choice(f"a kind in {name}", AlarmKind, kind): own for kind, own in value.items()}


def _checked_delay(kind: AlarmKind, value: Any) -> int:
    if kind not in DELAYABLE:
        instead = f"set its limit {LIMIT_OF[kind][0]}" if kind in LIMIT_OF else f"only {', '.join(DELAYABLE)} do"
        raise ValueError(f"{kind} takes no delay: {instead}")
    return round(_checked_number(f"delays_s.{kind}", value, 0, LONGEST_DELAY_S))


def _checked_priority(kind: AlarmKind, value: Any) -> Priority:
    priority = _checked_choice(f"the priority of {kind}", Priority, value)
    if kind in ALWAYS_HIGH and priority is not Priority.HIGH:
        raise ValueError(f"{kind} is always a high alarm")
    return priority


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


def _checked_switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"the limit {name} must be true or false, not {value!r}")
    return bool(value)


def _checked_hours(name: str, value: Any) -> tuple[str, str]:
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    if not is_pair or not all(isinstance(side, str) and re.fullmatch(CLOCK_TIME, side) for side in value):
        raise ValueError(f'the limit {name} must be two clock times, such as ["22:00", "06:30"], not {value!r}')
    if value[0] == value[1]:
        raise ValueError(f"the limit {name} starts and ends at {value[0]}: for all day, set no hours")
    return value[0], value[1]
