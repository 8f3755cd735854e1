"""What the breathing analysis reports. Light to import: no SciPy and no Numba."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from vitalward.vocabulary import Reason


@dataclass(frozen=True, slots=True)
class Usual:
    """How one channel shows a patient's breathing."""

    depth: float
    level: float
    rate: float


@dataclass(frozen=True, slots=True)
class BreathingReading:
    """Breathing at one moment, from at most the minute before it."""

    source: str
    rate: float | None = None  # per minute, over the last 30 s
    quality: float = 0.0  # 0 to 1
    reason: Reason | None = None  # set exactly when there is no rate
    pause_s: float | None = None  # since the last breath ended; None where the sensors cannot tell
    # The sensors work, yet nothing in the whole minute proves a breath. That starts no pause, since a slack or
    # reversed belt looks the same, but a pause that was already under way has outlasted the window and goes on.
    continues_pause: bool = False
    shown: Mapping[str, Usual] = field(default_factory=dict)  # by each channel that has convincing breaths just now
    is_heartbeat_alone: bool = False  # no breath was ever seen, but the sensor is on a living patient
    is_opposed: bool = False  # two belts have moved against each other for the whole minute


class BreathingEventKind(StrEnum):
    OBSTRUCTIVE_APNEA = "obstructive_apnea"
    CENTRAL_APNEA = "central_apnea"
    MIXED_APNEA = "mixed_apnea"
    APNEA = "apnea"  # the sensors cannot tell which kind
    HYPOPNEA = "hypopnea"


@dataclass(frozen=True, slots=True)
class BreathingEvent:
    kind: BreathingEventKind
    start_s: float
    end_s: float
    drop: float | None = field(default=None, compare=False)  # of the desaturation that follows it, in points


@dataclass(frozen=True, slots=True)
class Desaturation:
    start_s: float
    lowest_s: float
    drop: float  # percentage points


@dataclass(frozen=True, slots=True)
class OxygenSummary:
    """The values are None when nothing was readable. Hours are hours of readable SpO2."""

    readable_s: float
    desaturations: list[Desaturation]  # of 3 points or more
    desaturations_3_per_hour: float | None
    desaturations_4_per_hour: float | None
    below_90_s: float | None
    lowest: float | None
    mean: float | None
