"""The recordings that the heart and its alarms are measured on."""

import csv
import gzip
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from vitalward.signals import Samples, Signal

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
MATCH_S = 0.15
NOISES = ("em", "ma", "bw")  # electrode motion, muscle, baseline wander
# The detector's constants were chosen on these records. The others are of other people.
TUNING_RECORDS = {"101", "106", "108", "112", "115", "118", "122", "201", "202", "203", "207", "209", "220", "230"}


@dataclass(frozen=True)
class LabelledEcg:
    name: str
    leads: list[Signal]
    beats_s: Samples
    normal: NDArray[np.bool_]  # which beats start in the sinus node
    flutter_s: list[tuple[float, float]]  # ventricular flutter has no beats to label


def mitdb_names(data_dir: Path) -> list[str]:
    return sorted(path.stem for path in (data_dir / "mitdb").glob("*.hea"))


def read_mitdb(data_dir: Path, name: str, seconds: int = 1800) -> LabelledEcg:
    path = str(data_dir / "mitdb" / name)
    record, labels = wfdb.rdrecord(path, sampto=seconds * 360), wfdb.rdann(path, "atr", sampto=seconds * 360)
    times_s, symbols = labels.sample / record.fs, np.array(labels.symbol)
    leads = [Signal(lead, "ecg", record.fs, record.p_signal[:, i].copy()) for i, lead in enumerate(record.sig_name)]
    flutter_s = list(zip(times_s[symbols == "["], [*times_s[symbols == "]"], seconds], strict=False))
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    return LabelledEcg(name, leads, times_s[is_beat], np.isin(symbols[is_beat], list("NLRB")), flutter_s)


def with_noise(data_dir: Path, ecg: LabelledEcg, noise_name: str, snr_db: float) -> LabelledEcg:
    """Add `nstdb` noise throughout. Signal power is the QRS height squared over 8; noise power is taken by seconds."""
    noises = wfdb.rdrecord(str(data_dir / "nstdb" / noise_name)).p_signal
    leads = []
    for lead, noise in zip(ecg.leads, noises.T, strict=True):
        around = (ecg.beats_s[1:-1, None] * lead.rate_hz).astype(int) + np.arange(-18, 19)
        signal_rms = np.median(np.ptp(lead.samples[around], axis=1)) / np.sqrt(8)
        noise_rms = np.sqrt(np.mean(noise[: len(noise) // 360 * 360].reshape(-1, 360).var(axis=1)))
        # Each record meets another part of the noise.
        shifted = np.resize(np.roll(noise - noise.mean(), int(ecg.name) * 36_000), len(lead.samples))
        noisy = lead.samples + shifted * signal_rms / noise_rms / 10 ** (snr_db / 20)
        leads.append(Signal(lead.name, lead.kind, lead.rate_hz, noisy))
    return replace(ecg, leads=leads)


def count_matches(ecg: LabelledEcg, found_s: Samples) -> tuple[int, int, int]:
    """True, false and missed beats. Flutter is left out, as in ANSI/AAMI EC57."""
    for start_s, end_s in ecg.flutter_s:
        found_s = found_s[(found_s < start_s) | (found_s > end_s)]
    return match_beats(ecg.beats_s, found_s)


def match_beats(true_s: Samples, found_s: Samples) -> tuple[int, int, int]:
    matched = label = 0
    labels_s = true_s.tolist()
    for time_s in found_s.tolist():
        while label < len(labels_s) and labels_s[label] < time_s - MATCH_S:
            label += 1
        if label < len(labels_s) and labels_s[label] <= time_s + MATCH_S:
            matched += 1
            label += 1
    return matched, len(found_s) - matched, len(labels_s) - matched


def f1_percent(true: int, false: int, missed: int) -> float:
    return 200 * true / (2 * true + false + missed)


def mean_rate(beats_s: Samples, time_s: float, window_s: float = 10.0) -> float:
    """The mean rate of the beats in the window before `time_s`, or NaN."""
    inside = beats_s[np.searchsorted(beats_s, time_s - window_s) : np.searchsorted(beats_s, time_s)]
    return float(60 * (len(inside) - 1) / (inside[-1] - inside[0])) if len(inside) > 1 else np.nan


def bidmc_names(data_dir: Path) -> list[str]:
    return sorted(path.name.split("_")[1] for path in (data_dir / "bidmc").glob("*_Signals.csv.gz"))


def read_bidmc(data_dir: Path, name: str) -> dict[str, Signal]:
    """Lead II, the finger pulse and impedance breathing, by the names `ecg`, `ppg` and `effort`."""
    with gzip.open(data_dir / "bidmc" / f"bidmc_{name}_Signals.csv.gz", "rt") as file:
        header = [column.strip() for column in file.readline().split(",")]
        table = np.loadtxt(file, delimiter=",")
    columns = {"ecg": "II", "ppg": "PLETH", "effort": "RESP"}
    return {kind: Signal(kind, kind, 125.0, table[:, header.index(column)].copy()) for kind, column in columns.items()}


def read_bidmc_references(data_dir: Path, name: str) -> tuple[Samples, Samples]:
    """The bedside monitor's heart rate for each second, and the times of the first annotator's breaths."""
    numerics, breaths = (
        np.genfromtxt(data_dir / "bidmc" / f"bidmc_{name}_{part}.csv", delimiter=",", skip_header=1)
        for part in ("Numerics", "Breaths")
    )
    return numerics[:, 1], breaths[np.isfinite(breaths[:, 0]), 0] / 125


def challenge_alarms(data_dir: Path) -> list[tuple[str, str, bool]]:
    """Each record's name, the kind of its bedside alarm, and whether experts found that true."""
    with (data_dir / "challenge2015" / "ALARMS").open() as file:
        return [(name, kind.lower(), truth == "1") for name, kind, truth in csv.reader(file)]


def read_challenge(data_dir: Path, name: str) -> list[Signal]:
    """The ECG leads and the finger pulse, up to the bedside alarm at 300 s."""
    record = wfdb.rdrecord(str(data_dir / "challenge2015" / name))
    return [
        Signal(channel, "ppg" if channel == "PLETH" else "ecg", record.fs, record.p_signal[:, i].copy()).between(0, 300)
        for i, channel in enumerate(record.sig_name)
        if channel not in ("ABP", "RESP")
    ]
