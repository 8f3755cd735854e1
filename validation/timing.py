"""CPU times that mean the same on a slow, a fast and a busy machine."""

import time
from collections.abc import Callable

import numpy as np

YARDSTICK_S = 0.02  # times are given for a core on which the yardstick takes this long
Job = Callable[[], object]


def cpu_s(job: Job, turns: int = 3) -> float:
    """The median of some turns. Each is scaled by the yardstick around it, which a busy machine slows alike."""
    before_s, costs = _yardstick_s(), []
    for _ in range(turns):
        cost_s, after_s = _timed_s(job), _yardstick_s()
        costs.append(2 * cost_s / (before_s + after_s))
        before_s = after_s
    return YARDSTICK_S * float(np.median(costs))


def _timed_s(job: Job) -> float:
    start_s = time.process_time()  # waiting for a core does not count
    job()
    return time.process_time() - start_s


def _yardstick_s() -> float:
    return float(np.median([_timed_s(_yardstick) for _ in range(5)]))


def _yardstick() -> None:
    """Many short NumPy calls from Python, like the analysis, and none of the project's code."""
    wave = np.sin(np.arange(4096.0))
    for _ in range(250):
        np.median(np.abs(np.fft.rfft(wave))).item()
        sum(wave[:200].tolist())
