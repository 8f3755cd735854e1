"""A clinician's changes to a night's events. They are kept by their times, so they outlast a new scoring."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

from vitalward.breathing.results import BreathingEventKind, Desaturation
from vitalward.sleep.summary import COUNTED_FROM, IndexBasis, NightScore, runs_of

TOUCHING_S = 0.01  # times come back rounded, so events that share less only touch

Found = TypeVar("Found")


class OtherEventKind(StrEnum):
    DESATURATION = "desaturation"  # from its start to its lowest value
    APNEA_PATTERN = "apnea_pattern"  # minutes that count for an index which is not from breathing


EventKind = BreathingEventKind | OtherEventKind


@dataclass(frozen=True)
class Event:
    kind: EventKind
    start_s: float
    end_s: float

    def displaces(self, other: "Event") -> bool:
        """Two breathing events cannot share a time, and neither can two of another kind."""
        is_alike = self.kind is other.kind or {type(self.kind), type(other.kind)} == {BreathingEventKind}
        return is_alike and min(self.end_s, other.end_s) - max(self.start_s, other.start_s) > TOUCHING_S


@dataclass(frozen=True)
class Edit:
    """With both, it changes an event."""

    remove: Event | None = None
    add: Event | None = None


def edited(
    found: Iterable[Found],
    edits: Sequence[Edit],
    kinds: Iterable[EventKind],
    as_event: Callable[[Found], Event],
    made_of: Callable[[Event], Found],
) -> list[Found]:
    """In time order. Only events of these kinds are added."""
    kept, allowed = [(as_event(each), each) for each in found], set(kinds)
    for edit in edits:
        for event in filter(None, (edit.remove, edit.add)):
            kept = [(own, each) for own, each in kept if not event.displaces(own)]
        if edit.add and edit.add.kind in allowed:
            kept.append((edit.add, made_of(edit.add)))
    return [each for _, each in sorted(kept, key=lambda pair: pair[0].start_s)]


def of_desaturation(dip: Desaturation) -> Event:
    return Event(OtherEventKind.DESATURATION, dip.start_s, dip.lowest_s)


def editable_kinds(score: NightScore) -> list[EventKind]:
    """Those that a figure of this night is counted from."""
    summary = score.summary
    return [
        *(BreathingEventKind if summary.event_counts is not None else ()),
        *([OtherEventKind.DESATURATION] if summary.spo2_mean_percent is not None else ()),
        *([OtherEventKind.APNEA_PATTERN] if summary.apnea_index_basis not in (None, IndexBasis.BREATHING) else ()),
    ]


def events_of(score: NightScore, edits: Sequence[Edit] = ()) -> list[Event]:
    """All that can be edited, after any edits that the score does not have yet."""
    events = [Event(event.kind, event.start_s, event.end_s) for event in score.events]
    events += map(of_desaturation, score.desaturations)
    minutes = runs_of((probability or 0) >= COUNTED_FROM for probability in score.apnea_minutes)
    events += [Event(OtherEventKind.APNEA_PATTERN, 60 * first, 60 * end) for counted, first, end in minutes if counted]
    kinds = editable_kinds(score)
    return edited((event for event in events if event.kind in kinds), edits, kinds, lambda e: e, lambda e: e)
