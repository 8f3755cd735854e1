"""What a run's observations come to."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from vitalward_services.bench.ward import STEPS, Patient
from vitalward_services.embedded.rehearsal import Arrival

Spread = dict[str, float | None]


def spread(delays_s: ArrayLike) -> Spread:
    """None stands for a delay that never ended."""
    ordered = np.sort(np.ravel(delays_s))
    shares = {"p50": 0.5, "p99": 0.99, "max": 1.0}
    picked = {
        name: ordered[math.ceil(share * len(ordered)) - 1] if len(ordered) else np.inf for name, share in shares.items()
    }
    return {name: round(float(value), 3) if np.isfinite(value) else None for name, value in picked.items()}


def score_alerts(
    patients: Sequence[Patient], start_s: float, arrivals: Sequence[Arrival], until_s: float
) -> tuple[list[float], int, list[str]]:
    """The delay of each episode's alert, the number of episodes with none, and the kinds of all other alerts.

    An alert before its episode is false, and so is a second one. Those about uploaded history are left out.
    """
    awaited = {patient.id: patient for patient in patients if patient.story.new_rate is not None}
    delays_s, false = [], []
    first_copies: dict[str, Arrival] = {}
    for arrival in arrivals:
        if _is_new(arrival, start_s) and arrival.at.timestamp() < until_s:
            first_copies.setdefault(arrival.event["data"]["id"], arrival)
    for arrival in first_copies.values():
        alert = arrival.event["data"]
        patient = awaited.get(alert["patient_id"])
        if patient and patient.story.new_rate is not None and alert["kind"] == STEPS[patient.story.new_rate]:
            delay_s = arrival.at.timestamp() - (start_s + patient.phase_s + patient.story.change_s)
            if delay_s > 0:
                delays_s.append(delay_s)
                del awaited[patient.id]
                continue
        false.append(alert["kind"])
    return delays_s, len(awaited), false


def _is_new(arrival: Arrival, start_s: float) -> bool:
    if arrival.event["type"] != "alert.raised":
        return False
    alert = arrival.event["data"]
    return not (alert["late"] and datetime.fromisoformat(alert["onset"]).timestamp() < start_s - 60)
