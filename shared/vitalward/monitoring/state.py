"""All that the monitor remembers beyond its windows. It is stored, and holds no absolute time.

A field that is renamed or changes its meaning needs a new VERSION, and a step in `load` from the one before.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ConfigDict, TypeAdapter, with_config

from vitalward.arrhythmia.usual_beat import UsualBeat
from vitalward.bed.memory import BedMemory
from vitalward.breathing.memory import BreathingMemory
from vitalward.heart.usual_contact import Contact
from vitalward.motion.results import Wearer
from vitalward.vocabulary import AlarmKind, Priority

VERSION = 1


@dataclass(slots=True)
class Episode:
    """One kind of alarm that is building up, is active, or has lately ended."""

    breach_s: int = -1  # since this breach was first seen
    well_s: int = 0
    active_s: int | None = None  # since its alarm was raised, while that lasts
    repeats: int = 0
    told: bool = False  # whether this breach has had an alarm of its own
    extent: float = 0.0  # how far past the limit it has gone
    worst: float = 0.0  # and how far those before it went
    priority: Priority | None = None  # of its latest alarm
    held_s: list[int] = field(default_factory=list)  # how many seconds each graver level has held


@dataclass(slots=True)
class MovementState:
    wearer: dict[str, Wearer] = field(default_factory=dict)  # by accelerometer
    since_fall_s: int | None = None  # while a second impact would be the same fall
    on_foot_s: int = 0
    winded_s: int = 0  # for which the pulse may still be high from being active
    bed: BedMemory = field(default_factory=BedMemory)


@with_config(ConfigDict(extra="forbid"))  # for the parts too
@dataclass(slots=True)
class MonitorState:
    episodes: dict[AlarmKind, Episode] = field(default_factory=dict)
    heights: dict[str, float] = field(default_factory=dict)  # of the last beats of each silent source
    contacts: dict[str, Contact] = field(default_factory=dict)  # of each lead and PPG, as it usually looks
    usual_beats: dict[str, UsualBeat] = field(default_factory=dict)  # of each lead
    pauses_s: dict[str, float] = field(default_factory=dict)  # of each lead that is about to reach the asystole limit
    off_s: dict[str, int] = field(default_factory=dict)  # how long each was silent beside a pulse
    breathing: BreathingMemory = field(default_factory=BreathingMemory)
    breath_pause_s: float = 0.0
    since_apnea_s: int | None = None  # while the breathing rate's window holds it
    slow_in_bed_s: int = 0  # by any coil, in a bed or not
    is_clear: bool = False  # no limit can be reached within the next second
    movement: MovementState = field(default_factory=MovementState)

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "MonitorState":
        """Raises ValueError for anything that it does not know, which would otherwise reset an alarm unnoticed."""
        fields = dict(saved)
        fields.pop("resting", None)  # released states have it, and no alarm rests on it
        if (version := fields.pop("version", 1)) != VERSION:
            raise ValueError(f"the monitor's state has version {version}, and this release reads {VERSION}: upgrade it")
        return _SCHEMA.validate_python(fields)

    def saved(self) -> dict[str, Any]:
        """Plain JSON values."""
        return {"version": VERSION, **_SCHEMA.dump_python(self, mode="json", exclude_defaults=True)}


_SCHEMA = TypeAdapter(MonitorState)
