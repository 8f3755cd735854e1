"""Turns second-by-second findings into one alarm for each episode."""

from dataclasses import dataclass, replace

from vitalward.monitoring.limits import Limits
from vitalward.monitoring.rules import LIMIT_OF, RHYTHM_ALARMS, VITAL_SIGNS, Level, Rule, is_above
from vitalward.monitoring.state import Episode
from vitalward.vocabulary import Alarm, AlarmKind, FallTrace, Priority


@dataclass(frozen=True, slots=True)
class Breach:
    """A limit is passed at this second."""

    value: float | None
    limit: float | None
    source: str
    lasted_s: float = 0.0  # how long before it could first be seen the signal changed
    trace: FallTrace | None = None
    is_from_ecg: bool = False
    is_doubtful: bool = False
    is_ventricular: bool = False  # a fast rate that is high in any preset, for receivers that know no other kind
    mean: float | None = None  # of a heart rate over 10 s; an uneven one passes a level so, and not beat by beat


RUN_LENGTH = 3  # the third alarm of a kind starts a run
RUN_MEMORY_S = 1800  # unless all has been well for this long in between
LASTING_S = 120  # a breach this long is no mere repeat
LONGEST_REPEAT_S = 90.0  # nor is a pause in breathing this long, whatever came before
WAVERING = 2  # seconds that a level loses for each in which it does not hold

_CALM = Episode()
_TIMED_AT_ONCE = (AlarmKind.APNEA, AlarmKind.ASYSTOLE, AlarmKind.FALL, AlarmKind.BED_EXIT, *RHYTHM_ALARMS)


class Episodes:
    """The alarms of one span of seconds. It moves `state` on, which is all that outlives the span."""

    def __init__(self, state: dict[AlarmKind, Episode], from_s: int, limits: Limits) -> None:
        self.state, self.limits = state, limits
        self.is_at_rest = True
        self.are_all_well = True  # of the kinds that have an episode, since the caller last set this
        self.alarms: list[Alarm] = []
        self.sources: dict[AlarmKind, str] = {}  # of the latest breach of each kind
        self._open: dict[AlarmKind, int] = {}
        for kind, entry in state.items():
            if entry.active_s is not None:
                raised_s, first = float(from_s - entry.active_s), limits.rule(kind).levels[0]
                self._add(Alarm(kind, raised_s, raised_s, priority=entry.priority or first.priority))

    def is_active(self, kind: AlarmKind) -> bool:
        return kind in self._open

    def step(self, kind: AlarmKind, time_s: float, breach: Breach | None, *, well: bool, seconds: int = 1) -> None:
        """Take a second's finding. With no breach, yet not `well`, the value is unknown or close to the limit."""
        if breach is None and kind not in self.state:
            return
        self.are_all_well &= well and breach is None
        entry = self.state.setdefault(kind, Episode())
        if entry.active_s is not None:
            entry.active_s += seconds
        if breach is not None:
            self._breached(kind, time_s, breach, entry)
            return
        timing = self.limits.rule(kind)
        # A second of doubt sets the count back by one only, so a flickering signal cannot keep an alarm from coming.
        entry.breach_s = -1 if well else max(entry.breach_s - 1, -1)
        entry.held_s = [max(held_s - 1, 0) for held_s in entry.held_s] if entry.breach_s >= 0 else []
        entry.well_s += well * seconds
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
        rule = self.limits.rule(kind)
        self.sources[kind] = breach.source
        entry.breach_s += 1
        entry.well_s = 0
        if breach.value is not None and breach.limit is not None:
            entry.extent = max(entry.extent, abs(breach.value - breach.limit))
        if (priority := self._priority_due(kind, rule, breach, entry)) is None:
            return
        if self.is_active(kind):
            before = self.alarms[self._open[kind]].priority
            if not (is_above(priority, before) or (priority is before and _is_graver(kind, rule, breach, entry))):
                return
            self._clear(kind, time_s)
            entry.repeats -= priority is not before  # it is the same breach
        # A pause or an event carries its whole length. Other breaches began some time before they were first seen.
        seen_s = 0 if kind in _TIMED_AT_ONCE else entry.breach_s
        onset_s = round(time_s - breach.lasted_s - seen_s, 3)
        found = (breach.value, breach.limit, breach.source, breach.trace)
        self._add(Alarm(kind, onset_s, time_s, None, *found, priority, breach.is_doubtful))
        entry.active_s, entry.told, entry.priority = 0, True, priority
        entry.repeats = max(entry.repeats + bool(rule.run_clear_s), 0)

    def _priority_due(self, kind: AlarmKind, rule: Rule, breach: Breach, entry: Episode) -> Priority | None:
        """That of the gravest level which has held for its time."""
        first, *graver = rule.levels
        due = first.priority if entry.breach_s >= first.after_s else None
        if len(entry.held_s) != len(graver):
            entry.held_s = [0] * len(graver)
        for at, level in enumerate(graver):
            holds = self._holds(kind, level, breach)
            # A value that wavers about the level must be past it for most of the time.
            entry.held_s[at] = entry.held_s[at] + 1 if holds else max(entry.held_s[at] - WAVERING, 0)
            quick_s = level.from_ecg_after_s if breach.is_from_ecg else None
            after_s = level.after_s if quick_s is None else quick_s
            entry.held_s[at] = min(entry.held_s[at], after_s + 1)
            if holds and entry.held_s[at] > after_s and (due is None or is_above(level.priority, due)):
                due = level.priority
        return Priority.HIGH if breach.is_ventricular else due

    def _holds(self, kind: AlarmKind, level: Level, breach: Breach) -> bool:
        if level.past is not None and breach.value is not None:
            side = LIMIT_OF[kind][1] if kind in LIMIT_OF else 1
            margin = max(side * (each - level.past) for each in (breach.value, breach.mean or breach.value))
            if margin < 0 or (margin == 0 and kind not in _TIMED_AT_ONCE):
                return False
        if (level.at_rest and not self.is_at_rest) or (level.if_sure and breach.is_doubtful):
            return False
        others = (other for group in VITAL_SIGNS if kind not in group for other in group)
        return not level.with_another or any(self.state.get(other, _CALM).breach_s >= 0 for other in others)

    def _add(self, alarm: Alarm) -> None:
        self._open[alarm.kind] = len(self.alarms)
        self.alarms.append(alarm)

    def _clear(self, kind: AlarmKind, time_s: float) -> None:
        index = self._open.pop(kind)
        self.alarms[index] = replace(self.alarms[index], cleared_s=time_s)
        self.state[kind].active_s = None


def _is_graver(kind: AlarmKind, rule: Rule, breach: Breach, entry: Episode) -> bool:
    """Whether a repeat within an active alarm is so much worse than those before that it needs an alarm of its own."""
    if entry.told or breach.value is None or breach.limit is None:
        return False
    has_levels = len(rule.levels) > 1  # which tell of a breach that lasts, and of most that are deeper
    if kind is AlarmKind.APNEA:
        longest_s = breach.limit + entry.worst
        return breach.value >= max(min(1.5 * longest_s, LONGEST_REPEAT_S), breach.limit + 20)
    further = 5.0 if kind in (AlarmKind.LOW_SPO2, AlarmKind.HIGH_SPO2) else 0.2 * breach.limit
    return entry.extent >= entry.worst + further * (1 + has_levels) or (entry.breach_s >= LASTING_S and not has_levels)
