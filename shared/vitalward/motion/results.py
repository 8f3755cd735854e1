"""What is reported about movement. Light to import, because the API describes these values without computing any."""

from dataclasses import dataclass
from enum import StrEnum

WINDOW_S = 10


class Activity(StrEnum):
    LYING = "lying"
    SITTING = "sitting"
    STANDING = "standing"
    STILL = "still"  # in a posture that is not known
    SLOW_WALKING = "slow_walking"
    FAST_WALKING = "fast_walking"
    JOGGING = "jogging"
    UNKNOWN = "unknown"


ON_FOOT = (Activity.SLOW_WALKING, Activity.FAST_WALKING, Activity.JOGGING)


class ActivitySensor(StrEnum):
    ACCELEROMETER = "accelerometer"
    COILS = "coils"


@dataclass(frozen=True, slots=True)
class ActivityWindow:
    time_s: float  # the end of the window, a multiple of WINDOW_S
    activity: Activity
    level_g: float | None  # mean amplitude deviation of the acceleration; None from coils, or with too few samples
    quality: float  # 0 to 1
    source: str  # the channels, joined by "+"
    sensor: ActivitySensor = ActivitySensor.ACCELEROMETER


@dataclass(slots=True)
class Wearer:
    """What is known of how one accelerometer is worn."""

    upright: list[float] | None = None  # what it reads while the patient stands
    stance: Activity | None = None
    stance_s: int = 0
    unread_s: int = 0


class Presence(StrEnum):
    IN_BED = "in_bed"
    EMPTY = "empty"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class BedWindow:
    time_s: float  # the end of the window, a multiple of WINDOW_S
    presence: Presence  # at that moment
    in_bed_s: int
    moving_s: int
    position_changes: int
