"""Rates from signals that are hard to read: a runner's wrist, a bed's contact-free sensors, and a PPG's breathing."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation import ordinary_data as data
from validation.breathing_data import reported
from validation.figures import Figure, Unit, at_most, error_and_time
from validation.heart_data import mean_rate
from vitalward import detect_alarms
from vitalward.vocabulary import Metric, Priority


def measure(data_dir: Path) -> Iterator[Figure]:
    yield from running(data_dir)
    yield from in_bed(data_dir)
    yield from breathing(data_dir)


def running(data_dir: Path) -> Iterator[Figure]:
    for title, first in (("two PPGs", 0), ("one PPG", 1)):
        errors, high = [], 0
        for signals, rates in data.runs(data_dir):
            times_s = np.arange(8.0, 8 + 2 * len(rates), 2)
            errors.append(reported(signals[first:], Metric.HEART_RATE, times_s) - rates)
            high += sum(a.priority is Priority.HIGH for a in detect_alarms(signals[first:], {"preset": "home"}))
        yield from error_and_time(f"`troika`, {title}", np.concatenate(errors), Unit.BPM, (3, 75))
        yield at_most(0, Unit.COUNT, f"`troika`, {title}: high alarms in `home`", high, f"in {len(errors)} runs")


def in_bed(data_dir: Path) -> Iterator[Figure]:
    beds = list(data.beds(data_dir))
    hours = sum(leads[0].end_s for leads, _, _ in beds) / 3600
    for title, goals, sensors in (
        ("capacitive", (1.0, 70), [leads for leads, _, _ in beds]),
        ("optical", (1.5, 80), [lights for _, lights, _ in beds]),
        ("both", (1.0, 80), [leads + lights for leads, lights, _ in beds]),
    ):
        errors, high = [], 0
        for signals, (_, _, beats_s) in zip(sensors, beds, strict=True):
            times_s = np.arange(10.0, signals[0].end_s, 2.0)
            truth = np.array([mean_rate(beats_s, time_s) for time_s in times_s])
            errors.append((reported(signals, Metric.HEART_RATE, times_s) - truth)[np.isfinite(truth)])
            high += sum(alarm.priority is Priority.HIGH for alarm in detect_alarms(signals))
        yield from error_and_time(f"`unovis-bed`, {title}", np.concatenate(errors), Unit.BPM, goals)
        yield at_most(1, Unit.COUNT, f"`unovis-bed`, {title}: high alarms in `acute`", high, f"in {hours:.1f} h")


def breathing(data_dir: Path) -> Iterator[Figure]:
    errors, times_s = [], np.arange(30.0, 480.0, 2.0)
    for ppg, breaths_s in data.anaesthesias(data_dir):
        truth = np.array([mean_rate(breaths_s, time_s, 30.0) for time_s in times_s])
        errors.append((reported([ppg], Metric.RESPIRATION_RATE, times_s) - truth)[np.isfinite(truth)])
    yield from error_and_time("`capnobase`, breathing from the PPG", np.concatenate(errors), Unit.PER_MINUTE, (1, 70))
