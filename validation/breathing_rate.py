"""The breathing rate on `bidmc`, from impedance and from the ECG alone, beside NeuroKit2."""

import time
import warnings
from pathlib import Path

import numpy as np

from validation.breathing_data import annotated_rates, reported
from validation.heart_data import bidmc_names, mean_rate, read_bidmc
from validation.report import Row
from vitalward import detect_alarms
from vitalward.breathing.reading import read_breathing
from vitalward.signals import Samples, Signal
from vitalward.simulator import simulate
from vitalward.vocabulary import AlarmKind, Metric

TIMES_S = np.arange(30.0, 480.0, 2.0)


def run(data_dir: Path) -> list[Row]:
    truth, impedance, from_ecg, peer, apnea_alarms = [], [], [], [], 0
    for name in bidmc_names(data_dir):
        record = read_bidmc(data_dir, name)
        truth.append(annotated_rates(data_dir, name, TIMES_S))
        impedance.append(reported([record["effort"]], Metric.RESPIRATION_RATE, TIMES_S))
        from_ecg.append(reported([record["ecg"]], Metric.RESPIRATION_RATE, TIMES_S))
        peer.append(_neurokit_rates(record["effort"]))
        apnea_alarms += sum(alarm.kind is AlarmKind.APNEA for alarm in detect_alarms([record["effort"]]))
    error, coverage = error_and_coverage(np.array(impedance), np.array(truth))
    return [
        Row(
            "bidmc: breathing from impedance",
            _describe(impedance, truth),
            "0.7 /min, 92 %",
            f"NeuroKit2 {_describe(peer, truth)}",
            error <= 0.7 and coverage >= 0.92,
        ),
        Row("bidmc: breathing from the ECG alone", _describe(from_ecg, truth)),
        Row("bidmc: apnea alarms", f"{apnea_alarms} in {len(truth) * 8 / 60:.1f} h"),
        _cost_row(),
    ]


def error_and_coverage(rates: Samples, truth: Samples) -> tuple[float, float]:
    errors = np.abs(rates - truth)[np.isfinite(truth)]
    return float(np.nanmean(errors)), float(np.isfinite(errors).mean())


def _describe(rates: list[Samples], truth: list[Samples]) -> str:
    return "{:.2f} /min, a value {:.1%} of the time".format(*error_and_coverage(np.array(rates), np.array(truth)))


def _neurokit_rates(effort: Signal) -> Samples:
    """Its default cleaning and peaks. It sees the whole record at once, later samples included."""
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        cleaned = neurokit2.rsp_clean(effort.samples, sampling_rate=effort.rate_hz)
        peaks = neurokit2.rsp_findpeaks(cleaned, sampling_rate=effort.rate_hz)["RSP_Peaks"]
    return np.array([mean_rate(np.asarray(peaks) / effort.rate_hz, time_s, 30.0) for time_s in TIMES_S])


def _cost_row() -> Row:
    signals = simulate("textile-belts", 1060).signals
    started = time.process_time()
    for time_s in range(60, 1060):
        read_breathing(signals, time_s)
    return Row("CPU for one reading of two belts", f"{time.process_time() - started:.2f} ms")
