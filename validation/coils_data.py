"""Semi-synthetic coil signals: real `bidmc` breathing and pulse waves at the amplitudes in the papers.

No recording of these sensors is public. Each coil gets its own delays and its own bend of the breathing wave, so that
no sum of coils cancels breathing exactly. Movement is real too: electrode motion and baseline wander from `nstdb`,
and walking from `uci-chest`.

The papers' decibels are 20 times the natural logarithm: only so do they match their own stated ratios.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import butter, sosfiltfilt

from validation.breathing_data import unit_wave
from validation.heart_data import mean_rate, read_bidmc
from vitalward import detect_beats
from vitalward.signals import Samples, Signal

SECONDS = 120
COUNTER_STEP_HZ = 3.125
# Breathing and pulse from peak to peak, and the deviation of the noise, in Hz (Teichmann et al. 2014, standing).
SHIRT = ((3715, 602, 14), (631, 726, 22), (13434, 975, 21), (26459, 779, 27))
CHAIRS = {
    "chair-fm": ((5410, 100, 4.7),),
    "chair-fm-flex": ((4830, 300, 10), (3220, 200, 7)),
    "chair-am": ((1400, 400, 28), (1000, 285, 20), (1800, 515, 37)),
}
FLEXPOCK_DELAY_S = 0.18


@dataclass(frozen=True)
class Patient:
    number: int
    breath: Samples  # at 125 Hz, about 1 from trough to peak
    pulse: Samples
    beats_s: Samples  # from the ECG, which no built signal contains
    monitor_rates: Samples  # the bedside monitor's heart rate for each second

    def true_rate(self, time_s: float) -> float:
        """From the ECG's beats in the 10 s before; NaN where the bedside monitor does not bear that out."""
        rate = mean_rate(self.beats_s, time_s)
        return rate if abs(rate / self.monitor_rates[int(time_s)] - 1) < 0.1 else np.nan


def read_patient(data_dir: Path, name: str, *, smooth: bool = True) -> Patient:
    """The bedside monitor clips its breathing wave, and it carries the heartbeat. `smooth` takes both out."""
    record = {kind: signal.between(0, SECONDS + 1).samples for kind, signal in read_bidmc(data_dir, name).items()}
    breath = sosfiltfilt(butter(4, 0.8, fs=125, output="sos"), record["effort"]) if smooth else record["effort"]
    numerics = np.genfromtxt(data_dir / "bidmc" / f"bidmc_{name}_Numerics.csv", delimiter=",", names=True)
    beats_s = detect_beats(record["ecg"], 125.0)
    return Patient(int(name), unit_wave(breath), unit_wave(record["ppg"]), beats_s, numerics["HR"])


def slowed(patient: Patient) -> Patient:
    """The pulse wave stretched to 32 to 45 a minute. That is harder than life, where a slow beat stays sharp."""
    pace = (32 + patient.number / 4) * np.median(np.diff(patient.beats_s)) / 60
    pulse, rates = (
        np.interp(np.arange(len(x)) * pace, np.arange(len(x)), x) for x in (patient.pulse, patient.monitor_rates)
    )
    return replace(patient, pulse=pulse, beats_s=patient.beats_s / pace, monitor_rates=rates * pace)


def shirt(data_dir: Path, patient: Patient) -> list[Signal]:
    """Four coils, of which one is loose and one moves throughout. Which ones changes from patient to patient."""
    rng = np.random.default_rng(patient.number)
    loose, moving = rng.permutation(4)[:2]
    times_s = np.arange(0, SECONDS, 0.0105)
    coils = []
    for number, (breathing, pulse, noise) in enumerate(SHIRT):
        wave = _coil_wave(rng, patient, times_s, breathing, pulse)
        if number == loose:
            wave = 0.02 * wave + 1000 * _movement(data_dir, rng, times_s, "bw")
        if number == moving:
            wave += 3000 * _movement(data_dir, rng, times_s, "walking" if patient.number % 2 else "em")
        coils.append(_counted(f"coil{number + 1}", 1 / 0.0105, wave + noise * rng.standard_normal(len(wave))))
    return coils


def chair(profile: str, patient: Patient) -> list[Signal]:
    rng = np.random.default_rng(patient.number)
    times_s = np.arange(0, SECONDS, 0.01)
    waves = [
        _coil_wave(rng, patient, times_s, breathing, pulse) + noise * rng.standard_normal(len(times_s))
        for breathing, pulse, noise in CHAIRS[profile]
    ]
    return [_counted(f"coil{number}", 100.0, wave) for number, wave in enumerate(waves, start=1)]


def flexpock(data_dir: Path, patient: Patient) -> list[Signal]:
    """Coil and light sensor, both inverted. Each minute, movement hits each and then both, for 12 s at a time."""
    rng = np.random.default_rng(patient.number)
    times_s = np.arange(0, SECONDS, 0.01)
    coil = _coil_wave(rng, patient, times_s, 3.6, 1.0, pulse_delay_s=0.0)
    light = _coil_wave(rng, patient, times_s, 1.5, 1.0, pulse_delay_s=FLEXPOCK_DELAY_S)
    for start_s, gains in ((12, (1.0, 0.0)), (28, (0.0, 1.0)), (46, (1.0, rng.uniform(0.6, 1.4)))):
        ramp = np.clip(np.minimum(times_s % 60 - start_s, start_s + 12 - times_s % 60), 0, 1)
        movement = 3 * ramp * _movement(data_dir, rng, times_s, "em")
        coil, light = coil + gains[0] * movement, light + gains[1] * movement
    coil, light = (wave + noise * rng.standard_normal(len(wave)) for wave, noise in ((coil, 0.06), (light, 0.06)))
    return [_counted("mi", 100.0, -1000 * coil), Signal("ppg", "ppg", 100.0, np.round(30_000 - 600 * light))]


def _coil_wave(
    rng: np.random.Generator,
    patient: Patient,
    times_s: Samples,
    breathing: float,
    pulse: float,
    pulse_delay_s: float | None = None,
) -> Samples:
    source_s = np.arange(len(patient.breath)) / 125
    breath = np.interp(times_s - rng.uniform(0, 0.2), source_s, patient.breath)
    beat = np.interp(
        times_s - (rng.uniform(0, 0.1) if pulse_delay_s is None else pulse_delay_s), source_s, patient.pulse
    )
    return np.asarray(breathing * (breath + rng.uniform(-0.2, 0.2) * breath**2) + pulse * beat)


def _counted(name: str, rate_hz: float, shift_hz: Samples) -> Signal:
    return Signal(name, "mi", rate_hz, 20e6 + np.round(shift_hz / COUNTER_STEP_HZ) * COUNTER_STEP_HZ, unit="Hz")


def _movement(data_dir: Path, rng: np.random.Generator, times_s: Samples, kind: str) -> Samples:
    """A random part of a real recording of movement, with a standard deviation of 1."""
    samples, rate_hz = _walking(data_dir) if kind == "walking" else _electrode_noise(data_dir, kind)
    offset_s = rng.uniform(0, len(samples) / rate_hz - SECONDS)
    part = np.interp(times_s + offset_s, np.arange(len(samples)) / rate_hz, samples)
    return np.asarray((part - part.mean()) / part.std())


@cache
def _electrode_noise(data_dir: Path, name: str) -> tuple[Samples, float]:
    return wfdb.rdrecord(str(data_dir / "nstdb" / name)).p_signal[:, 0], 360.0


@cache
def _walking(data_dir: Path) -> tuple[Samples, float]:
    table = np.loadtxt(min((data_dir / "uci-chest").glob("*.csv*")), delimiter=",")
    return table[table[:, 4] == 4, 2], 52.0
