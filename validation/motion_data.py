"""The accelerometer recordings, and a bed sensor built from real breathing and pulse waves."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt, sosfiltfilt
from scipy.spatial.transform import Rotation

from validation.breathing_data import unit_wave
from validation.heart_data import read_bidmc
from vitalward.signals import Samples, Signal
from vitalward.simulator.body import eased, wander

SISFALL_HZ = 200.0
UCI_HZ = 52.0
BED_S = 470
APNEAS_S = ((100, 130), (205, 235))  # the second follows straight on a turn
TURNS_S = (160, 200)
TURN_S = 5.0
ABSENCES_S = ((290, 335), (385, 405))
EMPTY_AT_FIRST_S = 45  # for every other patient
ARREST_S = 440


@dataclass(frozen=True)
class Trial:
    person: str
    task: str  # F01 to F15 are falls, D01 to D19 daily activities
    acceleration_g: Samples

    @property
    def is_fall(self) -> bool:
        return self.task.startswith("F")


def read_trial(path: Path) -> Trial:
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    columns = np.array(text.replace(";", " ").replace(",", " ").split(), dtype=np.float64).reshape(-1, 9)
    return Trial(path.parent.name, path.name[:3], columns[:, :3] / 256)


def read_sisfall(data_dir: Path) -> list[Trial]:
    return [read_trial(path) for path in sorted((data_dir / "sisfall").glob("*/*.txt*"))]


def read_uci(data_dir: Path) -> list[tuple[Samples, Samples]]:
    """Each person's acceleration and labels. The 12-bit counts are centred, and their median size is taken as 1 g."""
    people = []
    for path in sorted((data_dir / "uci-chest").glob("*.csv*")):
        table = np.loadtxt(path, delimiter=",")
        counts = table[:, 1:4] - 2048
        people.append((counts / np.median(np.linalg.norm(counts, axis=1)), table[:, 4]))
    return people


def as_cheap_sensor(rng: np.random.Generator, acceleration_g: Samples) -> Samples:
    """A `sisfall` trial as a sensor would give it that is turned at random, runs at 25 Hz and ends at 2 g."""
    turned = Rotation.from_quat(rng.standard_normal(4)).apply(acceleration_g)
    return np.asarray(resample_poly(turned, 1, 8, padtype="line").clip(-2, 2))


def as_axes(acceleration_g: Samples, rate_hz: float) -> list[Signal]:
    return [Signal(f"acc_{axis}", "acceleration", rate_hz, acceleration_g[:, k]) for k, axis in enumerate("xyz")]


def bed(data_dir: Path, name: str, seed: int = 0) -> list[Signal]:
    """One `bidmc` patient on a bed, to the script above. Sizes, noise, drift, rate and pace are drawn at random."""
    rng = np.random.default_rng((int(name), seed))
    rate_hz = float(rng.choice([50, 100, 500]))
    times_s = np.arange(0, BED_S, 1 / rate_hz)
    record = read_bidmc(data_dir, name)
    slow = sosfiltfilt(butter(4, 0.8, fs=125, output="sos"), record["effort"].samples)
    breath, pulse = (np.interp(times_s * 125, np.arange(len(x)), unit_wave(x)) for x in (slow, record["ppg"].samples))

    def between(start_s: float, end_s: float, ramp_s: float) -> Samples:
        return eased((times_s - start_s) / ramp_s + 1) - eased((times_s - end_s) / ramp_s)

    for start_s, end_s in (*APNEAS_S, (ARREST_S, np.inf)):
        breath *= 1 - between(start_s, end_s, 1.0)
    pulse *= times_s < ARREST_S
    absences_s = (*ABSENCES_S, (0, EMPTY_AT_FIRST_S)) if int(name) % 2 else ABSENCES_S
    away = sum(between(*absence_s, rng.uniform(0.5, 5)) for absence_s in absences_s) + np.zeros(len(times_s))
    turns = [eased((times_s - start_s) / TURN_S) for start_s in TURNS_S]
    position = np.round(sum(turns)).astype(int)
    shaken = 4 * sum(progress * (1 - progress) for progress in (away, *turns))
    channels = []
    for channel, size in (("magnitude", 0.04), ("phase", -0.02)):
        body = rng.uniform(10, 25) * (1 + sum(rng.uniform(-0.25, 0.25) * turn for turn in turns))
        depth, beat = rng.uniform(0.5, 1.5, (2, len(turns) + 1))[:, position]
        wave = (1 - away) * (body + depth * breath + rng.uniform(0.03, 0.12) * beat * pulse)
        wave += rng.uniform(1, 4) * shaken * wander(rng, times_s, 0.3) + 0.15 * wander(rng, times_s, 60.0)
        wave += rng.uniform(0.002, 0.02) * np.sqrt(rate_hz / 500) * _noise(rng, len(times_s), rate_hz)
        channels.append(Signal(channel, "mi", rate_hz, 0.9 + size * wave))
    return channels


def high_passed(channel: Signal, order: int) -> Signal:
    """At 0.05 Hz, as the bed's paper recorded it."""
    design = butter(order, 0.05, "highpass", fs=channel.rate_hz, output="sos")
    return Signal(channel.name, channel.kind, channel.rate_hz, sosfilt(design, channel.samples - channel.samples[0]))


def _noise(rng: np.random.Generator, count: int, rate_hz: float) -> Samples:
    """White, with a 1/f part whose corner is at up to 10 Hz."""
    frequencies_hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 0.01)
    spectrum = np.fft.rfft(rng.standard_normal(count)) * np.sqrt(1 + rng.choice([0, 1, 10]) / frequencies_hz)
    return np.fft.irfft(spectrum, count)
