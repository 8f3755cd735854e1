"""The metrics, reasons and kinds of alarm that every layer speaks in. Light to import, for the API's sake."""

from dataclasses import dataclass
from enum import StrEnum

from vitalward.signals import Samples, SignalKind

PIECE_S = 30  # beats and breaths are given out and stored for this long at a time


class Metric(StrEnum):
    HEART_RATE = "heart_rate"  # per minute, over the last 10 s
    RESPIRATION_RATE = "respiration_rate"  # per minute, over the last 30 s
    SPO2 = "spo2"  # percent
    PULSE_DELAY = "pulse_delay"  # ms from the induction pulse to the optical pulse
    SDNN = "sdnn"  # ms, over the last 5 minutes, as are the four below
    RMSSD = "rmssd"  # ms
    PNN50 = "pnn50"  # percent
    LF_POWER = "lf_power"  # ms squared
    HF_POWER = "hf_power"  # ms squared
    CARDIAC_OUTPUT = "cardiac_output_experimental"  # l/min. The name carries the warning into every export.


class Reason(StrEnum):
    """Why a window gave no value."""

    NOT_ENOUGH_DATA = "not_enough_data"
    MISSING_SAMPLES = "missing_samples"
    FLAT_SIGNAL = "flat_signal"
    ARTEFACT = "artefact"
    NO_BEATS = "no_beats"
    NO_BREATHS = "no_breaths"
    RATE_TOO_LOW = "sampling_rate_too_low"
    BED_EMPTY = "bed_empty"
    FIBRILLATION = "fibrillation"  # of the ventricles leaves no rate, and of the atria no variability to measure
    CALIBRATION_LAPSED = "calibration_lapsed"
    OUTSIDE_CALIBRATION = "outside_calibration"  # the beats are unlike any that were calibrated on


class AlarmKind(StrEnum):
    ASYSTOLE = "asystole"
    VENTRICULAR_FIBRILLATION = "ventricular_fibrillation"
    VENTRICULAR_TACHYCARDIA = "ventricular_tachycardia"
    ATRIAL_FIBRILLATION = "atrial_fibrillation"
    BRADYCARDIA = "bradycardia"
    TACHYCARDIA = "tachycardia"
    BRADYPNEA = "bradypnea"
    TACHYPNEA = "tachypnea"
    APNEA = "apnea"
    LOW_SPO2 = "low_spo2"
    HIGH_SPO2 = "high_spo2"
    FALL = "fall"
    BED_EXIT = "bed_exit"
    CALL_FOR_HELP = "call_for_help"
    NEWS2 = "news2"
    BASELINE_CHANGE = "baseline_change"
    MISSED_NIGHTS = "missed_nights"
    SIGNAL_LOST = "signal_lost"
    POOR_SIGNAL = "poor_signal"
    GATEWAY_OFFLINE = "gateway_offline"
    CLOCK_SKEW = "clock_skew"
    ANALYSIS_STALLED = "analysis_stalled"


class Priority(StrEnum):
    HIGH = "high"
    MEDIUM = "medium"
    LOW = "low"


class Preset(StrEnum):
    ACUTE = "acute"  # every breach of a limit is urgent
    HOME = "home"  # urgency rests on how deep and how long it is


class Cycle(StrEnum):
    BEAT = "beat"
    BREATH = "breath"


class BeatLabel(StrEnum):
    NORMAL = "normal"  # the patient's own, paced and bundle-branch beats too
    SUPRAVENTRICULAR = "supraventricular"
    VENTRICULAR = "ventricular"
    UNKNOWN = "unknown"


LABEL_OF_LETTER = {label[0]: label for label in BeatLabel}


class RhythmKind(StrEnum):
    VENTRICULAR_FIBRILLATION = "ventricular_fibrillation"  # or flutter
    VENTRICULAR_TACHYCARDIA = "ventricular_tachycardia"
    VENTRICULAR_RUN = "ventricular_run"  # three or more beats that are too few or too slow for a tachycardia
    ATRIAL_FIBRILLATION = "atrial_fibrillation"
    SUPRAVENTRICULAR_TACHYCARDIA = "supraventricular_tachycardia"  # only a clinician names it
    PAUSE = "pause"


@dataclass(frozen=True, slots=True)
class Rhythm:
    kind: RhythmKind
    start_s: float
    end_s: float
    source: str = ""
    rate: float | None = None  # per minute
    needs_ecg: bool = False  # it was seen in a pulse or in intervals, so an ECG must confirm it


@dataclass(frozen=True, slots=True)
class Piece:
    """The settled beats or breaths of one source in the `PIECE_S` before `end_s`, which is a multiple of that."""

    cycle: Cycle
    source: str
    kind: SignalKind
    end_s: int
    times_s: Samples  # they may stray up to a second outside the span
    quality: Samples  # for each, 0 to 1: how sure it is that this and the one before are true neighbours
    # Of an ECG only:
    labels: str = ""  # the first letter of each beat's label
    rhythms: tuple[Rhythm, ...] = ()  # the ventricular ones and the pauses
    atrial_odds: float | None = None  # the log odds that its waves show atrial fibrillation


@dataclass(frozen=True, slots=True)
class Vital:
    time_s: float  # the end of the window
    metric: Metric
    value: float | None
    quality: float  # 0 to 1
    source: str  # the channel that it came from; several are joined by "+"
    reason: Reason | None = None  # set exactly when there is no value


@dataclass(frozen=True, slots=True)
class FallTrace:
    """The acceleration around an impact. None is a missing sample."""

    start_s: float
    rate_hz: float
    axes_g: list[list[float | None]]  # three, as the sensor has them


@dataclass(frozen=True, slots=True)
class Alarm:
    kind: AlarmKind
    onset_s: float  # when the signal changed
    raised_s: float  # when that was certain enough to say
    cleared_s: float | None = None
    value: float | None = None  # what was measured when it was raised, in the unit of the limit
    limit: float | None = None
    source: str = ""
    trace: FallTrace | None = None  # of a fall, whose value is its peak in g
    priority: Priority = Priority.HIGH
    doubtful: bool = False  # a pause that a sensor which has come off would show too
