"""What scoring a night costs, measured in a process that does nothing else."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from validation.figures import Figure, Unit, at_most
from validation.timing import cpu_s
from vitalward.signals import Signal
from vitalward.simulator import simulate_night
from vitalward.sleep.night import score_night

NIGHT_S = 8 * 3600
RATES_HZ = {"ecg": 250.0, "thorax": 25.0, "abdomen": 25.0}


def measure(data_dir: Path) -> Iterator[Figure]:
    night = simulate_night("textile-belts", NIGHT_S, apneas_per_hour=30)
    signals, spo2 = night.signals, np.full(NIGHT_S, 96.0)
    for apnea in night.truth.episodes:
        spo2[round(apnea.end_s) : round(apnea.end_s) + 20] = 90.0
    with TemporaryDirectory() as folder:
        np.save(Path(folder, "spo2"), spo2)
        for signal in signals:
            times_s = np.arange(0, signal.end_s, 1 / RATES_HZ[signal.name])
            samples = np.interp(times_s * signal.rate_hz, np.arange(len(signal.samples)), signal.samples)
            np.save(Path(folder, signal.name), samples)
        score_night([signal.between(0, 600) for signal in signals])  # leaves the compiled detectors on disk
        command = [sys.executable, "-m", __name__, folder]
        output = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=True).stdout
    cost_s, peak_mb = map(float, output.split())
    title = "Scoring 8 h of ECG at 250 Hz, two belts and SpO2"
    yield at_most(2, Unit.CPU_S, f"{title}: CPU", cost_s)
    yield at_most(500, Unit.MEGABYTES, f"{title}: peak memory of the process", peak_mb)


def _measure(folder: Path) -> None:
    signals = [
        Signal(name, "ecg" if name == "ecg" else "effort", rate_hz, np.load(folder / f"{name}.npy"))
        for name, rate_hz in RATES_HZ.items()
    ]
    signals.append(Signal("spo2", "spo2", 1.0, np.load(folder / "spo2.npy")))
    if not score_night(signals).summary.scorable:
        sys.exit("the night was not scored")
    peak_mb = _peak_mb()
    print(cpu_s(lambda: score_night(signals)), peak_mb)


def _peak_mb() -> float:
    # On Linux getrusage also counts the parent's memory at the fork, and macOS gives it in bytes.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    _measure(Path(sys.argv[1]))
