"""What was understood of a file, for its sender to check before anything is stored."""

import contextlib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from vitalward.readers import read_as_told
from vitalward.signals import Signal
from vitalward_services.worker.uploads.placing import options_of, place, printable

TRACE_SAMPLES = 1500  # six seconds of ECG, a minute of a belt, 25 minutes of oxygen
TRACE_POINTS = 300
MOST_CHANNELS = 100


def preview(path: Path, fields: Mapping[str, Any], zone: ZoneInfo) -> dict[str, Any]:
    """The changes to the upload's row. A file that leaves a question still shows what it can."""
    try:
        placed = place(path, fields, zone)
    except ValueError as error:
        channels = []
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            channels = read_as_told(path, options_of(fields)).signals
        return {"error": str(error), "warnings": [], "preview": {"start": None, "channels": _described(channels)}}
    found = {"start": placed.start.isoformat(), "channels": _described(placed.as_in_the_file)}
    return {"error": None, "warnings": placed.warnings, "preview": found}


def _described(signals: list[Signal]) -> list[dict[str, Any]]:
    return [
        {"name": printable(s.name), "kind": s.kind, "rate_hz": s.rate_hz, "unit": printable(s.unit)}
        | {"duration_s": len(s.samples) / s.rate_hz, **_trace(s)}
        for s in signals[:MOST_CHANNELS]
    ]


def _trace(signal: Signal) -> dict[str, Any]:
    """From the middle, since a sensor is often put on after the recording starts. Peaks survive the thinning."""
    known = np.flatnonzero(np.isfinite(signal.samples))
    first = max(int(known[len(known) // 2]) - TRACE_SAMPLES // 2, 0) if len(known) else 0
    part = signal.samples[first : first + TRACE_SAMPLES]
    part = np.where(np.isfinite(part), part, np.nan)
    edges = np.arange(0, len(part), 2 * -(-len(part) // TRACE_POINTS) or 1)
    extremes = np.column_stack([np.fmin.reduceat(part, edges), np.fmax.reduceat(part, edges)]).ravel()
    values = part if len(part) <= TRACE_POINTS else extremes
    return {"trace_s": len(part) / signal.rate_hz, "trace": [None if np.isnan(v) else v for v in values.tolist()]}
