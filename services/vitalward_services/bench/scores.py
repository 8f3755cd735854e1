"""What a run's observations come to."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vitalward.signals import Samples
from vitalward.vocabulary import AlarmKind
from vitalward_services.bench.ward import STEPS, Patient
from vitalward_services.embedded.rehearsal import Arrival

Spread = dict[str, float | None]

PROMISE_S, PIPELINE_P99_S = 10.0, 3.0
MUST_BE_NONE = ("chunks_lost", "samples_wrong", "vitals_missing", "alerts_missed", "alerts_false", "page_failures")


def broken_by(report: Mapping[str, Any]) -> list[str]:
    """The figures of a report that break the promise."""
    p99_s = report["pipeline_delay_s"]["p99"]
    is_late = {
        "alert_delay_s": (report["alert_delay_s"]["max"] or 0) > PROMISE_S,
        "pipeline_delay_s": p99_s is None or p99_s > PIPELINE_P99_S,
    }
    return [name for name in MUST_BE_NONE if report[name]] + [name for name, late in is_late.items() if late]


def analysed_again_at(sent_at: Samples, committed_at: Samples, since_s: float) -> float:
    """When the last patient had a result from a chunk that was sent after `since_s`."""
    return float(np.where(sent_at > since_s, committed_at, np.inf).min(axis=1).max())


def normal_again_at(sent_at: Samples, committed_at: Samples) -> float:
    """When the last second whose p99 breaks the promise was all committed. Minus infinity if none breaks it."""
    p99_s = np.quantile(committed_at - sent_at, 0.99, axis=0, method="inverted_cdf")
    return float(committed_at[:, p99_s > PIPELINE_P99_S].max(initial=-np.inf))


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
