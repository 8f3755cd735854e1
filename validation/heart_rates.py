"""Heart rate and its variability: from the ECG, clean and in noise, and from the PPG."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import numpy as np

from validation import heart_trust, peers
from validation.figures import Figure, Unit, at_most, error_and_time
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
from vitalward import Signal, detect_beats, measure_vitals
from vitalward.arrhythmia.variability import WINDOW_S
from vitalward.heart import trust
from vitalward.signals import Samples
from vitalward.vocabulary import Metric

NOISY_S = 300  # of each record
TIME_GOALS = {6: 80, 0: 50, -6: 10}  # percent, by the noise in dB: silence is better than a wrong rate


def measure(data_dir: Path) -> Iterator[Figure]:
    yield from _pulse(data_dir)
    yield _aami(data_dir, "3a", 80)
    yield _aami(data_dir, "3b", 60)
    names = [name for name in mitdb_names(data_dir) if name not in TUNING_RECORDS]
    # The shipped network has seen every record, so these figures use one fitted without the people that they score.
    with patch.object(trust, "load_model", return_value=heart_trust.fit(data_dir, sorted(TUNING_RECORDS))):
        records = [read_mitdb(data_dir, name) for name in names]
        yield from _variability(records)
        yield from _rates("`mitdb`", records, 1, (0.5, 95))
        parts = [read_mitdb(data_dir, name, NOISY_S) for name in names]
        for noise, title in (("em", "electrode motion"), ("ma", "muscle noise")):
            for snr_db in (6, 0, -6):
                noisy = [with_noise(data_dir, part, noise, snr_db) for part in parts]
                yield from _rates(f"With {title} at {snr_db} dB", noisy, 1, (1, TIME_GOALS[snr_db]))
                if snr_db == 0:
                    yield from _rates(f"With {title} at 0 dB, both leads", noisy, 2, (1, TIME_GOALS[0]))


def heart_rates(signals: Sequence[Signal]) -> tuple[Samples, Samples]:
    """The times from 10 s on, and the monitor's heart rate at each, or NaN."""
    found = [v for v in measure_vitals(signals) if v.metric is Metric.HEART_RATE and v.time_s >= 10]
    return np.array([vital.time_s for vital in found]), np.array([vital.value or np.nan for vital in found])


def _rates(title: str, records: Sequence[LabelledEcg], lead_count: int, goals: tuple[float, float]) -> Iterator[Figure]:
    pairs = []
    for record in records:
        times_s, rates = heart_rates(record.leads[:lead_count])
        pairs.append(np.vstack([rates, np.array([mean_rate(record.beats_s, time_s) for time_s in times_s])]))
    rates, labelled = np.hstack(pairs)
    errors = np.abs(rates - labelled)
    given = np.isfinite(errors)
    wrong = np.mean(errors[given] > np.maximum(5, 0.1 * labelled[given]))
    yield from error_and_time(title, errors, Unit.FITTED_BPM, goals)
    yield at_most(1, Unit.FITTED_RARE_PERCENT, f"{title}: values far off", 100 * wrong)


def _pulse(data_dir: Path) -> Iterator[Figure]:
    ours, theirs = [], []
    for name in bidmc_names(data_dir):
        signals = read_bidmc(data_dir, name)
        beats_s = detect_beats(signals["ecg"].samples, 125.0)
        times_s, rates = heart_rates([signals["ppg"]])
        from_ecg = np.array([mean_rate(beats_s, time_s) for time_s in times_s])
        ours.append(rates - from_ecg)
        theirs.append(np.array([peers.heartpy_rate(signals["ppg"].between(t - 10, t)) for t in times_s]) - from_ecg)
    peer = {"HeartPy": np.concatenate(theirs)}
    yield from error_and_time("PPG, `bidmc`", np.concatenate(ours), Unit.BPM, (0.4, 95), peer)


def _aami(data_dir: Path, name: str, true_rate: int) -> Figure:
    times_s, rates = heart_rates([Signal("ecg", "ecg", 720.0, np.loadtxt(data_dir / "aami-ec13" / f"aami{name}.csv"))])
    settled = rates[times_s >= 20]
    title, spread = f"`aami-ec13` {name}: largest error after 20 s", f"{settled.min():.1f} to {settled.max():.1f} bpm"
    return at_most(5, Unit.BPM, title, np.abs(settled - true_rate).max(), f"{spread}, for {true_rate}")


def _variability(records: Sequence[LabelledEcg]) -> Iterator[Figure]:
    """Against the intervals between beats labelled normal, where those fill most of the window."""
    errors_ms = []
    for record in records:
        values = {(vital.metric, vital.time_s): vital.value for vital in measure_vitals(record.leads[:1])}
        for time_s in range(WINDOW_S, 1801, WINDOW_S):
            inside = (record.beats_s >= time_s - WINDOW_S) & (record.beats_s < time_s)
            intervals_ms, normal = 1000 * np.diff(record.beats_s[inside]), record.normal[inside]
            normal_ms = np.where(normal[1:] & normal[:-1], intervals_ms, np.nan)
            if np.nansum(normal_ms) > 800 * WINDOW_S:
                sdnn, rmssd = (values[metric, time_s] or np.nan for metric in (Metric.SDNN, Metric.RMSSD))
                errors_ms.append([sdnn - np.nanstd(normal_ms), rmssd - np.sqrt(np.nanmean(np.diff(normal_ms) ** 2))])
    for title, errors in zip(("SDNN", "RMSSD"), np.transpose(errors_ms), strict=True):
        yield from error_and_time(f"{title}, `mitdb`", errors, Unit.FITTED_MILLISECONDS, (5, 90))
