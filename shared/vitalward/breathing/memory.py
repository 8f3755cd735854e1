"""What a patient's breathing usually looks like. In one minute alone, a sigh or a turn can pass for the usual."""

from collections.abc import Collection
from dataclasses import dataclass, field

from vitalward.breathing.results import BreathingReading, Usual

# For each reading. Too deep a memory gives false pauses, so it sinks quickly and rises slowly.
SINKING, RISING = 0.85, 1.02
PAUSE_S = 10.0
FORGOTTEN_AFTER = 30  # readings that show neither breaths nor a pause: the sensor is off, or has been moved
REVERSED_AFTER = 15  # readings in which belts are opposed, with no pause before them


@dataclass(slots=True)
class BreathingMemory:
    usual: dict[str, Usual] = field(default_factory=dict)  # by channel
    is_reversed: bool = False  # one of two belts is wired the wrong way round
    opposed: int = 0
    is_pausing: bool = False
    unread: int = 0

    def learn(self, reading: BreathingReading | None, worn: Collection[str]) -> None:
        if reading is None:
            self.usual, self.is_pausing = {}, False
            return
        if reading.pause_s is not None:
            self.is_pausing = reading.pause_s >= PAUSE_S
        elif not reading.continues_pause:
            self.is_pausing = False
        self.unread = 0 if self.is_pausing or reading.pause_s is not None else self.unread + 1
        if self.unread == FORGOTTEN_AFTER:
            self.usual, self.unread = {}, 0
        self.usual = {name: own for name, own in self.usual.items() if name in worn}
        for name, now in reading.shown.items() if not self.is_pausing else ():
            depth = self.usual.get(name, now).depth
            self.usual[name] = Usual(min(max(now.depth, SINKING * depth), RISING * depth), now.level, now.rate)
        self.opposed = self.opposed + 1 if reading.is_opposed and not self.is_pausing else 0
        if self.opposed == REVERSED_AFTER:
            self.is_reversed, self.opposed, self.usual = not self.is_reversed, 0, {}
