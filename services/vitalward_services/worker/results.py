"""The library's windows and alarms as rows."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any
from uuid import UUID

from vitalward.monitoring.rules import VENTRICULAR_ALARMS
from vitalward.motion.results import ActivityWindow, BedWindow
from vitalward.vocabulary import Alarm, FallTrace
from vitalward.wire import US_PER_S
from vitalward_services.store.conditions import ClearedReason, Finder
from vitalward_services.store.database import from_us


def origin_before(time_s: int) -> int:
    """The time zero of an analysis. On a whole hour, so that every worker reports at the same seconds."""
    return time_s // 3600 * 3600


def moment(origin_s: int, time_s: float) -> datetime:
    return from_us(origin_s * US_PER_S + round(time_s * US_PER_S))


def window_rows(patient_id: UUID, origin_s: int, windows: Iterable[ActivityWindow | BedWindow]) -> list[dict[str, Any]]:
    """Each field has a column of its name, but for the time."""
    return [
        {"patient_id": patient_id, "time": moment(origin_s, window.time_s)}
        | {name: getattr(window, name) for name in window.__slots__ if name != "time_s"}
        for window in windows
    ]


def condition_row(patient_id: UUID, origin_s: int, alarm: Alarm, finder: Finder, *, late: bool) -> dict[str, Any]:
    return {
        "patient_id": patient_id,
        "kind": alarm.kind,
        "finder": finder,
        "onset": moment(origin_s, alarm.onset_s),
        "ended_at": None if alarm.cleared_s is None else moment(origin_s, alarm.cleared_s),
        "ended_reason": None,
        "late": late,
        "priority": alarm.priority,
        "doubtful": alarm.doubtful,
        "value": alarm.value,
        "limit": alarm.limit,
        "source": alarm.source or None,
        "trace": alarm.trace and _stored_trace(origin_s, alarm.trace),
    }


def why_ended(alarm: Alarm, among: Iterable[Alarm]) -> ClearedReason | None:
    """None if the signal came right."""
    kinds = VENTRICULAR_ALARMS if alarm.kind in VENTRICULAR_ALARMS else (alarm.kind,)
    is_replaced = any(other.kind in kinds and other.raised_s == alarm.cleared_s for other in among)
    return ClearedReason.WORSENED if is_replaced else None


def _stored_trace(origin_s: int, trace: FallTrace) -> dict[str, Any]:
    return {"start": moment(origin_s, trace.start_s).isoformat(), "rate_hz": trace.rate_hz, "axes_g": trace.axes_g}
