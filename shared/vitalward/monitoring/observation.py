"""Everything that a patient's sensors show at one second, with one fused value for each vital sign."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from vitalward.breathing.from_ecg import read_breathing_from_ecg
from vitalward.breathing.reading import WAVEFORMS, read_breathing
from vitalward.breathing.results import BreathingReading
from vitalward.coils.pulse import CoilPulse, light_beside_coil, read_coil_pulse
from vitalward.heart.devices import latest_values, read_reported_intervals, read_reported_rate
from vitalward.heart.in_motion import MovingPulse, read_moving_pulse
from vitalward.heart.reading import PulseReading
from vitalward.heart.rhythm import DETECTORS, join_leads, overlooks_beats, read_waveform
from vitalward.monitoring.stages import Stages
from vitalward.monitoring.state import MonitorState
from vitalward.pieces import PLAUSIBLE, TRUSTED
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import Metric, Reason, Rhythm, Vital

# A pulse misses weak beats that the ECG shows, and a coil or another device's number is further from the beat still.
DIRECTNESS = {
    SignalKind.ECG: 1.0,
    SignalKind.RR_INTERVAL: 0.9,
    SignalKind.PPG: 0.8,
    SignalKind.HEART_RATE: 0.75,
    SignalKind.MI: 0.7,
}
JUST_DISTURBED = 0.9  # on a reading whose newest beats cannot be read, as noise may have spoilt the one before
OF_BREATHING = (*WAVEFORMS, SignalKind.RESPIRATION_RATE)
CLEAR = 0.9  # a reading of this quality needs no second opinion
SPO2_RANGE = (20.0, 100.0)  # oximeters send 0, 127 or 255 for "no value"
SPO2_WINDOW_S = 3.0


@dataclass(slots=True)
class Observation:
    time_s: float
    signals: Sequence[Signal]
    pulses: list[PulseReading]  # one for each source
    coil: CoilPulse | None
    breathing: BreathingReading | None
    spo2: Vital | None
    ranked_pulses: list[PulseReading]  # with the joined leads; the most dependable first
    ventricular: Rhythm | None = None


def observe(
    signals: Sequence[Signal], time_s: float, stages: Stages, state: MonitorState, moving: Sequence[Signal] = ()
) -> Observation:
    """`moving` are the axes of an accelerometer that shows the patient to be active."""
    pulses = []
    for signal in signals:
        if signal.kind in DETECTORS:
            known = (state.heights.get(signal.name, 0.0), state.contacts.get(signal.name))
            pulses.append(read_waveform(signal, time_s, stages.beats[signal.name], *known))
        elif signal.kind is SignalKind.RR_INTERVAL:
            pulses.append(read_reported_intervals(signal, time_s))
        elif signal.kind is SignalKind.HEART_RATE:
            pulses.append(read_reported_rate(signal, time_s))
    if moving and (lights := [s for s in signals if s.kind is SignalKind.PPG and not s.is_too_slow]):
        found = stages.moving.read(partial(read_moving_pulse, lights, moving), time_s)
        pulses = [_in_motion(r, found) if found and r.kind is SignalKind.PPG else r for r in pulses]
    leads = [reading for reading in pulses if reading.kind is SignalKind.ECG]
    joined = None if any(lead.quality > CLEAR and lead.recent_rates for lead in leads) else join_leads(leads)
    kinds, coil, breathing = {signal.kind for signal in signals}, None, None
    if SignalKind.MI in kinds:
        coil = stages.coils.read(partial(read_coil_pulse, signals), time_s, is_urgent=state.slow_in_bed_s > 0)
    if coil:
        pulses.append(_as_pulse(coil))
    oximeters = [_read_spo2(signal, time_s) for signal in signals if signal.kind is SignalKind.SPO2]
    spo2 = max(oximeters, key=lambda vital: vital.quality, default=None)
    ranked = sorted([*pulses, joined] if joined else pulses, key=_rank)
    if not kinds.isdisjoint(OF_BREATHING):
        heart_rate = next((r.rate for r in ranked if r.rate), None)
        read_at = partial(read_breathing, signals, memory=state.breathing, heart_rate=heart_rate)
        breathing = stages.breathing.read(read_at, time_s)
    return Observation(time_s, signals, pulses, coil, breathing, spo2, ranked)


def _in_motion(by_beats: PulseReading, found: MovingPulse) -> PulseReading:
    """Clear beats stand if they are no steps. A PPG that moves never proves a pause."""
    rates = (by_beats.rate, *(by_beats.recent_rates or ()))
    if by_beats.quality > CLEAR and not any(rate and found.could_be_steps(rate) for rate in rates):
        return by_beats
    if found.rate is None or by_beats.reason in (Reason.MISSING_SAMPLES, Reason.RATE_TOO_LOW, Reason.FLAT_SIGNAL):
        return PulseReading(by_beats.source, by_beats.kind, reason=by_beats.reason or Reason.ARTEFACT)
    return PulseReading(by_beats.source, by_beats.kind, found.rate, found.quality, None, (found.rate, found.rate))


def _rank(reading: PulseReading) -> tuple[float, ...]:
    worth = reading.quality * DIRECTNESS[reading.kind] * (1.0 if reading.recent_rates else JUST_DISTURBED)
    return -worth, -reading.pause_s, -DIRECTNESS[reading.kind]


def vitals_of(seen: Observation) -> list[Vital]:
    """One value, or the reason for none, for each vital sign that a sensor could measure."""
    vitals = []
    pulses = seen.ranked_pulses
    if seen.coil and (light := light_beside_coil(seen.signals)):
        # The coil's reading holds this PPG with their shared movement cancelled. Alone, a step can pass for a beat,
        # so it stands in only where that reading has no rate, and only if it is trusted.
        alone = next(r for r in pulses if r.kind is SignalKind.PPG and r.source == light.name)
        if seen.coil.rate or alone.quality < TRUSTED:
            pulses = [reading for reading in pulses if reading is not alone]
    if pulses:
        leads = [reading for reading in seen.pulses if reading.kind is SignalKind.ECG]
        believed = (reading for reading in pulses if len(leads) < 2 or not overlooks_beats(reading, leads))
        best = next(believed, None) or PulseReading(pulses[0].source, SignalKind.ECG, reason=Reason.ARTEFACT)
        vitals.append(Vital(seen.time_s, Metric.HEART_RATE, best.rate, best.quality, best.source, best.reason))
    if breathing := seen.breathing or _breathing_from_ecg(seen, pulses):
        rate, quality = breathing.rate, breathing.quality
        vitals.append(Vital(seen.time_s, Metric.RESPIRATION_RATE, rate, quality, breathing.source, breathing.reason))
    if seen.spo2:
        vitals.append(seen.spo2)
    if seen.coil and seen.coil.pulse_delay_ms is not None:
        coil = seen.coil
        vitals.append(Vital(seen.time_s, Metric.PULSE_DELAY, coil.pulse_delay_ms, coil.quality, coil.source))
    return vitals


def _breathing_from_ecg(seen: Observation, pulses: list[PulseReading]) -> BreathingReading | None:
    """Or from a PPG, whose beats breathing changes in the same ways."""
    leads = {signal.name: signal for signal in seen.signals if signal.kind in DETECTORS}
    best = next((reading for reading in pulses if reading.source in leads), None)
    if best is None:
        return None
    if best.train is None or best.rate is None:
        return BreathingReading(best.source, reason=best.reason or Reason.ARTEFACT)
    beats_s = seen.time_s + best.train.times_s[best.train.trust >= PLAUSIBLE]
    return read_breathing_from_ecg(leads[best.source], beats_s, seen.time_s)


def _as_pulse(coil: CoilPulse) -> PulseReading:
    recent = None if coil.recent_rate is None else (coil.recent_rate, coil.recent_rate)
    age_s = 0.0 if recent else np.inf
    return PulseReading(
        coil.source, SignalKind.MI, coil.rate, coil.quality, coil.reason, recent, age_s, coil.pause_s or 0.0
    )


def _read_spo2(signal: Signal, time_s: float) -> Vital:
    """The median of the last 3 s. No low value is discarded for being unlikely."""
    values = latest_values(signal, time_s, SPO2_WINDOW_S)
    values = values[np.isfinite(values)]
    valid = np.sort(values[(values >= SPO2_RANGE[0]) & (values <= SPO2_RANGE[1] + 0.5)])
    if not len(valid):
        reason = Reason.ARTEFACT if len(values) else Reason.MISSING_SAMPLES
        return Vital(time_s, Metric.SPO2, None, 0.0, signal.name, reason)
    value = min(round(float(valid[len(valid) // 2]), 1), SPO2_RANGE[1])
    return Vital(time_s, Metric.SPO2, value, round(len(valid) / len(values), 3), signal.name)
