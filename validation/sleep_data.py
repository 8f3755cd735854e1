"""The labelled nights that the sleep models are fitted to and measured on."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from vitalward.signals import Samples

FOLDERS = ("apnea-ecg", "hugcdn2014", "slpdb", "cgmh")
UNLABELLED = -1
WAKE, LIGHT, DEEP, REM = range(4)
_STAGE_OF = {"W": WAKE, "1": LIGHT, "2": LIGHT, "3": DEEP, "4": DEEP, "R": REM}
_SLPDB_RATE_HZ = 250
_SLPDB_EVENTS = {"X", "OA", "CA", "CAA", "H", "HA"}  # apneas and hypopneas, with and without arousal
AS_FROM_PPG = "as from a PPG"
Labels = NDArray[np.int64]


@dataclass(frozen=True)
class Night:
    name: str
    person: str
    beats_s: Samples
    labels: Labels  # apnea (0 or 1) for each minute, or the stage of each 30 s
    label_s: int
    events_per_hour: float | None = None  # from polysomnography
    has_event: NDArray[np.bool_] | None = None  # an apnea or hypopnea, for each 30 s

    def as_from_ppg(self) -> "Night":
        rng = np.random.default_rng(0)
        kept_s = self.beats_s[rng.random(len(self.beats_s)) > 0.02]
        return replace(self, beats_s=kept_s + rng.normal(0, 0.010, len(kept_s)))


def apnea_ecg(data_dir: Path, every: int = 1) -> list[Night]:
    folder = data_dir / "apnea-ecg"
    nights = []
    with (folder / "records.csv").open() as file:
        for row in list(csv.DictReader(file))[::every]:
            beats, minutes = (wfdb.rdann(str(folder / row["record"]), extension) for extension in ("qrs", "apn"))
            beats_s = beats.sample[np.array(beats.symbol) != "|"] / 100
            labels = (np.array(minutes.symbol) == "A").astype(np.int64)
            nights.append(Night(row["record"], f"apnea-ecg {row['person']}", beats_s, labels, 60, float(row["ahi"])))
    return nights


def hugcdn(data_dir: Path, every: int = 1) -> list[Night]:
    nights = []
    for path in sorted((data_dir / "hugcdn2014").glob("*.beats.csv.gz"))[::every]:
        name = path.name.split(".")[0]
        beats_s = np.loadtxt(path, skiprows=1)
        labels = np.loadtxt(path.with_name(f"{name}.labels.csv.gz"), skiprows=1, dtype=np.int64)
        nights.append(Night(name, f"hugcdn {name}", beats_s, labels[: int(np.ceil(beats_s[-1] / 60))], 60))
    return nights


def hugcdn_spo2(data_dir: Path, night: Night) -> Samples:
    """In percent, for each second."""
    return np.loadtxt(data_dir / "hugcdn2014" / f"{night.name}.spo2.csv.gz", skiprows=1)


def slpdb(data_dir: Path, every: int = 1) -> list[Night]:
    nights = []
    for path in sorted((data_dir / "slpdb").glob("*.an"))[::every]:
        beats_s = np.loadtxt(path.with_suffix(".rr.gz"), usecols=-1, converters=_elapsed_s)
        rows = [line.split() for line in path.read_text().splitlines()[1:]]
        epochs = [round(int(row[1]) / _SLPDB_RATE_HZ / 30) for row in rows]
        labels = np.full(max(epochs) + 1, UNLABELLED)
        labels[epochs] = [_STAGE_OF.get(row[6], UNLABELLED) for row in rows]
        has_event = np.zeros(len(labels), dtype=bool)
        has_event[epochs] = [not _SLPDB_EVENTS.isdisjoint(row[7:]) for row in rows]
        nights.append(Night(path.stem, path.stem[:5], beats_s, labels, 30, has_event=has_event))
    return nights


def cgmh(data_dir: Path, every: int = 1) -> list[Night]:
    nights = []
    for path in sorted((data_dir / "cgmh").glob("*.rr.csv.gz"))[::every]:
        name = path.name.split(".")[0]
        beats_s = np.cumsum(np.append(0, np.loadtxt(path, skiprows=1))) / 1000
        stages = np.loadtxt(path.with_name(f"{name}.stages.csv.gz"), skiprows=1, dtype=str)
        nights.append(
            Night(name, f"cgmh {name}", beats_s, np.array([_STAGE_OF.get(s, UNLABELLED) for s in stages]), 30)
        )
    return nights


def _elapsed_s(text: str) -> float:
    return float(sum(float(part) * 60**power for power, part in enumerate(reversed(text.split(":")))))
