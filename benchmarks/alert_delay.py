"""The 10 s promise, in real time: from the change in a signal to the webhook's arrival, through every real part.

The baseline is the same analysis run offline on the same samples. The rest of each delay is the pipeline's.
"""

import math
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.console import Console
from rich.table import Table

import vitalward
from vitalward import Signal
from vitalward.simulator import Episode, simulate
from vitalward_services.embedded.rehearsal import Rehearsal, Wearer, rehearsal, soon

PROMISE_S = 10.0
LIMITS = {"heart_rate": (60, 100)}
STEPS = {120: "tachycardia", 40: "bradycardia", 0: "asystole"}
# The simulated profile, the kind of channel that is sent, and whether the promise covers it.
SENSORS = {"ECG": ("ecg-patch", "ecg", True), "PPG": ("flexpock", "ppg", True), "coils": ("main-shirt", "mi", False)}
SETTLE_S, SPREAD_S, FOLLOW_S = 35, 5, 20


@dataclass(frozen=True)
class Trial:
    sensor: str
    new_rate: int
    change_s: float
    offline_delay_s: float
    wearer: Wearer
    file: Path


def main(rounds: Annotated[int, typer.Option(min=1, max=20, help="Each takes about 75 s.")] = 1) -> None:
    """Step the heart rate from 80 to 120, 40 and 0 on each sensor, and print each alert's delay."""
    table = Table("Sensor", "Step", "Alert", "Delay (s)", "Offline (s)", "Pipeline (s)", "Other alerts", "Within 10 s")
    kept = True
    with rehearsal() as stage:
        for round_number in range(rounds):
            chance = random.Random(round_number)
            trials = [_prepare(stage, sensor, new_rate, chance) for sensor in SENSORS for new_rate in STEPS]
            for trial, delay_s, others in _stream(stage, trials):
                promised, in_time = SENSORS[trial.sensor][2], 0 < delay_s <= PROMISE_S
                kept &= (in_time and not others) or not promised
                delays = (f"{s:.2f}" for s in (delay_s, trial.offline_delay_s, delay_s - trial.offline_delay_s))
                verdict = ("yes" if in_time else "NO") + ("" if promised else " (not promised)")
                step = f"80 to {trial.new_rate}"
                table.add_row(trial.sensor, step, STEPS[trial.new_rate], *delays, ", ".join(others) or "none", verdict)
    Console(width=120).print(table)
    raise typer.Exit(0 if kept else 1)


def _prepare(stage: Rehearsal, sensor: str, new_rate: int, chance: random.Random) -> Trial:
    profile, kind, _ = SENSORS[sensor]
    change_s = SETTLE_S + chance.uniform(0, SPREAD_S)  # anywhere within a beat and a chunk
    episode = Episode("heart_rate", change_s, value=new_rate) if new_rate else Episode("asystole", change_s)
    duration_s = SETTLE_S + SPREAD_S + FOLLOW_S
    patient = simulate(profile, duration_s, seed=chance.randrange(2**31), heart_rate=80, episodes=[episode])
    signals = [signal for signal in patient.signals if signal.kind == kind]

    wearer = stage.add_wearer(f"{sensor} to {new_rate}", "custom", {signal.name: kind for signal in signals})
    stage.call("PATCH", f"/v1/patients/{wearer.patient_id}/limits", json=LIMITS)
    alarms = vitalward.detect_alarms(signals, LIMITS)
    raised_s = next((alarm.raised_s for alarm in alarms if alarm.kind == STEPS[new_rate]), math.inf)
    return Trial(sensor, new_rate, change_s, raised_s - change_s, wearer, _as_csv(signals, wearer.login))


def _as_csv(signals: list[Signal], beside: Path) -> Path:
    path = beside.with_suffix(".csv")
    times_s = np.arange(len(signals[0].samples)) / signals[0].rate_hz
    header = ",".join(["time", *(signal.name for signal in signals)])
    columns = np.column_stack([times_s, *(signal.samples for signal in signals)])
    np.savetxt(path, columns, fmt="%.12g", delimiter=",", header=header, comments="")
    return path


def _stream(stage: Rehearsal, trials: list[Trial]) -> list[tuple[Trial, float, list[str]]]:
    """Each trial's delay, infinite for a missed alert, and any alerts that should not have come."""
    lead_s = len(trials)
    start = soon(lead_s)
    for trial in trials:
        stage.start_gateway(trial.wearer, start, ["replay", str(trial.file)])
    for _ in range(lead_s + SETTLE_S + SPREAD_S + FOLLOW_S + 2):
        stage.wait(1)
    results = []
    for trial in trials:
        raised = [
            (arrival.event["data"]["kind"], (arrival.at - start).total_seconds() - trial.change_s)
            for arrival in stage.arrivals
            if arrival.event["type"] == "alert.raised"
            and arrival.event["data"]["patient_id"] == trial.wearer.patient_id
        ]
        first = next((alert for alert in raised if alert[0] == STEPS[trial.new_rate]), None)
        results.append((trial, first[1] if first else math.inf, [alert[0] for alert in raised if alert is not first]))
    return results


if __name__ == "__main__":
    typer.run(main)
