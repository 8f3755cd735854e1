"""The alarm rules: which limits an observation breaches."""

import math

import numpy as np

from vitalward.heart.devices import LONGEST_WAIT_S
from vitalward.heart.reading import RECENT_INTERVALS, SILENCE_S, PulseReading
from vitalward.heart.rhythm import DETECTORS
from vitalward.monitoring.episodes import Breach, Episodes
from vitalward.monitoring.limits import Limits, Range
from vitalward.monitoring.movement import Moves
from vitalward.monitoring.observation import Observation
from vitalward.monitoring.reception import Reception
from vitalward.monitoring.rules import GOES_ON_S, VENTRICULAR_ALARMS
from vitalward.monitoring.state import Episode, MonitorState
from vitalward.motion.results import Presence
from vitalward.pieces import TRUSTED
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import PIECE_S, AlarmKind, Reason, Rhythm, RhythmKind

PULSE_LAG_S = 1.0  # a beat may reach another sensor this much later
SURELY_OFF_S = 15  # a pulse elsewhere must last this long to settle it, since devices show a rate after an arrest
LATE_WITNESS_S = 1.5  # past the asystole limit; lets an oximeter that sends every 5 s speak for a lead that is off
SLOW_COIL_S = 2  # after a change of rate, a multiple of both intervals repeats best for a moment
GLIMPSED_BELOW = 31  # a coil may show a rate this near the end of its range for only a second, and so may movement
SLOW_IN_BED_S = 4  # a bed's pulse is so faint that a breath's harmonic can pass for it for a few seconds
CLEAR_BY = 0.15  # of a limit; the last few beats take more than a second to move their mean this far
HEART_MARGIN = 0.03  # of the limit; a rate must come back by this much to end its alarm
BREATHING_MARGIN = 0.05
CARRIED_FROM_S = 20.0  # a pause this long is counted on, as it can outlast the minute that a reading sees
AFTER_APNEA_S = 30  # for as long as its window holds an apnea, the breathing rate tells nothing new
# How long a channel may go without a sample. Devices report their own values only now and then.
PATIENCE_S = {
    **dict.fromkeys((SignalKind.ECG, SignalKind.PPG, SignalKind.EFFORT, SignalKind.AIRFLOW, SignalKind.MI), 1.0),
    **dict.fromkeys(
        (SignalKind.RR_INTERVAL, SignalKind.HEART_RATE, SignalKind.RESPIRATION_RATE, SignalKind.SPO2), 10.0
    ),
    SignalKind.ACCELERATION: 2.0,
}

_OF_PULSE = (AlarmKind.BRADYCARDIA, AlarmKind.TACHYCARDIA)
_JUDGED_APART = (AlarmKind.FALL, AlarmKind.BED_EXIT, AlarmKind.ATRIAL_FIBRILLATION)
_OF_OXYGEN = (AlarmKind.LOW_SPO2, AlarmKind.HIGH_SPO2)
_OF_BREATHING = (AlarmKind.APNEA, AlarmKind.BRADYPNEA, AlarmKind.TACHYPNEA)


class Conditions:
    """Judges one observation after another, and moves `state` on."""

    def __init__(self, limits: Limits, state: MonitorState, from_s: int, reception: Reception) -> None:
        self.state, self._reception = state, reception
        self.episodes = Episodes(state.episodes, from_s, limits)

    @property
    def limits(self) -> Limits:
        return self.episodes.limits

    def judge(self, seen: Observation, moves: Moves) -> None:
        self.episodes.is_at_rest, self.episodes.are_all_well = not moves.is_active, True
        self._finish_pauses(seen.pulses)
        self._excuse_silences(seen.pulses)
        self._judge_asystole(seen)
        self._judge_ventricles(seen)
        self._judge_heart_rate(seen, moves)
        self._judge_breathing(seen)
        self._judge_oxygen(seen)
        self._judge_moves(seen.time_s, moves)
        self._end_for_an_empty_bed(seen, moves)
        self._judge_sensors(seen, moves)
        self.state.is_clear = self._is_clear(seen)

    def pass_over(self, time_s: float, moves: Moves) -> None:
        """The second after a clear one, in which all is still well unless the patient falls or gets up."""
        self.state.is_clear = False
        self._judge_moves(time_s, moves)
        for kind in [kind for kind in self.state.episodes if kind not in _JUDGED_APART]:
            self.episodes.step(kind, time_s, None, well=True)

    def judge_atria(self, time_s: float, found: Rhythm | None) -> None:
        """As each half minute settles."""
        if self.limits.known_atrial_fibrillation:
            return self.episodes.end(AlarmKind.ATRIAL_FIBRILLATION, time_s)
        breach = None
        if found:
            breach = Breach(found.rate, None, found.source, time_s - found.start_s, is_doubtful=found.needs_ecg)
        self.episodes.step(AlarmKind.ATRIAL_FIBRILLATION, time_s, breach, well=True, seconds=PIECE_S)

    def _is_clear(self, seen: Observation) -> bool:
        low, high = self.limits.heart_rate
        for pulse in seen.pulses:
            slowest, fastest = pulse.recent_rates or (math.nan, math.nan)
            is_inside = slowest >= (low or 0) * (1 + CLEAR_BY) and fastest <= (high or math.inf) * (1 - CLEAR_BY)
            if not is_inside or pulse.kind is SignalKind.HEART_RATE or pulse.pause_s or pulse.beat_age_s >= SILENCE_S:
                return False  # a device's own number can jump past a limit at once, as an oximeter's can
        state, is_well = self.state, self.episodes.are_all_well
        is_breathing = state.breath_pause_s < min(self.limits.apnea_s, CARRIED_FROM_S) / 2
        is_breathing = is_breathing and state.since_apnea_s is None
        return is_well and is_breathing and seen.spo2 is None and self.limits.asystole_s > SILENCE_S + 1

    def _judge_moves(self, time_s: float, moves: Moves) -> None:
        self.episodes.step(AlarmKind.FALL, time_s, moves.fall, well=True)
        watched = self.limits.bed_exit
        back = moves.presence is Presence.IN_BED or not watched
        self.episodes.step(AlarmKind.BED_EXIT, time_s, moves.bed_exit if watched else None, well=back)

    def _end_for_an_empty_bed(self, seen: Observation, moves: Moves) -> None:
        if moves.presence is Presence.EMPTY:
            # No sensor is left to end these. An asystole stays: that patient did not get up unaided.
            for kind in (*(() if seen.pulses else _OF_PULSE), *(() if seen.breathing else _OF_BREATHING)):
                self.episodes.end(kind, seen.time_s)

    def _finish_pauses(self, pulses: list[PulseReading]) -> None:
        """One that passed the limit and ended between two seconds counts all the same."""
        limit_s, leads = self.limits.asystole_s, [reading for reading in pulses if reading.kind is SignalKind.ECG]
        for lead in (lead for lead in leads if lead.source in self.state.pauses_s):
            if (whole_s := round(self.state.pauses_s[lead.source] + 1 - lead.beat_age_s, 3)) >= limit_s:
                lead.pause_s, lead.beat_age_s, lead.recent_rates = whole_s, whole_s, None
        self.state.pauses_s = {lead.source: lead.pause_s for lead in leads if limit_s - 1 < lead.pause_s < limit_s}

    def _excuse_silences(self, pulses: list[PulseReading]) -> None:
        off_s = {}
        for reading in (reading for reading in pulses if reading.may_be_silent):
            name = reading.source
            newest_s = min(reading.pause_s - PULSE_LAG_S, self._patience_s(reading))
            if reading.pause_s >= self.limits.asystole_s and self._witness_age_s(reading, pulses) < newest_s:
                off_s[name] = min(self.state.off_s.get(name, 0) + 1, SURELY_OFF_S)
            elif name in self.state.off_s:
                # Its excuse lapses with the pulse elsewhere, unless that has lasted.
                off_s[name] = SURELY_OFF_S if self.state.off_s[name] == SURELY_OFF_S else 0
        self.state.off_s = off_s

    def _witness_age_s(self, silent: PulseReading, pulses: list[PulseReading]) -> float:
        """How long ago another source showed a beat, if its newest samples have one within this silence."""
        newest_s, lag_s = min(silent.pause_s - PULSE_LAG_S, self.limits.asystole_s), self._reception.lag_s
        ages_s = (r.beat_age_s + lag_s(r.source) - lag_s(silent.source) for r in pulses if r.beat_age_s < newest_s)
        return min(ages_s, default=math.inf)

    def _patience_s(self, silent: PulseReading) -> float:
        """How old a beat elsewhere may be, and still excuse it. A silent ECG cannot wait for a sensor far behind."""
        return self.limits.asystole_s + LATE_WITNESS_S if silent.kind is SignalKind.ECG else math.inf

    def _judge_asystole(self, seen: Observation) -> None:
        limit_s, contacts = self.limits.asystole_s, self.state.contacts
        silent = [r for r in seen.pulses if r.pause_s >= limit_s and not self.state.off_s.get(r.source)]
        # A sensor that is behind and still beats has yet to show what the heart did in this silence.
        silent = [
            r
            for r in silent
            if max(self._witness_age_s(r, seen.pulses), r.pause_s - PULSE_LAG_S) >= self._patience_s(r)
        ]
        if any(reading.reason is Reason.NOT_ENOUGH_DATA for reading in seen.pulses):
            # Sensors just put on: one that has never shown a beat waits for the others to speak.
            silent = [reading for reading in silent if reading.source in self.state.heights]
        if any(r.kind is SignalKind.ECG and not (r.is_off or r.pause_s >= SILENCE_S) for r in seen.pulses):
            # A lead that was moved may have settled where it sees nothing, so it does not speak against another.
            silent = [r for r in silent if not (r.source in contacts and contacts[r.source].is_unseated)]
        first = min(silent, key=lambda reading: reading.pause_s, default=None)
        is_doubtful = all(map(self._may_be_off, silent))
        breach = Breach(first.pause_s, limit_s, first.source, first.pause_s, is_doubtful=is_doubtful) if first else None
        # Beats that come late may be from before it. A lead's count once they are later than the alarm.
        lags_s = [self._reception.lag_s(reading.source) for reading in seen.pulses]
        lasted_s = self.state.episodes.get(AlarmKind.ASYSTOLE, Episode()).active_s or 0
        beating = any(
            reading.recent_rates and lag_s - min(lags_s) < max(limit_s, lasted_s * (reading.kind is SignalKind.ECG))
            for reading, lag_s in zip(seen.pulses, lags_s, strict=True)
        )
        self.episodes.step(AlarmKind.ASYSTOLE, seen.time_s, breach, well=beating)

    def _may_be_off(self, silent: PulseReading) -> bool:
        """A patient's skin is never free of noise, and a sensor may never have been on it."""
        usual = self.state.contacts.get(silent.source)
        return usual is None or not usual.size or usual.is_unseated or silent.reason is Reason.FLAT_SIGNAL

    def _judge_ventricles(self, seen: Observation) -> None:
        """Fibrillation takes over from a tachycardia, and is not ended by seconds that look like one."""
        (chaos, fast), found, breach = VENTRICULAR_ALARMS, seen.ventricular, None
        if found:
            breach = Breach(round(found.end_s - found.start_s, 1), None, found.source, seen.time_s - found.start_s)
        is_chaos = found is not None and found.kind is RhythmKind.VENTRICULAR_FIBRILLATION
        is_beating = not found and any(reading.recent_rates and not reading.is_flutter for reading in seen.pulses)
        self.episodes.step(chaos, seen.time_s, breach if is_chaos else None, well=is_beating)
        if self.episodes.is_active(chaos):
            self.episodes.end(fast, seen.time_s)
        else:
            self.episodes.step(fast, seen.time_s, breach, well=is_beating)

    def _judge_heart_rate(self, seen: Observation, moves: Moves) -> None:
        shaken = moves.shaken
        readings = [r for r in seen.ranked_pulses if r.recent_rates and not shaken.issuperset(r.source.split("+"))]
        if readings and (low := self.limits.heart_rate[0]):
            readings = [reading for reading in readings if _disproves_slow_rate(reading, readings[0], low)] or readings
        rates, source = (readings[0].recent_rates, readings[0].source) if readings else (None, "")
        if rates and rates[1] < (self.limits.heart_rate[0] or 0) and self.episodes.is_active(AlarmKind.ASYSTOLE):
            rates = None  # the first slow beats after an arrest belong to it
        slow = bool(rates and rates[1] < (self.limits.heart_rate[0] or 0))
        from_coil, slow_s = slow and readings[0].kind is SignalKind.MI, self.state.slow_in_bed_s
        self.state.slow_in_bed_s = slow_s = slow_s + 1 if from_coil else 0 if rates else max(slow_s - 1, 0)
        is_disturbed = self.episodes.is_active(AlarmKind.POOR_SIGNAL)
        needed_s = SLOW_COIL_S if rates and (rates[1] > GLIMPSED_BELOW or is_disturbed) else 0
        if from_coil and slow_s < (SLOW_IN_BED_S if moves.presence is Presence.IN_BED else needed_s):
            rates = None
        if (found := seen.ventricular) and (
            found.kind is RhythmKind.VENTRICULAR_FIBRILLATION or found.end_s - found.start_s >= GOES_ON_S
        ):
            rate, lasted_s = found.rate or (rates and rates[0]) or None, seen.time_s - found.start_s
            breach = Breach(rate, self.limits.heart_rate[1], found.source, lasted_s, is_ventricular=True)
            self.episodes.step(AlarmKind.BRADYCARDIA, seen.time_s, None, well=True)
            return self.episodes.step(AlarmKind.TACHYCARDIA, seen.time_s, breach, well=False)
        pulse = readings[0] if readings else None
        self._judge_range(_OF_PULSE, seen.time_s, rates, self.limits.heart_rate, source, HEART_MARGIN, 4.0, pulse)

    def _judge_breathing(self, seen: Observation) -> None:
        reading, limit_s = seen.breathing, self.limits.apnea_s
        pause_s = reading.pause_s if reading else None
        carried_s = self.state.breath_pause_s + 1 if self.state.breath_pause_s >= min(limit_s, CARRIED_FROM_S) else 0.0
        if pause_s is not None and pause_s >= min(carried_s - 5, 50.0 if self.state.breathing.usual else 30.0):
            pause_s = max(pause_s, carried_s)
        elif pause_s is None and carried_s and reading and reading.continues_pause:
            pause_s = carried_s
        self.state.breath_pause_s = round(pause_s or 0.0, 3)
        source = reading.source if reading else ""
        breach = None
        if reading and pause_s and pause_s >= limit_s:
            is_doubtful = not (self.state.breathing.usual or reading.is_heartbeat_alone)
            breach = Breach(self.state.breath_pause_s, limit_s, source, pause_s, is_doubtful=is_doubtful)
        self.episodes.step(AlarmKind.APNEA, seen.time_s, breach, well=pause_s is not None and pause_s < limit_s / 2)

        since_s = 0 if breach else None if self.state.since_apnea_s is None else self.state.since_apnea_s + 1
        self.state.since_apnea_s = since_s if since_s is not None and since_s < AFTER_APNEA_S else None
        rate = reading.rate if reading and self.state.since_apnea_s is None else None
        kinds, rates = (AlarmKind.BRADYPNEA, AlarmKind.TACHYPNEA), None if rate is None else (rate, rate)
        self._judge_range(kinds, seen.time_s, rates, self.limits.respiration_rate, source, BREATHING_MARGIN, 15.0)

    def _judge_oxygen(self, seen: Observation) -> None:
        value, source = (seen.spo2.value, seen.spo2.source) if seen.spo2 else (None, "")
        values = None if value is None else (value, value)
        self._judge_range(_OF_OXYGEN, seen.time_s, values, self.limits.spo2, source, margin=0.0, lasted_s=2.0)

    def _judge_range(
        self,
        kinds: tuple[AlarmKind, AlarmKind],
        time_s: float,
        rates: tuple[float, float] | None,
        limits: Range,
        source: str,
        margin: float,
        lasted_s: float,
        pulse: PulseReading | None = None,
    ) -> None:
        """Judge a rate that is known to lie between two bounds. An alarm needs both to be past the limit."""
        slowest, fastest = rates or (math.nan, math.nan)
        low, high = limits

        def breach(value: float, limit: float) -> Breach:
            is_from_ecg = pulse is not None and pulse.kind is SignalKind.ECG
            return Breach(value, limit, source, lasted_s, is_from_ecg=is_from_ecg, mean=pulse.rate if pulse else None)

        slow = breach(fastest, low) if low is not None and fastest < low else None
        fast = breach(slowest, high) if high is not None and slowest > high else None
        self.episodes.step(kinds[0], time_s, slow, well=low is None or slowest >= low * (1 + margin))
        self.episodes.step(kinds[1], time_s, fast, well=high is None or fastest <= high * (1 - margin))

    def _judge_sensors(self, seen: Observation, moves: Moves) -> None:
        silent = {signal.name for signal in (*seen.signals, *moves.unread) if _has_stopped(signal, seen.time_s)}
        awaited = silent.intersection(self._reception.overdue)
        off = {name for name, off_s in self.state.off_s.items() if off_s}
        # A device that finds no pulse may be right, which a waveform will tell.
        can_tell = any(r.kind in DETECTORS and not r.is_off for r in seen.pulses)
        off |= {r.source for r in seen.pulses if r.is_off and (r.kind in DETECTORS or not can_tell)}
        lost = sorted(silent - awaited | off)
        breach = Breach(None, None, "+".join(lost), 1.0) if lost else None
        self.episodes.step(AlarmKind.SIGNAL_LOST, seen.time_s, breach, well=not awaited)

        # What another alarm already explains is not also a poor signal.
        unreadable = []
        if not any(map(self.episodes.is_active, (AlarmKind.ASYSTOLE, *VENTRICULAR_ALARMS))):
            readable_kinds = {reading.kind for reading in seen.ranked_pulses if reading.rate or reading.recent_rates}
            unreadable += [r.source for r in seen.pulses if r.kind not in readable_kinds and r.pause_s < SILENCE_S]
        breathing = seen.breathing
        if breathing and breathing.rate is None and not self.state.breath_pause_s and self.state.since_apnea_s is None:
            unreadable += [] if breathing.reason is Reason.NOT_ENOUGH_DATA else [breathing.source]
        if seen.spo2 and seen.spo2.reason is Reason.ARTEFACT:
            unreadable.append(seen.spo2.source)
        if moves.on_foot and not self.episodes.is_active(AlarmKind.POOR_SIGNAL):
            unreadable = []  # there is nothing to mend, and the steps show that the patient is up
        unreadable += [moves.guessed_empty] if moves.guessed_empty and not self.limits.bed_exit else []
        unreadable += [*moves.unreadable, *(signal.name for signal in seen.signals if signal.is_too_slow)]
        names = sorted({name for source in unreadable for name in source.split("+")}.difference(lost, awaited))
        names += self._reception.failed
        breach = Breach(None, None, "+".join(names), 3.0) if names else None
        self.episodes.step(AlarmKind.POOR_SIGNAL, seen.time_s, breach, well=True)


def is_excusing(state: MonitorState) -> bool:
    """Whether only a pulse elsewhere, which has yet to last, keeps a silent source from raising an asystole."""
    return any(0 < off_s < SURELY_OFF_S for off_s in state.off_s.values())


def _disproves_slow_rate(other: PulseReading, best: PulseReading, low: float) -> bool:
    """A source that misses beats reads slow. Another lead shows that up, and so does any source if it reads uneven."""
    if not (best.recent_rates and other.recent_rates and best.recent_rates[1] < low <= other.recent_rates[0]):
        return False
    uneven = best.recent_rates[1] > 1.1 * best.recent_rates[0] or best.rate is None
    if best.train is not None and len(lengths_s := np.diff(best.train.times_s[-RECENT_INTERVALS - 1 :])):
        uneven |= lengths_s.max() > 1.5 * lengths_s.min()
    return other.quality >= TRUSTED and (other.kind is SignalKind.ECG or uneven)


def _has_stopped(signal: Signal, time_s: float) -> bool:
    period_s = 1 / signal.rate_hz  # a slow device's reading stands until its next is due
    wait_s = max(PATIENCE_S.get(signal.kind, math.inf) + max(period_s - 1, 0), 2 * period_s)
    if wait_s > LONGEST_WAIT_S:
        return False
    recent = signal.samples[max(signal.index_at(time_s - wait_s), 0) : signal.index_at(time_s)]
    return not (len(recent) and (math.isfinite(recent[-1]) or np.isfinite(recent).any()))  # the last alone is quicker
