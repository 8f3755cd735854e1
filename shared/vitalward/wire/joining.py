"""Joins the parts of a channel whose recording was stopped and started again."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from vitalward.signals import Signal

OVERLAP_S = 2.0  # files give their starts in whole seconds; parts that share more are two sensors


def consecutive_parts(signals: Iterable[Signal]) -> list[list[Signal]]:
    """Signals of one name, kind, unit and rate that follow one another, in time order. Any other stands alone."""
    signals = list(signals)
    runs_of = defaultdict[object, list[list[Signal]]](list)
    for signal in sorted(signals, key=lambda signal: signal.start_s):
        runs = runs_of[signal.name, signal.kind, signal.unit, signal.rate_hz]
        if run := next((run for run in runs if _follows(signal, run[-1])), None):
            run.append(signal)
        else:
            runs.append([signal])
    return sorted((run for runs in runs_of.values() for run in runs), key=lambda run: signals.index(run[0]))


def joined_count(parts: list[Signal]) -> int:
    return _place(parts[-1], parts[0]) + len(parts[-1].samples)


def join(parts: list[Signal]) -> Signal:
    """With NaN between the parts. No value changes, and none moves by more than half a sample."""
    if len(parts) == 1:
        return parts[0]
    samples = np.full(joined_count(parts), np.nan)
    for part in reversed(parts):  # where they overlap, the earlier counts
        first = _place(part, parts[0])
        samples[first : first + len(part.samples)] = part.samples
    return replace(parts[0], samples=samples)


def _follows(signal: Signal, earlier: Signal) -> bool:
    shared_s = earlier.end_s - signal.start_s
    return shared_s <= OVERLAP_S and 2 * shared_s < min(len(earlier.samples), len(signal.samples)) / signal.rate_hz


def _place(part: Signal, first: Signal) -> int:
    return round((part.start_s - first.start_s) * first.rate_hz)
