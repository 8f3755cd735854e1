"""The recordings that beats and rhythms are named on, each with its person, so that folds keep people apart."""

import csv
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy.io import loadmat

from validation.heart_data import BEAT_SYMBOLS, mitdb_names, read_mitdb
from vitalward import Signal
from vitalward.signals import Samples

FOLDERS = ("mitdb", "nstdb", "vfdb", "challenge2015", "challenge2015-ventricular", "challenge2017", "ltafdb", "nsrdb")
FOLDS = 4
VENTRICULAR_BEATS = ["V", "E"]
FIBRILLATION, TACHYCARDIA = ("VF", "VFIB", "VFL"), ("VT",)
_SAME_PERSON = {"202": "201"}

Span = tuple[float, float]


@dataclass(frozen=True)
class Record:
    name: str
    signals: list[Signal] = field(default_factory=list)
    beats_s: Samples = field(default_factory=lambda: np.empty(0))
    symbols: NDArray[np.str_] = field(default_factory=lambda: np.empty(0, str))
    rhythms: list[tuple[str, float, float]] = field(default_factory=list)
    verdict: str = ""  # on the whole of it
    number: int = 0  # of its person, in its database

    @property
    def fold(self) -> int:
        return self.number % FOLDS

    @property
    def leads(self) -> list[Signal]:
        return [signal for signal in self.signals if signal.kind == "ecg"]

    def spans(self, *names: str) -> list[Span]:
        """Those that touch are joined."""
        found: list[Span] = []
        for _, start_s, end_s in (each for each in self.rhythms if each[0] in names):
            found.append((found.pop()[0] if found and found[-1][1] == start_s else start_s, end_s))
        return found

    def ventricular_runs(self, least: int, slowest: float = 100) -> list[Span]:
        """From the first to the last of so many labelled beats in a row, over that rate."""
        is_ventricular = np.isin(self.symbols, VENTRICULAR_BEATS)
        edges = np.flatnonzero(np.diff(is_ventricular, prepend=False, append=False)).reshape(-1, 2)
        runs = (self.beats_s[first:end] for first, end in edges if end - first >= least)
        return [
            (run[0], run[-1])
            for run in runs
            if (run[least - 1 :] - run[: 1 - least]).min() < (least - 1) * 60 / slowest
        ]


def _labelled(path: Path, signals: list[Signal], number: int) -> Record:
    labels = wfdb.rdann(str(path.with_suffix("")), "atr")
    times_s, symbols = labels.sample / (signals[0].rate_hz if signals else 128), np.array(labels.symbol)
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    end_s = signals[0].end_s if signals else times_s[is_beat][-1]
    notes = zip(labels.aux_note, times_s.tolist(), strict=True)
    changes = [(note.strip("(\0"), at_s) for note, at_s in notes if note.startswith("(") and at_s < end_s]
    ends_s = [*(at_s for _, at_s in changes[1:]), end_s]
    rhythms = [(name, at_s, until_s) for (name, at_s), until_s in zip(changes, ends_s, strict=False)]
    is_beat &= times_s <= end_s
    return Record(path.stem, signals, times_s[is_beat], symbols[is_beat], rhythms, number=number)


def _signals(path: Path) -> list[Signal]:
    record = wfdb.rdrecord(str(path.with_suffix("")))
    return [
        Signal(f"{name} {k}", "ppg" if name == "PLETH" else "ecg", record.fs, record.p_signal[:, k].copy(), unit="mV")
        for k, name in enumerate(record.sig_name)
        if name not in ("ABP", "RESP")
    ]


def mitdb(data_dir: Path) -> Iterator[Record]:
    names = mitdb_names(data_dir)
    for name in names:
        number = names.index(_SAME_PERSON.get(name, name))
        yield _labelled(data_dir / "mitdb" / name, read_mitdb(data_dir, name).leads, number)


def vfdb(data_dir: Path) -> Iterator[Record]:
    for number, path in enumerate(sorted((data_dir / "vfdb").glob("*.hea"))):
        yield _labelled(path, _signals(path), number)


def days(data_dir: Path, folder: str) -> Iterator[Record]:
    """`ltafdb` or `nsrdb`: beats and rhythms, with no signals."""
    for number, path in enumerate(sorted((data_dir / folder).glob("*.atr"))):
        yield _labelled(path, [], number)


def bedside_alarms(data_dir: Path, folder: str = "challenge2015-ventricular") -> Iterator[Record]:
    """Up to the alarm. The verdict is its kind where experts found it true."""
    with (data_dir / folder / "ALARMS").open() as file:
        for name, kind, truth in csv.reader(file):
            signals = [signal.between(0, 300) for signal in _signals(data_dir / folder / name)]
            yield Record(name, signals, verdict=kind * (truth == "1"), number=zlib.crc32(name.encode()))


def strips(data_dir: Path) -> Iterator[Record]:
    """`challenge2017`, which does not say whose each strip is."""
    with (data_dir / "challenge2017" / "REFERENCE.csv").open() as file:
        for number, (name, verdict) in enumerate(list(csv.reader(file))[1:]):
            samples = loadmat(data_dir / "challenge2017" / f"{name}.mat")["val"].ravel() / 1000
            yield Record(name, [Signal("ecg", "ecg", 300, samples, unit="mV")], verdict=verdict, number=number)


def within(spans: list[Span], times_s: Samples, margin_s: float = 0.0) -> NDArray[np.bool_]:
    inside = np.zeros(len(times_s), dtype=bool)
    for start_s, end_s in spans:
        inside[slice(*times_s.searchsorted((start_s - margin_s, end_s + margin_s)))] = True
    return inside
