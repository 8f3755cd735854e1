"""What a run's observations come to."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vitalward.vocabulary import AlarmKind
from vitalward_services.bench.ward import STEPS, Patient
from vitalward_services.embedded.rehearsal import Arrival

Spread = dict[str, float | None]

PROMISE_S = 10.0
MUST_BE_NONE = ("chunks_lost", "samples_wrong", "vitals_missing", "alerts_missed", "alerts_false", "page_failures")


def broken_by(report: Mapping[str, Any]) -> list[str]:
    """The figures of a report that break the promise."""
    is_late = (report["alert_delay_s"]["max"] or 0) > PROMISE_S
    return [name for name in MUST_BE_NONE if report[name]] + ["alert_delay_s"] * is_late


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

    An alert before its episode is false, and so is a second one. Those about uploaded history are left out, and so
    is `poor_signal` from a noisy patient: it is true, but need not come, as some sensors can be read through the noise.
    """
    awaited = {patient.id: patient for patient in patients if patient.story.new_rate is not None}
    excused = {(patient.id, AlarmKind.POOR_SIGNAL) for patient in patients if patient.story.noisy}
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
        if (alert["patient_id"], alert["kind"]) not in excused:
            false.append(alert["kind"])
    return delays_s, len(awaited), false


def _is_new(arrival: Arrival, start_s: float) -> bool:
    if arrival.event["type"] != "alert.raised":
        return False
    alert = arrival.event["data"]
    return not (alert["late"] and datetime.fromisoformat(alert["onset"]).timestamp() < start_s - 60)
