"""What monitoring costs, and that the cost grows in step with the length of the recording."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from validation.figures import Figure, Unit, at_most
from validation.heart_data import bidmc_names, mitdb_names, read_bidmc, read_mitdb
from validation.peers import sleepecg_beats
from validation.timing import Job, cpu_s
from vitalward import Signal, detect_beats, measure_vitals
from vitalward.arrhythmia.holter import report_on
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.monitor import advance, warm_up
from vitalward.signals import Recording, Samples
from vitalward.simulator import simulate

MOST_GROWTH = 13.0  # for ten times the signal; the rest is the noise of timing


def measure(data_dir: Path) -> Iterator[Figure]:
    warm_up()
    half_hour = read_mitdb(data_dir, "101").leads[0].samples
    ecgs = [Signal("ecg", "ecg", 360.0, np.tile(half_hour, 2 * hours)) for hours in (1, 10)]
    yield from _growth("`detect_beats`", [partial(detect_beats, e.samples, e.rate_hz) for e in ecgs], 5)
    yield from _growth("`measure_vitals`", [partial(measure_vitals, [ecg]) for ecg in ecgs], 1)

    leads = [read_mitdb(data_dir, name).leads[0] for name in mitdb_names(data_dir)]
    hours = sum(lead.end_s for lead in leads) / 3600
    ours_ms, theirs_ms = (1000 * cpu_s(partial(_detect_all, d, leads)) / hours for d in (detect_beats, sleepecg_beats))
    name = "`detect_beats`: CPU for an hour of `mitdb`"
    yield at_most(theirs_ms, Unit.CPU_MS, name, ours_ms, "the goal is SleepECG's time")
    for rate_hz in (250, 128):
        slower = [Signal("ecg", "ecg", rate_hz, resample_poly(lead.samples, rate_hz, 360)) for lead in leads[::3]]
        times = _against_peer(partial(_detect_all, detect_beats, slower), partial(_detect_all, sleepecg_beats, slower))
        yield at_most(1, Unit.CPU_RATIO, f"`detect_beats` at {rate_hz} Hz: CPU against SleepECG", times)
    peer = partial(sleepecg_beats, half_hour, 360.0)
    ecg, coils = [Signal("ecg", "ecg", 360.0, half_hour)], simulate("main-shirt", 1805).signals
    for title, goal, worn in (("an ECG", 6, ecg), ("four simulated coils", 80, coils)):
        times = _against_peer(partial(measure_vitals, worn), peer)
        yield at_most(goal, Unit.CPU_RATIO, f"`measure_vitals` of {title}: CPU against SleepECG's beats", times)
    vitals_s = 2 * cpu_s(partial(measure_vitals, ecg))
    yield at_most(1, Unit.CPU_S, "`measure_vitals`: CPU for an hour of ECG", vitals_s)

    day = Signal("ecg", "ecg", 360.0, np.resize(np.concatenate([lead.samples for lead in leads]), 86_400 * 360))
    report = partial(report_on, Recording([day]), title="")
    yield at_most(20, Unit.CPU_S, "The rhythm report on 24 hours of `mitdb`: CPU", cpu_s(report, 1))
    megabytes = _peak_mb(report) + day.samples.nbytes / 1e6
    yield at_most(1000, Unit.MEGABYTES, "The rhythm report: memory, with the samples", megabytes)

    signals = read_bidmc(data_dir, bidmc_names(data_dir)[0])
    for title, kinds in (("ECG", ["ecg"]), ("ECG and impedance", ["ecg", "effort"]), ("PPG", ["ppg"])):
        cost_s = cpu_s(partial(advance, [signals[kind] for kind in kinds], 300, 480, Limits(), {}), 5)
        yield at_most(0.5, Unit.CPU_MS, f"CPU for one live second of {title}", 1000 * cost_s / 180)


def _against_peer(ours: Job, theirs: Job) -> float:
    return cpu_s(ours, 5) / cpu_s(theirs, 5)


def _detect_all(detect: Callable[[Samples, float], Samples], leads: list[Signal]) -> None:
    for lead in leads:
        detect(lead.samples, lead.rate_hz)


def _growth(title: str, jobs: list[Job], turns: int) -> Iterator[Figure]:
    short_s, long_s = (cpu_s(job, turns) for job in jobs)
    yield at_most(MOST_GROWTH, Unit.CPU_RATIO, f"{title}: CPU for 10 hours against 1 hour", long_s / short_s)
    yield at_most(20, Unit.MEGABYTES, f"{title}: memory for 10 hours, beside the input", _peak_mb(jobs[1]))


def _peak_mb(job: Job) -> float:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
