"""The episodes that a simulation is scripted with."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from vitalward.signals import Samples


class EpisodeKind(StrEnum):
    HEART_RATE = "heart_rate"
    RESPIRATION_RATE = "respiration_rate"
    ASYSTOLE = "asystole"
    ATRIAL_FIBRILLATION = "atrial_fibrillation"
    VENTRICULAR_ECTOPY = "ventricular_ectopy"  # every fourth beat comes early, from the ventricles
    VENTRICULAR_TACHYCARDIA = "ventricular_tachycardia"
    VENTRICULAR_FIBRILLATION = "ventricular_fibrillation"
    APNEA = "apnea"  # central: no effort
    OBSTRUCTIVE_APNEA = "obstructive_apnea"  # thorax and abdomen move against each other
    LEAD_OFF = "lead_off"  # the sensor is off the body; a chair or bed is empty
    DROPOUT = "dropout"  # samples are missing
    MOTION = "motion"
    SPO2 = "spo2"  # an oximeter shows this saturation
    STROKE_VOLUME = "stroke_volume"  # each beat ejects this many ml, which only the shirt shows
    LYING = "lying"
    SITTING = "sitting"
    STANDING = "standing"
    SLOW_WALKING = "slow_walking"
    FAST_WALKING = "fast_walking"
    JOGGING = "jogging"
    FALL = "fall"  # the impact is at the start, and the patient lies there until the end
    BED_EXIT = "bed_exit"  # the bed is empty; getting out comes just before, and getting in just after
    TURN_OVER = "turn_over"  # in bed, into a position that lasts


RATE_RANGES = {EpisodeKind.HEART_RATE: (10.0, 300.0), EpisodeKind.RESPIRATION_RATE: (2.0, 80.0)}  # per minute
USUAL_RATES = {EpisodeKind.ATRIAL_FIBRILLATION: 95.0, EpisodeKind.VENTRICULAR_TACHYCARDIA: 180.0}


def check_rate(kind: EpisodeKind, rate: float | None) -> None:
    lowest, highest = RATE_RANGES[kind]
    if rate is None or not lowest <= rate <= highest:
        stop = EpisodeKind.ASYSTOLE if kind is EpisodeKind.HEART_RATE else EpisodeKind.APNEA
        raise ValueError(f"{kind} must be {lowest:g} to {highest:g} a minute, not {rate}: for none, script {stop}")


@dataclass(frozen=True, init=False)
class Episode:
    """Something that happens from `start_s` up to `end_s`.

    `value` is the new rate per minute, the saturation, a fall's impact in g, or the strength of motion or of a turn.
    `channels` narrows lead off, dropout and motion to some of the device's channels.
    """

    kind: EpisodeKind
    start_s: float
    end_s: float
    value: float | None
    channels: tuple[str, ...]

    def __init__(
        self,
        kind: EpisodeKind | str,
        start_s: float,
        end_s: float = math.inf,
        value: float | None = None,
        channels: Iterable[str] = (),
    ) -> None:
        try:
            kind = EpisodeKind(kind)
        except ValueError:
            raise ValueError(f"{kind!r} is not an episode kind: use one of {', '.join(EpisodeKind)}") from None
        if not 0 <= start_s < end_s:
            raise ValueError(f"{kind} must start at 0 s or later and end after that, not {start_s} s to {end_s} s")
        if kind in RATE_RANGES:
            check_rate(kind, value)
        if kind in USUAL_RATES:
            check_rate(EpisodeKind.HEART_RATE, value := USUAL_RATES[kind] if value is None else value)
        if kind is EpisodeKind.SPO2 and not (value is not None and 20 <= value <= 100):
            raise ValueError(f"spo2 must be 20 to 100 percent, not {value}")
        if kind is EpisodeKind.STROKE_VOLUME and not (value is not None and 20 <= value <= 160):
            raise ValueError(f"stroke_volume must be 20 to 160 ml, not {value}")
        self.__dict__.update(kind=kind, start_s=start_s, end_s=end_s, value=value, channels=tuple(channels))

    def span(self, times_s: Samples) -> slice:
        """The part of the ascending `times_s` that this episode covers."""
        return slice(*np.searchsorted(times_s, (self.start_s, self.end_s)))


def during(episodes: Iterable[Episode], kind: EpisodeKind, times_s: Samples) -> NDArray[np.bool_]:
    """Which of the ascending `times_s` lie in an episode of this kind."""
    inside = np.zeros(len(times_s), dtype=bool)
    for episode in episodes:
        if episode.kind is kind:
            inside[episode.span(times_s)] = True
    return inside
