"""Vitals as CSV."""

import csv
import heapq
import io
from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import islice

from vitalward.vocabulary import Metric
from vitalward_services.api.access.calls import Record
from vitalward_services.api.exports.download import Source
from vitalward_services.api.exports.stored import Period
from vitalward_services.store import vitals

COLUMNS = ("time", "metric", "value", "unit", "quality", "source", "reason")
BATCH_ROWS = 2000
UNITS = {  # in UCUM
    Metric.HEART_RATE: "/min",
    Metric.RESPIRATION_RATE: "/min",
    Metric.SPO2: "%",
    Metric.PULSE_DELAY: "ms",
    Metric.SDNN: "ms",
    Metric.RMSSD: "ms",
    Metric.PNN50: "%",
    Metric.LF_POWER: "ms2",
    Metric.HF_POWER: "ms2",
    Metric.CARDIAC_OUTPUT: "L/min",
}


def write_csv(source: Source, period: Period, metrics: Iterable[Metric], *, include_missing: bool) -> Iterator[bytes]:
    def walk(metric: Metric) -> Iterator[Record]:
        from_ = period.from_
        while True:
            rest = vitals.windows(source.patient.id, metric, from_, period.to, include_missing=include_missing)
            rows = source.fetch(vitals.in_order(rest).limit(BATCH_ROWS))
            yield from rows
            if len(rows) < BATCH_ROWS:
                return
            from_ = rows[-1].time + timedelta.resolution

    lines = (
        (
            row.time.isoformat(),
            row.metric,
            row.value,
            UNITS.get(row.metric),
            row.quality,
            as_text(row.source),
            row.reason,
        )
        for row in heapq.merge(*map(walk, metrics), key=lambda row: row.time)
    )
    yield encoded([COLUMNS])
    while batch := list(islice(lines, BATCH_ROWS)):
        yield encoded(batch)


def as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, and one set to semicolons starts a cell after each."""
    parts = cell.split(";")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part for part in parts)


def encoded(lines: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(lines)
    return text.getvalue().encode()
