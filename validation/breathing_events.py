"""Apneas found in real airflow and a real chest belt, and their kind on semi-synthetic belts."""

import time
from collections import Counter
from pathlib import Path

import numpy as np

from validation.breathing_data import BUILT_KINDS, ScoredNight, belts_with_apneas, read_cpap, read_santa_fe
from validation.heart_data import bidmc_names
from validation.report import Row
from vitalward.breathing.events import detect_breathing_events
from vitalward.breathing.results import BreathingEvent, BreathingEventKind
from vitalward.simulator import simulate_night


def run(data_dir: Path) -> list[Row]:
    return [
        *_found_rows("cpap", read_cpap(data_dir)),
        *_found_rows("santa-fe-b", [read_santa_fe(data_dir)]),
        *_kind_rows(data_dir),
        _cost_row(),
    ]


def match(labelled_s: list[tuple[float, float]], events: list[BreathingEvent]) -> tuple[int, list[BreathingEvent]]:
    """How many labels an event overlaps, each event serving one label; and the events left over."""
    left = list(events)
    for start_s, end_s in labelled_s:
        if event := next((event for event in left if event.start_s < end_s and event.end_s > start_s), None):
            left.remove(event)
    return len(events) - len(left), left


def _found_rows(name: str, nights: list[ScoredNight]) -> list[Row]:
    counts: Counter[str] = Counter()
    for night in nights:
        events = detect_breathing_events([night.signal])
        apneas = [event for event in events if event.kind is not BreathingEventKind.HYPOPNEA]
        paired, left = match(night.apneas_s, apneas)
        counts.update(
            labelled=len(night.apneas_s),
            by_any=sum(match([label], events)[0] for label in night.apneas_s),
            by_apnea=sum(match([label], apneas)[0] for label in night.apneas_s),
            paired=paired,
            extra=len(left),
            on_hypopnea=match(night.hypopneas_s, left)[0],
            hypopneas=len(events) - len(apneas),
            labelled_hypopneas=len(night.hypopneas_s),
        )

    def share(key: str) -> str:
        return f"{counts[key]} of {counts['labelled']}, {counts[key] / counts['labelled']:.1%}"

    hours = sum(night.signal.end_s for night in nights) / 3600
    extra = f"{counts['extra']} in {hours:.1f} h, {counts['on_hypopnea']} of them labelled as hypopneas"
    return [
        Row(
            f"{name}: labelled apneas with an event",
            share("by_any"),
            "80 %",
            "",
            counts["by_any"] >= 0.8 * counts["labelled"],
        ),
        Row(f"{name}: with an event called an apnea", share("by_apnea")),
        Row(f"{name}: the same, each event serving one label", share("paired")),
        Row(f"{name}: apneas left over from that", extra),
        Row(f"{name}: hypopneas, without SpO2", f"{counts['hypopneas']}; {counts['labelled_hypopneas']} are labelled"),
    ]


def _kind_rows(data_dir: Path) -> list[Row]:
    confusion: dict[BreathingEventKind, Counter[str]] = {kind: Counter() for kind in BUILT_KINDS}
    errors_s, extra = [], 0
    for name in bidmc_names(data_dir):
        belts, built = belts_with_apneas(data_dir, name)
        events = detect_breathing_events(belts)
        for true in built:
            overlap_s = {min(e.end_s, true.end_s) - max(e.start_s, true.start_s): e for e in events}
            event = overlap_s[max(overlap_s)] if overlap_s and max(overlap_s) > 0 else None
            confusion[true.kind][event.kind if event else "missed"] += 1
            errors_s += [abs(event.start_s - true.start_s), abs(event.end_s - true.end_s)] if event else []
        apneas = [event for event in events if event.kind is not BreathingEventKind.HYPOPNEA]
        extra += len(match([(true.start_s, true.end_s) for true in built], apneas)[1])
    right, total = sum(confusion[kind][kind] for kind in BUILT_KINDS), sum(row.total() for row in confusion.values())
    result = f"{right} of {total}, {right / total:.1%}; {extra} extra; median edge error {np.median(errors_s):.1f} s"
    return [
        Row("Kind of apnea, semi-synthetic belts", result, "90 %", "", right >= 0.9 * total),
        *(
            Row(f"  built as {kind}", ", ".join(f"{n} {k}" for k, n in row.most_common()))
            for kind, row in confusion.items()
        ),
    ]


def _cost_row() -> Row:
    signals = simulate_night("textile-belts", 8 * 3600, apneas_per_hour=30).signals
    started = time.process_time()
    detect_breathing_events(signals)
    return Row("CPU for the events in a simulated 8 h night of two belts", f"{time.process_time() - started:.2f} s")
