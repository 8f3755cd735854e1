"""Which sensors need no look in the second between two reports, because no alarm of theirs is near.

This halves the cost of a patient who is well. At the least doubt a sensor is read every second.
"""

from vitalward.heart.reading import RECENT_S, PulseReading
from vitalward.monitoring.conditions import Conditions
from vitalward.monitoring.limits import Limits, Range
from vitalward.monitoring.observation import Observation
from vitalward.signals import SignalKind
from vitalward.vocabulary import AlarmKind, Reason

HEART_KINDS = (SignalKind.ECG, SignalKind.PPG, SignalKind.RR_INTERVAL, SignalKind.HEART_RATE)
BREATHING_KINDS = (SignalKind.EFFORT, SignalKind.AIRFLOW, SignalKind.RESPIRATION_RATE)
HEART_ALARMS = (AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA, AlarmKind.TACHYCARDIA, AlarmKind.POOR_SIGNAL)
BREATHING_ALARMS = (AlarmKind.APNEA, AlarmKind.BRADYPNEA, AlarmKind.TACHYPNEA, AlarmKind.POOR_SIGNAL)
HEART_MARGIN = 0.15  # of a limit; the last few beats take more than a second to move their mean this far
BREATHING_MARGIN = 0.1
SHORT_PAUSE_S = 5.0  # half the lowest apnea limit


def kinds_at_rest(seen: Observation, conditions: Conditions) -> list[SignalKind]:
    """The kinds of signal that the next second can do without, now that `seen` has been judged."""
    if any(signal.kind is SignalKind.MI for signal in seen.signals):  # a coil speaks for heart, breathing and bed
        return []
    limits, on_mind = conditions.limits, conditions.episodes.state.keys()
    resting: list[SignalKind] = []
    heart_is_calm = not conditions.state.heights and all(_beats_calmly(reading, limits) for reading in seen.pulses)
    if heart_is_calm and on_mind.isdisjoint(HEART_ALARMS):
        resting += HEART_KINDS
    if _breathes_calmly(seen, limits) and on_mind.isdisjoint(BREATHING_ALARMS):
        resting += BREATHING_KINDS
    return [kind for kind in resting if any(signal.kind == kind for signal in seen.signals)]


def was_uneventful(seen: Observation, limits: Limits, length_s: float) -> bool:
    """Whether no alarm can have come and gone in the last seconds, which were not looked at one by one."""
    for reading in seen.pulses:
        if reading.train is None or not _beats_calmly(reading, limits):
            return False
        first = max(int(reading.train.times_s.searchsorted(-length_s - RECENT_S)), 1)
        intervals_s = reading.train.times_s[first:] - reading.train.times_s[first - 1 : -1]
        extremes = (60 / intervals_s.min(), 60 / intervals_s.max())
        if intervals_s.max() >= limits.asystole_s or not all(_well_within(r, limits.heart_rate, 0) for r in extremes):
            return False
    return seen.breathing is None or (_breathes_calmly(seen, limits) and SHORT_PAUSE_S + length_s < limits.apnea_s)


def _beats_calmly(reading: PulseReading, limits: Limits) -> bool:
    if reading.pause_s or reading.kind is SignalKind.HEART_RATE:  # a device's own number can jump past a limit at once
        return False
    if not reading.recent_rates or reading.reason not in (None, Reason.NOT_ENOUGH_DATA):
        return False
    in_range = all(_well_within(rate, limits.heart_rate, HEART_MARGIN) for rate in reading.recent_rates)
    return in_range and reading.beat_age_s + 1 < min(limits.asystole_s, 2.5)


def _breathes_calmly(seen: Observation, limits: Limits) -> bool:
    reading = seen.breathing
    if reading is None or (reading.pause_s or 0) >= SHORT_PAUSE_S:
        return False
    if reading.rate is None or reading.pause_s is None:
        return reading.reason is Reason.NOT_ENOUGH_DATA  # just put on
    return _well_within(reading.rate, limits.respiration_rate, BREATHING_MARGIN)


def _well_within(rate: float, limits: Range, margin: float) -> bool:
    low, high = limits
    return (low is None or rate >= low * (1 + margin)) and (high is None or rate <= high * (1 - margin))
