"""What a caller keeps from one call of the monitor to the next, so that no sample is analysed twice. Only a cache."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from vitalward.breathing.reading import NO_RATE_AFTER_S
from vitalward.breathing.results import BreathingReading
from vitalward.coils.pulse import CoilPulse
from vitalward.heart.in_motion import MovingPulse
from vitalward.heart.stage import SETTLES_EVERY_S, BeatStage
from vitalward.pieces import SETTLED_AFTER_S
from vitalward.vocabulary import Piece

Reading = TypeVar("Reading", BreathingReading, CoilPulse, MovingPulse)


class WindowStage(Generic[Reading]):
    """A function of a window of samples. It is read at even seconds, and in between only to time an alarm."""

    def __init__(self, pause_s: float) -> None:
        self._held: Reading | None = None
        self._pause_s, self._at_s = pause_s, -math.inf

    def read(
        self, read_at: Callable[[float], Reading | None], time_s: float, *, is_urgent: bool = False
    ) -> Reading | None:
        even_s = time_s - time_s % SETTLES_EVERY_S
        if even_s == time_s or even_s != self._at_s:
            self._held, self._at_s = read_at(even_s), even_s
        if even_s < time_s and (is_urgent or (self._held and (self._held.pause_s or 0) >= self._pause_s)):
            return read_at(time_s)
        return self._held


@dataclass(slots=True)
class Stages:
    beats: dict[str, BeatStage] = field(default_factory=lambda: defaultdict(BeatStage))  # by channel
    pieces: list[Piece] = field(default_factory=list)  # the beats of the last five minutes, in time order
    pieces_after_s: int = SETTLED_AFTER_S  # for those that are read as windows
    # Each pause is a second short of the lowest limit that can be set for it.
    coils: WindowStage[CoilPulse] = field(default_factory=lambda: WindowStage(1.0))
    moving: WindowStage[MovingPulse] = field(default_factory=lambda: WindowStage(math.inf))
    breathing: WindowStage[BreathingReading] = field(default_factory=lambda: WindowStage(NO_RATE_AFTER_S - 1))
