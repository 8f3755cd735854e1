"""Heart rate and its variability: from the ECG, clean and in noise, and from the PPG."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import heartpy
import numpy as np

from validation import heart_trust
from validation.heart_data import (
    TUNING_RECORDS,
    LabelledEcg,
    bidmc_names,
    mean_rate,
    mitdb_names,
    read_bidmc,
    read_mitdb,
    with_noise,
)
from validation.report import Row
from vitalward import Signal, detect_beats, measure_vitals
from vitalward.heart import trust
from vitalward.heart.recent_beats import RecentBeats
from vitalward.heart.variability import WINDOW_S
from vitalward.signals import Samples
from vitalward.vocabulary import Metric

NOISY_S = 300  # of each record


def run(data_dir: Path) -> list[Row]:
    rows = [_pulse_row(data_dir), *(_aami_row(data_dir, name, rate) for name, rate in (("3a", 80), ("3b", 60)))]
    names = [name for name in mitdb_names(data_dir) if name not in TUNING_RECORDS]
    # The shipped network has seen every record, so these rows use one fitted without the people that they score.
    with patch.object(trust, "load_model", return_value=heart_trust.fit(data_dir, sorted(TUNING_RECORDS))):
        records = [read_mitdb(data_dir, name) for name in names]
        rows += [_rate_row("clean", records, 1), _variability_row(records)]
        parts = [read_mitdb(data_dir, name, NOISY_S) for name in names]
        for noise, title in (("em", "electrode motion"), ("ma", "muscle noise")):
            for snr_db in (6, 0, -6):
                noisy = [with_noise(data_dir, part, noise, snr_db) for part in parts]
                rows.append(_rate_row(f"{title} at {snr_db} dB", noisy, 1))
                if snr_db == 0:
                    rows.append(_rate_row(f"{title} at {snr_db} dB, both leads", noisy, 2))
    return rows


def heart_rates(signals: Sequence[Signal]) -> tuple[Samples, Samples]:
    """The times from 10 s on, and the monitor's heart rate at each, or NaN."""
    found = [v for v in measure_vitals(signals) if v.metric is Metric.HEART_RATE and v.time_s >= 10]
    return np.array([vital.time_s for vital in found]), np.array([vital.value or np.nan for vital in found])


def _rate_row(title: str, records: Sequence[LabelledEcg], lead_count: int) -> Row:
    pairs = []
    for record in records:
        times_s, rates = heart_rates(record.leads[:lead_count])
        pairs.append(np.vstack([rates, np.array([mean_rate(record.beats_s, time_s) for time_s in times_s])]))
    rates, labelled = np.hstack(pairs)
    errors = np.abs(rates - labelled)
    given = np.isfinite(errors)
    wrong = np.mean(errors[given] > np.maximum(5, 0.1 * labelled[given]))
    result = f"{errors[given].mean():.2f} bpm; given {given.mean():.1%}; {wrong:.2%} off by over 5 bpm and 10 %"
    return Row(f"Heart rate, mitdb, people left out, {title}", result)


def _pulse_row(data_dir: Path) -> Row:
    ours, theirs = [], []
    for name in bidmc_names(data_dir):
        signals = read_bidmc(data_dir, name)
        beats_s = detect_beats(signals["ecg"].samples, 125.0)
        times_s, rates = heart_rates([signals["ppg"]])
        from_ecg = np.array([mean_rate(beats_s, time_s) for time_s in times_s])
        ours.append(rates - from_ecg)
        theirs.append(np.array([_heartpy_rate(signals["ppg"], time_s) for time_s in times_s]) - from_ecg)
    (error, given), peer = (
        (np.nanmean(np.abs(errors)), np.isfinite(errors).mean()) for errors in map(np.concatenate, (ours, theirs))
    )
    return Row(
        "Pulse from PPG against the ECG, bidmc",
        f"{error:.2f} bpm; given {given:.1%}",
        "0.4 bpm; given 95 %",
        f"HeartPy {peer[0]:.2f} bpm; given {peer[1]:.1%}",
        bool(error <= 0.4 and given >= 0.95),
    )


def _heartpy_rate(ppg: Signal, time_s: float) -> float:
    try:
        with warnings.catch_warnings(action="ignore"):
            return float(heartpy.process(ppg.between(time_s - 10, time_s).samples, ppg.rate_hz)[1]["bpm"])
    except heartpy.exceptions.BadSignalWarning:
        return np.nan


def _aami_row(data_dir: Path, name: str, true_rate: int) -> Row:
    times_s, rates = heart_rates([Signal("ecg", "ecg", 720.0, np.loadtxt(data_dir / "aami-ec13" / f"aami{name}.csv"))])
    settled = rates[times_s >= 20]
    result, met = f"{settled.min():.1f} to {settled.max():.1f} bpm", bool(np.all(np.abs(settled - true_rate) <= 5))
    return Row(f"Heart rate, aami-ec13 {name}, after 20 s", result, f"{true_rate} bpm, within 5", met=met)


def _variability_row(records: Sequence[LabelledEcg]) -> Row:
    """Against the intervals between beats labelled normal, where those fill most of the window."""
    errors_ms = []
    for record in records:
        for time_s in range(WINDOW_S, 1801, WINDOW_S):
            inside = (record.beats_s >= time_s - WINDOW_S) & (record.beats_s < time_s)
            intervals_ms, normal = 1000 * np.diff(record.beats_s[inside]), record.normal[inside]
            normal_ms = np.where(normal[1:] & normal[:-1], intervals_ms, np.nan)
            if np.nansum(normal_ms) > 800 * WINDOW_S:
                found = RecentBeats().variability(record.leads[:1], time_s)
                sdnn, rmssd = (vital.value or np.nan for vital in found[:2])
                errors_ms.append([sdnn - np.nanstd(normal_ms), rmssd - np.sqrt(np.nanmean(np.diff(normal_ms) ** 2))])
    sdnn_ms, rmssd_ms = np.nanmean(np.abs(errors_ms), axis=0)
    given = f"given in {np.isfinite(errors_ms)[:, 0].sum()} of {len(errors_ms)} windows"
    return Row("HRV, mitdb, people left out: mean error", f"SDNN {sdnn_ms:.1f} ms; RMSSD {rmssd_ms:.1f} ms; {given}")
