"""A night's edits as they are stored and sent: by the clock, since the night's start may move."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from vitalward.breathing.results import BreathingEventKind
from vitalward.sleep.edits import Edit, Event, OtherEventKind

_KINDS = {kind.value: kind for kinds in (BreathingEventKind, OtherEventKind) for kind in kinds}


def in_seconds(stored: Iterable[dict[str, Any]], start: datetime, end: datetime) -> list[Edit]:
    """From `start`. An event that would begin outside the period is not added."""

    def event(fields: dict[str, str] | None) -> Event | None:
        if fields is None:
            return None
        start_s, end_s = ((datetime.fromisoformat(fields[name]) - start).total_seconds() for name in ("start", "end"))
        return Event(_KINDS[fields["kind"]], start_s, end_s)

    pairs = ((event(edit["remove"]), event(edit["add"])) for edit in stored)
    return [Edit(old, new if new and 0 <= new.start_s < (end - start).total_seconds() else None) for old, new in pairs]


def by_the_clock(event: Event, start: datetime) -> dict[str, Any]:
    first, last = (start + timedelta(seconds=time_s) for time_s in (event.start_s, event.end_s))
    return {"kind": event.kind, "start": first, "end": last}
