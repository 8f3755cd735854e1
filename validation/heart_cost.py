"""What monitoring costs, and that the cost grows in step with the length of the recording."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from validation.heart_data import bidmc_names, read_bidmc, read_mitdb
from validation.report import Row
from vitalward import Signal, detect_beats, measure_vitals
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.monitor import advance, warm_up

MOST_GROWTH = 13.0  # for ten times the signal; the rest is the noise of timing


def run(data_dir: Path) -> list[Row]:
    warm_up()
    half_hour = read_mitdb(data_dir, "101").leads[0].samples
    ecgs = [Signal("ecg", "ecg", 360.0, np.tile(half_hour, 2 * hours)) for hours in (1, 10)]
    signals = read_bidmc(data_dir, bidmc_names(data_dir)[0])
    return [
        _growth_row("detect_beats", [partial(detect_beats, ecg.samples, ecg.rate_hz) for ecg in ecgs], turns=5),
        _growth_row("measure_vitals", [partial(measure_vitals, [ecg]) for ecg in ecgs], turns=1),
        *(_tick_row([signals[kind] for kind in kinds]) for kinds in (["ecg"], ["ecg", "effort"], ["ppg"])),
    ]


def _growth_row(name: str, jobs: list[Callable[[], object]], turns: int) -> Row:
    costs_s = [min(_cpu_s(job) for _ in range(turns)) for job in jobs]
    peaks_mb = [_peak_mb(job) for job in jobs]
    result = f"{costs_s[0]:.2f} s to {costs_s[1]:.2f} s; {peaks_mb[0]:.0f} MB to {peaks_mb[1]:.0f} MB"
    met = max(costs_s[1] / costs_s[0], peaks_mb[1] / peaks_mb[0]) <= MOST_GROWTH
    return Row(f"{name}, from 1 to 10 hours of ECG: CPU; memory beside the input", result, "linear growth", met=met)


def _tick_row(signals: list[Signal]) -> Row:
    cost_s = min(_cpu_s(partial(advance, signals, 300, 480, Limits(), {})) for _ in range(5))
    return Row(f"CPU for one live second of {' and '.join(s.name for s in signals)}", f"{cost_s / 180 * 1000:.2f} ms")


def _cpu_s(job: Callable[[], object]) -> float:
    start_s = time.process_time()
    job()
    return time.process_time() - start_s


def _peak_mb(job: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
