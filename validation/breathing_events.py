"""Apneas found in real airflow and a real chest belt, and their kind on semi-synthetic belts."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from validation.breathing_data import ScoredNight, belts_with_apneas, read_cpap, read_santa_fe
from validation.figures import Figure, Unit, at_most, share
from validation.heart_data import bidmc_names
from vitalward.breathing.events import detect_breathing_events
from vitalward.breathing.results import BreathingEvent, BreathingEventKind

LONGEST_EVENT_S = 180  # a longer one finds nothing, or one event could cover every label of a night


def measure(data_dir: Path) -> Iterator[Figure]:
    yield from found_in("`cpap`", read_cpap(data_dir))
    yield from found_in("`santa-fe-b`", [read_santa_fe(data_dir)])
    yield from _kinds(data_dir)


def match(labelled_s: list[tuple[float, float]], events: list[BreathingEvent]) -> tuple[int, list[BreathingEvent]]:
    """How many labels an event overlaps, each event serving one label; and the events left over."""
    left = list(events)
    for start_s, end_s in labelled_s:
        if event := next((event for event in left if _finds(event, start_s, end_s)), None):
            left.remove(event)
    return len(events) - len(left), left


def _finds(event: BreathingEvent, start_s: float, end_s: float) -> bool:
    return event.start_s < end_s and event.end_s > start_s and event.end_s - event.start_s <= LONGEST_EVENT_S


def found_in(title: str, nights: list[ScoredNight]) -> Iterator[Figure]:
    counts: Counter[str] = Counter()
    for night in nights:
        events = detect_breathing_events([night.signal])
        apneas = [event for event in events if event.kind is not BreathingEventKind.HYPOPNEA]
        hypopneas = [event for event in events if event.kind is BreathingEventKind.HYPOPNEA]
        paired, left = match(night.apneas_s, apneas)
        counts.update(
            labelled=len(night.apneas_s),
            by_any=sum(match([label], events)[0] for label in night.apneas_s),
            by_apnea=sum(match([label], apneas)[0] for label in night.apneas_s),
            paired=paired,
            extra=len(left),
            on_hypopnea=match(night.hypopneas_s, left)[0],
            hypopneas=len(hypopneas),
            found_hypopneas=sum(match([label], events)[0] for label in night.hypopneas_s),
            extra_hypopneas=len(match(night.hypopneas_s + night.apneas_s, hypopneas)[1]),
            labelled_hypopneas=len(night.hypopneas_s),
        )
    hours, labelled = sum(night.signal.end_s for night in nights) / 3600, counts["labelled"]
    yield share(80, f"{title}: labelled apneas with an apnea or a hypopnea", counts["by_any"], labelled)
    yield share(80, f"{title}: labelled apneas with an apnea", counts["by_apnea"], labelled)
    yield share(80, f"{title}: labelled apneas with an apnea of their own", counts["paired"], labelled)
    beside = f"{counts['extra']} in {hours:.1f} h; {counts['on_hypopnea']} on a labelled hypopnea"
    yield at_most(5, Unit.PER_HOUR, f"{title}: apneas left over", counts["extra"] / hours, beside)
    yield share(
        80, f"{title}: labelled hypopneas with an event", counts["found_hypopneas"], counts["labelled_hypopneas"]
    )
    beside = f"{counts['extra_hypopneas']} of {counts['hypopneas']}"
    yield at_most(5, Unit.PER_HOUR, f"{title}: hypopneas left over", counts["extra_hypopneas"] / hours, beside)


def _kinds(data_dir: Path) -> Iterator[Figure]:
    right, errors_s, extra = [], [], 0
    for name in bidmc_names(data_dir):
        belts, built = belts_with_apneas(data_dir, name)
        events = detect_breathing_events(belts)
        for true in built:
            overlap_s = {min(e.end_s, true.end_s) - max(e.start_s, true.start_s): e for e in events}
            event = overlap_s[max(overlap_s)] if overlap_s and max(overlap_s) > 0 else None
            right.append(event is not None and event.kind is true.kind)
            errors_s += [abs(event.start_s - true.start_s), abs(event.end_s - true.end_s)] if event else []
        apneas = [event for event in events if event.kind is not BreathingEventKind.HYPOPNEA]
        extra += len(match([(true.start_s, true.end_s) for true in built], apneas)[1])
    yield share(90, "Semi-synthetic belts: apneas of the right kind", sum(right), len(right))
    yield at_most(5, Unit.COUNT, "Semi-synthetic belts: apneas left over", extra)
    yield at_most(2, Unit.SECONDS, "Semi-synthetic belts: median error of start and end", np.median(errors_s or np.nan))
