"""The recordings that breathing is measured on, and belts built from them."""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import edfio
import numpy as np

from validation.heart_data import mean_rate, read_bidmc
from vitalward import measure_vitals
from vitalward.breathing.results import BreathingEvent, BreathingEventKind
from vitalward.signals import Samples, Signal
from vitalward.vocabulary import Metric

AGREEMENT = 2.0  # breaths a minute between the two annotators
APNEA_LABELS = {"X", "OA", "CA", "CAA"}
HYPOPNEA_LABELS = {"H", "HA"}
BELT_RATE_HZ = 25.0
BUILT_KINDS = (BreathingEventKind.OBSTRUCTIVE_APNEA, BreathingEventKind.CENTRAL_APNEA, BreathingEventKind.MIXED_APNEA)


def annotated_breaths(data_dir: Path, name: str) -> list[Samples]:
    """The times that each of the two `bidmc` annotators marked."""
    marks = np.genfromtxt(data_dir / "bidmc" / f"bidmc_{name}_Breaths.csv", delimiter=",", skip_header=1)
    return [column[np.isfinite(column)] / 125 for column in marks.T]


def annotated_rates(data_dir: Path, name: str, times_s: Samples) -> Samples:
    """The `bidmc` annotators' mean rate over the 30 s before each time; NaN where they disagree."""
    one, other = (
        np.array([mean_rate(marks_s, t, 30.0) for t in times_s]) for marks_s in annotated_breaths(data_dir, name)
    )
    return np.where(np.abs(one - other) <= AGREEMENT, (one + other) / 2, np.nan)


def reported(signals: list[Signal], metric: Metric, times_s: Samples) -> Samples:
    """What `measure_vitals` gives at each time; NaN where it gives nothing."""
    values = {vital.time_s: vital.value for vital in measure_vitals(signals) if vital.metric is metric}
    return np.array([values.get(time_s) for time_s in times_s.tolist()], dtype=np.float64)


@dataclass(frozen=True)
class ScoredNight:
    signal: Signal
    apneas_s: list[tuple[float, float]]
    hypopneas_s: list[tuple[float, float]]


def read_cpap(data_dir: Path) -> list[ScoredNight]:
    """Airflow, and the events that the device scored. It stamps each event with its end."""
    nights = []
    folder = data_dir / "cpap"
    for flow_path, event_path in zip(sorted(folder.glob("*_BRP.edf")), sorted(folder.glob("*_EVE.edf")), strict=True):
        flow, events = edfio.read_edf(flow_path), edfio.read_edf(event_path)
        flow_start, events_start = (datetime.combine(date.min, edf.starttime) for edf in (flow, events))
        lead_s = (flow_start - events_start).total_seconds()
        ends_s = [(note.text, note.onset - lead_s, note.duration or 10.0) for note in events.annotations]
        apneas_s, hypopneas_s = (
            [(end_s - length_s, end_s) for text, end_s, length_s in ends_s if word in text]
            for word in ("Apnea", "Hypopnea")
        )
        signal = Signal("flow", "airflow", flow.signals[0].sampling_frequency, flow.signals[0].data)
        nights.append(ScoredNight(signal, apneas_s, hypopneas_s))
    return nights


def read_santa_fe(data_dir: Path) -> ScoredNight:
    """Chest volume, and for each labelled event the 30 s in which it was noted. The oximetry is uncalibrated."""
    chest = np.loadtxt(data_dir / "santa-fe-b" / "slp60-2hz.txt", comments="%")[:, 1]
    rows = [line.split() for line in (data_dir / "slpdb" / "slp60.an").read_text().splitlines()[1:]]
    notes = [(int(row[1]) / 250, label) for row in rows for label in row[7:]]
    apneas_s, hypopneas_s = (
        [(start_s, start_s + 30) for start_s, label in notes if label in labels and start_s + 30 < len(chest) / 2]
        for labels in (APNEA_LABELS, HYPOPNEA_LABELS)
    )
    return ScoredNight(Signal("chest", "effort", 2.0, chest), apneas_s, hypopneas_s)


def belts_with_apneas(data_dir: Path, name: str) -> tuple[list[Signal], list[BreathingEvent]]:
    """Two belts made of one patient's real breathing and pulse waves, with one apnea every 100 s.

    Obstructed efforts are unequal, grow through the event, and are not exactly opposed.
    """
    rng = np.random.default_rng(int(name))
    record = read_bidmc(data_dir, name)
    breath, pulse = (unit_wave(record[kind].samples)[::5] for kind in ("effort", "ppg"))
    times_s = np.arange(len(breath)) / BELT_RATE_HZ
    gains = np.ones((2, len(breath)))
    events = []
    for number, start_s in enumerate(np.arange(70.0, times_s[-1] - 60, 100.0)):
        event = BreathingEvent(BUILT_KINDS[(number + int(name)) % 3], start_s, start_s + rng.uniform(22, 40))
        inside = (times_s >= event.start_s) & (times_s < event.end_s)
        effort = np.linspace(0.8, 1.2, inside.sum()) * rng.uniform(0.4, 0.8)
        if event.kind is not BreathingEventKind.OBSTRUCTIVE_APNEA:
            effort[: len(effort) // (2 if event.kind is BreathingEventKind.MIXED_APNEA else 1)] = 0
        gains[:, inside] = np.outer([-rng.uniform(0.7, 1.3), 1.0], effort) + rng.uniform(0, 0.04)
        events.append(event)
    belts = []
    for belt, gain, lag_s in zip(("thorax", "abdomen"), gains, (0.0, rng.uniform(0, 0.25)), strict=True):
        eased = np.convolve(np.pad(gain, 12, mode="edge"), np.ones(25) / 25, "valid")
        wave = eased * np.interp(times_s - lag_s, times_s, breath) + rng.uniform(0.02, 0.12) * pulse
        wave += 0.01 * rng.standard_normal(len(wave)) + 0.15 * np.sin(times_s / 20 + rng.uniform(0, 6))
        belts.append(Signal(belt, "effort", BELT_RATE_HZ, 500 + rng.uniform(50, 200) * wave))
    return belts, events


def unit_wave(samples: Samples) -> Samples:
    """Centred, and about 1 from trough to peak."""
    low, high = np.percentile(samples, (3, 97))
    return np.asarray((samples - samples.mean()) / (high - low))
