"""A channel whose analysis fails costs that channel only."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from vitalward.signals import Signal, SignalKind

Result = TypeVar("Result")
_URGENCY = {kind: rank for rank, kind in enumerate(SignalKind)}  # the ECG first


def without_failing(
    analyse: Callable[[list[Signal], list[str]], Result], signals: Sequence[Signal]
) -> tuple[Result, dict[str, Exception]]:
    """The analysis of as many of the signals as it can take, and the errors of the rest.

    `analyse` gets the signals, and the names of those left out. An error that no signal causes is raised.
    """
    try:
        return analyse(list(signals), []), {}
    except Exception:
        analyse([], [])
    errors: dict[str, Exception] = {}
    tried = set()
    # One at a time is added, since some fail only together, as the axes of an accelerometer do.
    for signal in sorted(signals, key=lambda signal: _URGENCY[signal.kind]):
        tried.add(signal.name)
        try:
            analyse([each for each in signals if each.name in tried and each.name not in errors], [])
        except Exception as error:
            errors[signal.name] = error
    return analyse([signal for signal in signals if signal.name not in errors], list(errors)), errors
