"""Turns second-by-second findings into one alarm for each episode."""

from dataclasses import dataclass, replace
from typing import Any

from vitalward.monitoring.results import Alarm, AlarmKind


@dataclass(frozen=True, slots=True)
class Breach:
    """A limit is passed at this second."""

    value: float | None
    limit: float | None
    source: str
    lasted_s: float = 0.0  # how long before it could first be seen the signal changed


@dataclass(frozen=True, slots=True)
class Timing:
    raise_s: int  # a breach lasts this long before it is an alarm
    clear_s: int  # and all is well for this long before the alarm ends
    run_clear_s: int = 0  # or for this long, once the alarm has become a run of repeats


TIMINGS = {
    AlarmKind.ASYSTOLE: Timing(0, 6),
    AlarmKind.BRADYCARDIA: Timing(0, 10),
    AlarmKind.TACHYCARDIA: Timing(0, 10),
    AlarmKind.APNEA: Timing(0, 10, 900),
    AlarmKind.BRADYPNEA: Timing(20, 15, 900),
    AlarmKind.TACHYPNEA: Timing(20, 15, 900),
    AlarmKind.LOW_SPO2: Timing(5, 10, 900),
    AlarmKind.SIGNAL_LOST: Timing(5, 5),
    AlarmKind.POOR_SIGNAL: Timing(30, 10, 300),
}
RUN_LENGTH = 3  # the third alarm of a kind starts a run
RUN_MEMORY_S = 1800  # unless all has been well for this long in between


class Episodes:
    """The alarms of one span of seconds. All that outlives the span is in `state`, as counts of seconds."""

    def __init__(self, state: dict[str, dict[str, Any]], from_s: int) -> None:
        self.state = {kind: dict(entry) for kind, entry in state.items()}
        self.alarms: list[Alarm] = []
        self._open: dict[AlarmKind, int] = {}
        for kind, entry in self.state.items():
            if "active_s" in entry:
                raised_s = float(from_s - entry["active_s"])
                self._add(Alarm(AlarmKind(kind), raised_s, raised_s))

    def is_active(self, kind: AlarmKind) -> bool:
        return kind in self._open

    def step(self, kind: AlarmKind, time_s: int, breach: Breach | None, *, well: bool, worse: bool = False) -> None:
        """Take one second's finding.

        With neither a breach nor `well`, the value is unknown or close to the limit, and an alarm stays as it is.
        `worse` raises a new alarm in place of an active one, so that a run of repeats hides nothing graver.
        """
        if breach is None and kind not in self.state:
            return
        entry = self.state.setdefault(kind.value, {})
        timing = TIMINGS[kind]
        if self.is_active(kind):
            entry["active_s"] += 1
        if breach is not None:
            entry["well_s"] = 0
            entry["breach_s"] = entry.get("breach_s", -1) + 1
            if worse and self.is_active(kind):
                self._clear(kind, time_s)
            if not self.is_active(kind) and entry["breach_s"] >= timing.raise_s:
                onset_s = time_s - breach.lasted_s - (0 if worse else entry["breach_s"])
                self._add(Alarm(kind, onset_s, float(time_s), None, breach.value, breach.limit, breach.source))
                entry["active_s"] = 0
                if timing.run_clear_s:
                    entry["repeats"] = entry.get("repeats", 0) + 1
            return
        # A second of doubt sets the count back by one only, so a flickering signal cannot keep an alarm from coming.
        entry["breach_s"] = -1 if well else max(min(entry.get("breach_s", -1), timing.raise_s) - 1, -1)
        entry["well_s"] = entry.get("well_s", 0) + well
        if self.is_active(kind):
            if entry["well_s"] >= (timing.run_clear_s if entry.get("repeats", 0) >= RUN_LENGTH else timing.clear_s):
                self._clear(kind, time_s)
        elif entry["breach_s"] < 0 and ("repeats" not in entry or entry["well_s"] >= RUN_MEMORY_S):
            del self.state[kind]

    def _add(self, alarm: Alarm) -> None:
        self._open[alarm.kind] = len(self.alarms)
        self.alarms.append(alarm)

    def _clear(self, kind: AlarmKind, time_s: int) -> None:
        index = self._open.pop(kind)
        self.alarms[index] = replace(self.alarms[index], cleared_s=float(time_s))
        del self.state[kind]["active_s"]
