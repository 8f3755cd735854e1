"""Times that are no sampling clock: those of a PC that receives bursts, and of a device that reports when it likes."""

from pathlib import Path

import numpy as np

from vitalward.readers.size_limits import check_sample_count
from vitalward.readers.text.table import Lines
from vitalward.readers.text.time_grid import Grid
from vitalward.readers.text.time_order import in_time_order
from vitalward.signals import Samples

LONGEST_BURST_S = 2.5  # a longer wait is a gap
LONGEST_HOLD_S = 60.0
LOOKED_AT = 100_000  # rows


def without_bursts(times_s: Samples) -> Samples:
    """Rows that arrived together all get the time at which the first of them was sampled."""
    steps_s = np.diff(times_s[:LOOKED_AT])
    steps_s = np.sort(steps_s[steps_s < LONGEST_BURST_S])
    if len(steps_s) < 30 or steps_s[0] < 0 or not steps_s[-1]:
        return times_s
    # Most of the time passes in waits, each of which would hold many rows.
    wait_s, period_s = steps_s[np.cumsum(steps_s).searchsorted(steps_s.sum() / 3)], steps_s.mean()
    if wait_s < 3 * period_s or np.count_nonzero(steps_s >= wait_s) < 3 or not steps_s[steps_s < wait_s / 3].any():
        return times_s
    if not np.all((steps_s := np.diff(times_s)) >= 0):
        return times_s
    firsts = np.append(0, np.flatnonzero(steps_s > wait_s / 3) + 1)
    counts = np.diff(firsts, append=len(times_s))
    sampled_s = np.maximum.accumulate(times_s[firsts] - counts * period_s)
    return np.asarray(np.repeat(sampled_s - sampled_s[0], counts))


def held_grid(path: Path, times_s: Samples, lines: Lines, channels: list[Samples]) -> Grid | None:
    """Each report stands until the next, for as long as the device often waits. None if the reports are even."""
    steps_s = np.diff(times_s[:LOOKED_AT])
    if len(steps_s := np.abs(steps_s[np.isfinite(steps_s)])) < 5 or np.mean(steps_s == 0) > 0.02:
        return None
    shortest_s, usual_s, longest_s = np.quantile(steps_s, [0.1, 0.5, 0.95])
    if usual_s < 0.5 or np.mean(steps_s > 1.6 * shortest_s) < 0.15:
        return None
    rows = np.arange(len(times_s))[in_time_order(path, times_s, lines, channels)]
    times_s, period_s = times_s[rows], min(max(round(shortest_s), 1), 5)
    check_sample_count(path, times_s[-1] / period_s * len(channels))
    grid_s = period_s * np.arange(round(times_s[-1] / period_s) + 1)
    latest = np.maximum(times_s.searchsorted(grid_s + period_s / 2) - 1, 0)
    kept = np.flatnonzero(grid_s - times_s[latest] < max(min(longest_s, LONGEST_HOLD_S), period_s))
    after_gaps = np.flatnonzero(np.diff(kept) > 1) + 1
    return Grid(1 / period_s, rows[latest[kept]], after_gaps, np.diff(kept)[after_gaps - 1] - 1)
