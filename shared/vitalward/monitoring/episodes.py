"""Turns second-by-second findings into one alarm for each episode."""

from dataclasses import dataclass, replace

from vitalward.monitoring.state import Episode
from vitalward.vocabulary import Alarm, AlarmKind, FallTrace


@dataclass(frozen=True, slots=True)
class Breach:
    """A limit is passed at this second."""

    value: float | None
    limit: float | None
    source: str
    lasted_s: float = 0.0  # how long before it could first be seen the signal changed
    trace: FallTrace | None = None


@dataclass(frozen=True, slots=True)
class Timing:
    raise_s: int  # a breach lasts this long before it is an alarm
    clear_s: int  # and all is well for this long before the alarm ends
    run_clear_s: int = 0  # or for this long, once the alarm has become a run of repeats


TIMINGS = {
    AlarmKind.ASYSTOLE: Timing(0, 5),
    AlarmKind.BRADYCARDIA: Timing(0, 10, 60),
    AlarmKind.TACHYCARDIA: Timing(0, 10, 60),
    AlarmKind.APNEA: Timing(0, 10, 900),
    AlarmKind.BRADYPNEA: Timing(20, 15, 900),
    AlarmKind.TACHYPNEA: Timing(20, 15, 900),
    AlarmKind.LOW_SPO2: Timing(5, 10, 900),
    AlarmKind.HIGH_SPO2: Timing(5, 10, 900),
    AlarmKind.FALL: Timing(0, 10),
    AlarmKind.BED_EXIT: Timing(0, 5),
    AlarmKind.SIGNAL_LOST: Timing(5, 5),
    AlarmKind.POOR_SIGNAL: Timing(20, 10, 300),
}
RUN_LENGTH = 3  # the third alarm of a kind starts a run
RUN_MEMORY_S = 1800  # unless all has been well for this long in between
LASTING_S = 120  # a breach this long is no mere repeat
LONGEST_REPEAT_S = 90.0  # nor is a pause in breathing this long, whatever came before

_TIMED_AT_ONCE = (AlarmKind.APNEA, AlarmKind.ASYSTOLE, AlarmKind.FALL, AlarmKind.BED_EXIT)


class Episodes:
    """The alarms of one span of seconds. It moves `state` on, which is all that outlives the span."""

    def __init__(self, state: dict[AlarmKind, Episode], from_s: int) -> None:
        self.state = state
        self.alarms: list[Alarm] = []
        self.sources: dict[AlarmKind, str] = {}  # of the latest breach of each kind
        self._open: dict[AlarmKind, int] = {}
        for kind, entry in state.items():
            if entry.active_s is not None:
                self._add(Alarm(kind, float(from_s - entry.active_s), float(from_s - entry.active_s)))

    def is_active(self, kind: AlarmKind) -> bool:
        return kind in self._open

    def step(self, kind: AlarmKind, time_s: float, breach: Breach | None, *, well: bool) -> None:
        """Take one second's finding. With no breach, yet not `well`, the value is unknown or close to the limit."""
        if breach is None and kind not in self.state:
            return
        entry = self.state.setdefault(kind, Episode())
        if entry.active_s is not None:
            entry.active_s += 1
        if breach is not None:
            self._breached(kind, time_s, breach, entry)
            return
        timing = TIMINGS[kind]
        # A second of doubt sets the count back by one only, so a flickering signal cannot keep an alarm from coming.
        entry.breach_s = -1 if well else max(entry.breach_s - 1, -1)
        entry.well_s += well
        # One breath ends an apnea, though not its alarm; other breaches end as their first alarm would.
        if entry.well_s >= (1 if kind is AlarmKind.APNEA else timing.clear_s):
            entry.worst, entry.extent, entry.told = max(entry.worst, entry.extent), 0.0, False
        if self.is_active(kind):
            if entry.well_s >= (timing.run_clear_s if entry.repeats >= RUN_LENGTH else timing.clear_s):
                self._clear(kind, time_s)
        elif entry.breach_s < 0 and (not entry.repeats or entry.well_s >= RUN_MEMORY_S):
            del self.state[kind]

    def end(self, kind: AlarmKind, time_s: float) -> None:
        """Clear the alarm now, if there is one, and forget what led to it."""
        if self.is_active(kind):
            self._clear(kind, time_s)
        self.state.pop(kind, None)

    def _breached(self, kind: AlarmKind, time_s: float, breach: Breach, entry: Episode) -> None:
        timing = TIMINGS[kind]
        self.sources[kind] = breach.source
        entry.breach_s += 1
        entry.well_s = 0
        if breach.value is not None and breach.limit is not None:
            entry.extent = max(entry.extent, abs(breach.value - breach.limit))
        if entry.breach_s < timing.raise_s:
            return
        if self.is_active(kind):
            if not _is_graver(kind, breach, entry):
                return
            self._clear(kind, time_s)
        # A pause or an event carries its whole length. Other breaches began some time before they were first seen.
        seen_s = 0 if kind in _TIMED_AT_ONCE else entry.breach_s
        onset_s = round(time_s - breach.lasted_s - seen_s, 3)
        self._add(Alarm(kind, onset_s, time_s, None, breach.value, breach.limit, breach.source, breach.trace))
        entry.active_s, entry.told, entry.repeats = 0, True, entry.repeats + bool(timing.run_clear_s)

    def _add(self, alarm: Alarm) -> None:
        self._open[alarm.kind] = len(self.alarms)
        self.alarms.append(alarm)

    def _clear(self, kind: AlarmKind, time_s: float) -> None:
        index = self._open.pop(kind)
        self.alarms[index] = replace(self.alarms[index], cleared_s=time_s)
        self.state[kind].active_s = None


def _is_graver(kind: AlarmKind, breach: Breach, entry: Episode) -> bool:
    """Whether a repeat within an active alarm is so much worse than those before that it needs an alarm of its own."""
    if entry.told or breach.value is None or breach.limit is None:
        return False
    if kind is AlarmKind.APNEA:
        longest_s = breach.limit + entry.worst
        return breach.value >= max(min(1.5 * longest_s, LONGEST_REPEAT_S), breach.limit + 20)
    further = 5.0 if kind in (AlarmKind.LOW_SPO2, AlarmKind.HIGH_SPO2) else 0.2 * breach.limit
    return entry.extent >= entry.worst + further or entry.breach_s >= LASTING_S
