"""A scored night, as plain values. Light to import: the API describes and reports nights without scoring any."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import groupby
from typing import Any, Self, TypeVar

from vitalward.breathing.results import BreathingEvent, BreathingEventKind, Desaturation

EPOCH_S = 30
EPOCH_MIN = EPOCH_S / 60
MIN_READABLE_MIN = 60  # for stages, and for any figure that is given by the hour
COUNTED_FROM = 0.4  # the probability from which a minute counts for the apnea index; from 0.5, the index errs low

Value = TypeVar("Value")


class SleepStage(StrEnum):
    WAKE = "wake"
    LIGHT = "light"
    DEEP = "deep"
    REM = "rem"
    UNSCORED = "unscored"


class Unscorable(StrEnum):
    TOO_SHORT = "too_short"
    TOO_LONG = "too_long"
    NO_SUITABLE_SIGNAL = "no_suitable_signal"
    FLAT_SIGNAL = "flat_signal"
    BED_EMPTY = "bed_empty"
    UNREADABLE = "unreadable"
    IRREGULAR_RHYTHM = "irregular_rhythm"
    FIXED_RHYTHM = "fixed_rhythm"


class IndexBasis(StrEnum):
    """What the apnea index was estimated from."""

    BREATHING = "breathing"
    HEARTBEATS = "heartbeats"
    OXYGEN = "oxygen"
    HEARTBEATS_AND_OXYGEN = "heartbeats_and_oxygen"


class Severity(StrEnum):
    NONE = "none"  # under 5 events an hour
    MILD = "mild"  # under 15
    MODERATE = "moderate"  # under 30
    SEVERE = "severe"


@dataclass(frozen=True)
class NightSummary:
    """A value is None where the sensors or the data do not support it."""

    scorable: bool  # whether there are sleep stages, an apnea index or both
    model_version: str
    time_in_bed_min: float  # from the first sample to the last, less the time that a bed sensor found empty
    readable_percent: float  # of the time in bed, by the best of heartbeats, breathing and oxygen
    reason: Unscorable | None = None  # set exactly when the night is not scorable
    explanation: str | None = None  # the reason, in a sentence
    notes: list[str] = field(default_factory=list)  # what limits this night's figures

    out_of_bed_min: float | None = None  # between first getting in and last getting up; from a bed sensor, as are:
    bed_exits: int | None = None  # that the sleeper came back from
    position_changes: int | None = None

    stage_minutes: dict[SleepStage, float] | None = None
    time_asleep_min: float | None = None
    sleep_efficiency_percent: float | None = None  # of the time that could be staged
    sleep_latency_min: float | None = None  # to the first ten minutes that hold at most two of wake
    wake_after_onset_min: float | None = None

    apnea_index_estimate: float | None = None  # apneas and hypopneas an hour; not a polysomnographic AHI
    apnea_index_basis: IndexBasis | None = None
    apnea_severity_estimate: Severity | None = None
    apnea_minutes_per_hour: float | None = None  # from heartbeats, oxygen or both
    event_counts: dict[BreathingEventKind, int] | None = None  # from breathing sensors

    desaturations_3_per_hour: float | None = None
    desaturations_4_per_hour: float | None = None
    spo2_below_90_min: float | None = None
    spo2_mean_percent: float | None = None
    spo2_lowest_percent: float | None = None

    heart_rate_mean_bpm: float | None = None
    heart_rate_lowest_bpm: float | None = None  # over 30 s, as is the highest
    heart_rate_highest_bpm: float | None = None
    sdnn_ms: float | None = None  # the median over the night's five-minute windows, as is RMSSD
    rmssd_ms: float | None = None
    respiration_rate_median: float | None = None  # per minute

    stage_confidence_percent: float | None = None  # of the epochs, which the model expects to have right
    apnea_index_low: float | None = None  # the true index lies between these in nine nights of ten
    apnea_index_high: float | None = None
    apnea_index_4_percent: float | None = None  # counts only the hypopneas with a desaturation of 4 points
    hypoxic_burden: float | None = None  # in points of SpO2 times minutes, for each hour
    cheyne_stokes_percent: float | None = None  # of the time with readable breathing


@dataclass(frozen=True)
class NightScore:
    """All that a report shows. Each series starts at time 0, and None in it marks what could not be read."""

    summary: NightSummary
    stages: list[SleepStage] = field(default_factory=list)  # for each 30 s
    apnea_minutes: list[float | None] = field(default_factory=list)  # for each minute, from heartbeats and oxygen
    events: list[BreathingEvent] = field(default_factory=list)
    breathing_readable: list[bool] = field(default_factory=list)  # for each 30 s
    desaturations: list[Desaturation] = field(default_factory=list)
    heart_rate_bpm: list[float | None] = field(default_factory=list)  # the mean of each 30 s
    spo2_lowest_percent: list[float | None] = field(default_factory=list)  # in each 30 s, as is the highest
    spo2_highest_percent: list[float | None] = field(default_factory=list)
    channels: list[str] = field(default_factory=list)  # those that the scoring looked at

    def later_by(self, lead_s: float) -> Self:
        """The same night, with time 0 so much earlier. A series moves by the nearest whole number of its steps."""

        def padded(series: list[Any], blank: object = None, step_s: int = EPOCH_S) -> list[Any]:
            return series and [blank] * round(lead_s / step_s) + series

        return replace(
            self,
            stages=padded(self.stages, SleepStage.UNSCORED),
            apnea_minutes=padded(self.apnea_minutes, step_s=60),
            events=[replace(e, start_s=e.start_s + lead_s, end_s=e.end_s + lead_s) for e in self.events],
            breathing_readable=padded(self.breathing_readable, False),
            desaturations=[Desaturation(d.start_s + lead_s, d.lowest_s + lead_s, d.drop) for d in self.desaturations],
            heart_rate_bpm=padded(self.heart_rate_bpm),
            spo2_lowest_percent=padded(self.spo2_lowest_percent),
            spo2_highest_percent=padded(self.spo2_highest_percent),
        )


def runs_of(series: Iterable[Value]) -> Iterator[tuple[Value, int, int]]:
    """Each stretch of equal values, with its first index and the one after its last."""
    first = 0
    for value, members in groupby(series):
        end = first + len(list(members))
        yield value, first, end
        first = end
