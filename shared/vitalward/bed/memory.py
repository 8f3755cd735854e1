"""What is remembered of a bed from second to second. Sizes are in units of each channel's noise."""

from dataclasses import dataclass, field

from vitalward.bed.signs import Pair
from vitalward.motion.results import Presence


@dataclass(slots=True)
class BedMemory:
    presence: Presence = Presence.UNKNOWN
    since_s: int | None = None  # the bed was last empty; this and the next for a minute at most
    calm_s: int | None = None
    unread_s: int = 0
    tally: tuple[int, int, int] = (0, 0, 0)  # of this window: seconds in bed, seconds moving, and turns

    # The patient, once one has been found, and the empty bed, once it has been seen.
    scale: Pair = field(default_factory=list)
    level: Pair = field(default_factory=list)
    depth: float = 0.0
    pulse: float = 0.0
    is_high_passed: bool = False  # any level fades to 0, so only the jolt of leaving is seen
    jolt: float = 0.0  # the largest shift since the patient was last seen at rest
    may_turn: bool = False
    agreement: float = 0.0
    empty_level: Pair = field(default_factory=list)
    rest: Pair = field(default_factory=list)

    # How many times in a row each sign of a change has held.
    faint_s: int = 0
    unproven_s: int = 0
    elsewhere_s: int = 0
    stirred_s: int = 0
    back_s: int = 0
    quiet_s: int = 0
    alive_looks: int = 0

    def forget_counts(self) -> None:
        self.faint_s = self.unproven_s = self.elsewhere_s = self.stirred_s = 0
        self.back_s = self.quiet_s = self.alive_looks = 0
