"""Recordings of ordinary life: days and nights at home, runs, a bed with contact-free sensors, and anaesthesia."""

import csv
import gzip
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb
from scipy.io import loadmat

from vitalward import Signal, read_recording
from vitalward.signals import Samples

INTERVAL_HZ = 10.0
_BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")


def as_intervals(beats_s: Samples) -> Signal:
    """As a strap reports them: each interval at the time that it ends."""
    samples = np.full(int(beats_s[-1] * INTERVAL_HZ) + 1, np.nan)
    samples[(beats_s[1:] * INTERVAL_HZ).astype(int)] = np.diff(beats_s)
    return Signal("rr", "rr_interval", INTERVAL_HZ, samples)


def days(data_dir: Path, folder: str, every: int = 1) -> Iterator[Samples]:
    """The labelled beats of each person in `nsrdb` or `ltafdb`."""
    for path in sorted((data_dir / folder).glob("*.atr"))[::every]:
        labels = wfdb.rdann(str(path.with_suffix("")), "atr")
        yield labels.sample[np.isin(labels.symbol, _BEAT_LABELS)] / 128


def strap_nights(data_dir: Path) -> Iterator[list[Signal]]:
    """The intervals and the strap's own rate."""
    return (read_recording(path).signals for path in sorted((data_dir / "home-nights").glob("*_RR.csv.gz")))


def belt_nights(data_dir: Path) -> Iterator[Signal]:
    for path in sorted((data_dir / "home-nights").glob("*_resp.csv.gz")):
        yield Signal("belt", "effort", 20.0, np.loadtxt(path, delimiter=",", skiprows=1, usecols=0))


def oximetry_nights(data_dir: Path, *, controls: bool) -> Iterator[Signal]:
    for path in sorted((data_dir / "hugcdn2014").glob("*.spo2.csv.gz")):
        if path.name.startswith("C") == controls:
            yield Signal("spo2", "spo2", 1.0, np.loadtxt(path, skiprows=1))


def runs(data_dir: Path) -> Iterator[tuple[list[Signal], Samples]]:
    """Two wrist PPGs and the wrist's acceleration; and the ECG's rate over the 8 s up to 8 s, 10 s and so on."""
    for path in sorted((data_dir / "troika").glob("DATA_*.mat")):
        rows, rates = loadmat(path)["sig"], loadmat(path.with_name(path.name.replace("DATA", "REF")))["BPM0"]
        lights = [Signal(f"ppg{k}", "ppg", 125.0, rows[k].copy()) for k in (1, 2)]
        axes = [Signal(f"acc_{axis}", "acceleration", 125.0, rows[k].copy()) for k, axis in enumerate("xyz", 3)]
        yield lights + axes, rates.ravel()


def beds(data_dir: Path) -> Iterator[tuple[list[Signal], list[Signal], Samples]]:
    """Three capacitive leads, three optical channels, and the beats of the glued ECG."""
    for path in sorted((data_dir / "unovis-bed").glob("*.hea")):
        record = wfdb.rdrecord(name := str(path.with_suffix("")))
        signals = [
            Signal(channel, "ecg" if k < 3 else "ppg", record.fs, record.p_signal[:, k].copy())
            for k, channel in enumerate(record.sig_name[:6])
        ]
        yield signals[:3], signals[3:], wfdb.rdann(name, "osearefecg").sample / record.fs


def anaesthesias(data_dir: Path) -> Iterator[tuple[Signal, Samples]]:
    """The finger PPG, and the labelled start of each breath out."""
    for path in sorted((data_dir / "capnobase").glob("*_signal.csv.gz")):
        with gzip.open(path.with_name(path.name.replace("signal", "labels")), "rt") as file:
            breaths = np.array(next(csv.DictReader(file))["co2_startexp_x"].split(), dtype=float)
        yield Signal("ppg", "ppg", 300.0, np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)), breaths / 300
