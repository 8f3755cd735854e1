"""Which alarms the rules can raise from which channels. Light to import, so that the API can say what is watched."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from vitalward.bed.signs import CHANNELS as BED_CHANNELS
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.rules import VENTRICULAR_ALARMS
from vitalward.signals import SignalKind
from vitalward.vocabulary import AlarmKind, Metric


class Unwatched(StrEnum):
    """Why an alarm would not come. Where several hold, the first is given."""

    NO_SENSOR = "no_sensor"
    SWITCHED_OFF = "switched_off"
    KNOWN = "known"  # the patient is known to have it, so it is counted and raises no alert
    LIMIT_OUT_OF_RANGE = "limit_out_of_range"  # no value that the sensor can show is past it
    OUTSIDE_HOURS = "outside_hours"
    GATEWAY_REVOKED = "gateway_revoked"
    SERVER_NOT_WATCHING = "server_not_watching"
    NOT_STREAMING = "not_streaming"
    BED_EMPTY = "bed_empty"
    UNREADABLE = "unreadable"
    NO_READING_YET = "no_reading_yet"
    SILENCED = "silenced"


@dataclass(frozen=True, slots=True)
class WornChannel:
    name: str
    kind: SignalKind
    fault: Unwatched | None = None

    @property
    def is_of_bed(self) -> bool:
        return self.kind is SignalKind.MI and self.name.lower() in BED_CHANNELS


# The lowest and the highest value that each kind of signal can show. A rate derived from the ECG raises nothing.
MEASURABLE = {
    Metric.HEART_RATE: {
        **dict.fromkeys((SignalKind.ECG, SignalKind.PPG, SignalKind.RR_INTERVAL, SignalKind.HEART_RATE), (15, 250)),
        SignalKind.MI: (30, 240),
    },
    Metric.RESPIRATION_RATE: {
        **dict.fromkeys((SignalKind.AIRFLOW, SignalKind.EFFORT), (4, 80)),
        SignalKind.MI: (4, 45),  # a coil shows faster breaths only if they are far from the heart's rate
        SignalKind.RESPIRATION_RATE: (1, 150),
    },
    Metric.SPO2: {SignalKind.SPO2: (20, 100)},
}
RANGE_ALARMS = {
    AlarmKind.BRADYCARDIA: (Metric.HEART_RATE, "low"),
    AlarmKind.TACHYCARDIA: (Metric.HEART_RATE, "high"),
    AlarmKind.BRADYPNEA: (Metric.RESPIRATION_RATE, "low"),
    AlarmKind.TACHYPNEA: (Metric.RESPIRATION_RATE, "high"),
    AlarmKind.LOW_SPO2: (Metric.SPO2, "low"),
    AlarmKind.HIGH_SPO2: (Metric.SPO2, "high"),
}
# Only a waveform shows a pause. A device that reports 0 or goes silent may have lost contact.
PAUSE_ALARMS = {
    AlarmKind.ASYSTOLE: (Metric.HEART_RATE, (SignalKind.ECG, SignalKind.PPG, SignalKind.MI)),
    AlarmKind.APNEA: (Metric.RESPIRATION_RATE, (SignalKind.AIRFLOW, SignalKind.EFFORT, SignalKind.MI)),
}
SHAPE_ALARMS = PAUSE_ALARMS | {
    **dict.fromkeys(VENTRICULAR_ALARMS, (Metric.HEART_RATE, (SignalKind.ECG,))),
    AlarmKind.ATRIAL_FIBRILLATION: (Metric.HEART_RATE, (SignalKind.ECG, SignalKind.PPG, SignalKind.RR_INTERVAL)),
}
METRIC_OF = {kind: metric for kind, (metric, _) in (RANGE_ALARMS | SHAPE_ALARMS).items()}

_RANK = {reason: rank for rank, reason in enumerate((*Unwatched, None))}


def why_unwatched(kind: AlarmKind, limits: Limits, worn: Sequence[WornChannel]) -> Unwatched | None:
    """None if a breach would raise this alarm. Else what stands in the way of the sensor that comes nearest."""
    sensors, needed = _sensors_for(kind, worn)
    if len(sensors) < needed:
        return Unwatched.NO_SENSOR
    if kind is AlarmKind.ATRIAL_FIBRILLATION and limits.known_atrial_fibrillation:
        return Unwatched.KNOWN
    if kind is AlarmKind.BED_EXIT and not limits.bed_exit:
        return Unwatched.SWITCHED_OFF
    if kind in RANGE_ALARMS:
        metric, side = RANGE_ALARMS[kind]
        limit = getattr(limits, metric)[side == "high"]
        if limit is None:
            return Unwatched.SWITCHED_OFF
        sensors = [sensor for sensor in sensors if _can_pass(limit, side, *MEASURABLE[metric][sensor.kind])]
        if not sensors:
            return Unwatched.LIMIT_OUT_OF_RANGE
    return sorted((sensor.fault for sensor in sensors), key=_RANK.__getitem__)[-needed]


def _sensors_for(kind: AlarmKind, worn: Sequence[WornChannel]) -> tuple[list[WornChannel], int]:
    """The channels that bear on an alarm, and how many of them it takes."""
    if kind in RANGE_ALARMS:
        return [channel for channel in worn if channel.kind in MEASURABLE[METRIC_OF[kind]]], 1
    if kind in SHAPE_ALARMS:
        return [channel for channel in worn if channel.kind in SHAPE_ALARMS[kind][1]], 1
    if kind is AlarmKind.FALL:
        return [channel for channel in worn if channel.kind is SignalKind.ACCELERATION], 3
    if kind is AlarmKind.BED_EXIT:
        return [channel for channel in worn if channel.is_of_bed], len(BED_CHANNELS)
    if kind is AlarmKind.POOR_SIGNAL:
        return [channel for channel in worn if channel.kind is not SignalKind.OTHER], 1
    if kind in (AlarmKind.SIGNAL_LOST, AlarmKind.GATEWAY_OFFLINE, AlarmKind.CLOCK_SKEW, AlarmKind.ANALYSIS_STALLED):
        return list(worn), 1
    return [], 1  # a new kind promises nothing until it is named here


def _can_pass(limit: float, side: str, lowest: float, highest: float) -> bool:
    return limit > lowest if side == "low" else limit < highest
