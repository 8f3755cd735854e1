"""Reads an ECG lead or a PPG at one moment: its rate, or its silence, or why it shows neither."""

import math
from collections.abc import Sequence

import numpy as np

from vitalward.heart.beats import find_qrs
from vitalward.heart.contact import look
from vitalward.heart.flutter import SPAN_S, find_flutter
from vitalward.heart.pacing import without_spikes
from vitalward.heart.pulses import find_pulses
from vitalward.heart.reading import RATE_WINDOW_S, SILENCE_S, PulseReading, read_train
from vitalward.heart.silence import RECOVERY_S, SHORTEST_PAUSE_S, time_flat, time_silent
from vitalward.heart.stage import WINDOW_S, BeatStage
from vitalward.heart.train import BeatTrain, merge_trains
from vitalward.heart.usual_contact import Contact
from vitalward.pieces import PLAUSIBLE, TRUSTED
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import Reason

DETECTORS = {SignalKind.ECG: find_qrs, SignalKind.PPG: find_pulses}
REFRACTORY_S = 0.2  # no heart beats twice within this
STOPPED_S = 3.0  # after so long a pause, the beats before it are no longer the rate
REGULAR_FLUTTER = 0.97  # share of the power; fibrillation has less, and no rate
FLUTTER_QUALITY = 0.5
SLOW = 60.0
LARGEST_SWING = 2.5  # times the usual size
LARGEST_BEATS = 1.5  # times the usual height; a silence is never measured against what was larger


def read_waveform(
    signal: Signal, time_s: float, stage: BeatStage, known_height: float = 0.0, usual: Contact | None = None
) -> PulseReading:
    """Move the stage on to `time_s`, and read it. `known_height` is that of the beats before a silence."""
    name, kind, rate_hz = signal.name, signal.kind, signal.rate_hz
    if signal.is_too_slow:
        return PulseReading(name, kind, reason=Reason.RATE_TOO_LOW)
    first, last = _present_span(signal, time_s)
    if first == last:
        return PulseReading(name, kind, reason=Reason.MISSING_SAMPLES)
    found, beats = stage.follow(signal, first, last, time_s, known_height), stage.beats
    train = BeatTrain(beats[0] - time_s, beats[1])
    reading = read_train(name, kind, train, beats[2], skips_beats=kind is SignalKind.PPG)

    samples, start_s = signal.samples[first:last], signal.time_of(first) - time_s
    end_s, height, flat_s = start_s + len(samples) / rate_hz, known_height or reading.height, 0.0
    seen = look(samples, rate_hz, kind, reading.height, usual, is_beating=reading.beat_age_s < SILENCE_S)
    reading.contact, reading.is_saturated, reading.is_off = seen
    is_unseated = usual is not None and usual.is_unseated and not reading.rate
    if usual and usual.height:
        height = reading.height = min(height, LARGEST_BEATS * usual.height) or usual.height * is_unseated
    if reading.is_saturated:  # the edges of a rail pass for beats, and its flat top for a pause
        stage.disregard_newest(time_s)
        reading.rate, reading.quality, reading.recent_rates, reading.beat_age_s = None, 0.0, None, math.inf
        reading.train, reading.reason = None, Reason.FLAT_SIGNAL if reading.is_off else Reason.ARTEFACT
        return reading
    if reading.beat_age_s > SHORTEST_PAUSE_S and end_s > -0.5:
        flat_s = time_flat(samples, rate_hz)
        plain = without_spikes(np.array(samples), rate_hz) if kind is SignalKind.ECG else samples
        silent_s = time_silent(signal, plain, found, height, train.times_s[train.trust >= PLAUSIBLE] - start_s)
        reading.pause_s = round(min(max(flat_s, silent_s), reading.beat_age_s), 3)
        reading.is_off = is_unseated and flat_s > SHORTEST_PAUSE_S
        if reading.is_off or (is_unseated and (kind is SignalKind.PPG or not height or reading.pause_s < RECOVERY_S)):
            reading.pause_s = 0.0  # it may have settled where it cannot see the heart
        if reading.rate and reading.pause_s > max(STOPPED_S, 80 / reading.rate):
            reading.rate, reading.quality = None, 0.0
    if kind is SignalKind.ECG and not reading.recent_rates and end_s > -0.5:
        # A quiet lead may still hold a slow, large oscillation, which has no energy where a QRS complex has.
        least_swing = 2.5 * (height or math.inf) if reading.pause_s > SHORTEST_PAUSE_S else 0.0
        clear_beats = np.count_nonzero(train.trust[train.times_s > -SPAN_S] >= TRUSTED) > 1  # riding on a tremor
        is_rattling = is_unseated and usual is not None and 0 < 2 * LARGEST_SWING * usual.size < reading.contact.size
        if not (clear_beats or is_rattling) and (flutter := find_flutter(samples, rate_hz, least_swing)):
            reading.pause_s, reading.recent_rates, reading.is_flutter = 0.0, (flutter[0], flutter[0]), True
            reading.rate, reading.quality = (
                (flutter[0], FLUTTER_QUALITY) if flutter[1] > REGULAR_FLUTTER else (None, 0.0)
            )
    if usual and reading.recent_rates and reading.recent_rates[1] < SLOW:
        # A few knocks, or the breaths that rock a loose electrode, are as even as a slow heart.
        doubts = (usual.is_unseated, 0 < LARGEST_SWING * usual.size < reading.contact.size, not reading.rate)
        if sum(doubts) > 1:
            reading.rate, reading.quality, reading.recent_rates, reading.train = None, 0.0, None, None
    if reading.rate:
        return reading
    if reading.pause_s > SHORTEST_PAUSE_S or reading.is_off:
        reading.reason = Reason.FLAT_SIGNAL if flat_s > SHORTEST_PAUSE_S else Reason.NO_BEATS
    elif end_s < -1 or not np.isfinite(samples[-round(RATE_WINDOW_S * rate_hz) :]).all():
        reading.reason = Reason.MISSING_SAMPLES
    else:
        reading.reason = Reason.NOT_ENOUGH_DATA if start_s > -RATE_WINDOW_S else Reason.ARTEFACT
    return reading


def _present_span(signal: Signal, time_s: float) -> tuple[int, int]:
    """From the window's first sample that is not missing to its last."""
    samples = signal.samples
    first, last = max(signal.index_at(time_s - WINDOW_S), 0), min(signal.index_at(time_s), len(samples))
    if first < last and math.isfinite(samples[first]) and math.isfinite(samples[last - 1]):
        return first, last
    present = np.isfinite(samples[first : max(last, 0)]).nonzero()[0] + first
    return (int(present[0]), int(present[-1]) + 1) if len(present) else (0, 0)


def overlooks_beats(reading: PulseReading, leads: Sequence[PulseReading]) -> bool:
    """Whether another lead shows half as many beats again. A lead can hide one shape of beat, and still look clean."""
    if reading.kind is not SignalKind.ECG or reading.train is None or not reading.rate:
        return False
    own_s = reading.train.times_s[reading.train.times_s > -RATE_WINDOW_S]
    for other in (lead.train for lead in leads if lead.train is not None and lead is not reading):
        seen_s = other.times_s[(other.trust >= PLAUSIBLE) & (other.times_s > -RATE_WINDOW_S)]
        apart_s = np.abs(seen_s[:, np.newaxis] - own_s).min(axis=1, initial=np.inf)
        if np.count_nonzero(apart_s > REFRACTORY_S) >= max(len(own_s) / 2, 3):
            return True
    return False


def join_leads(leads: Sequence[PulseReading]) -> PulseReading | None:
    """What the ECG leads show together, each filling in where a better one is disturbed."""
    trains = [(lead.source, lead.train) for lead in leads if lead.train is not None and lead.beat_age_s < RATE_WINDOW_S]
    if len(trains) < 2:
        return None
    trains.sort(key=lambda entry: -entry[1].trust[entry[1].times_s > -RATE_WINDOW_S].mean())
    train = merge_trains([train for _, train in trains])
    reading = read_train("+".join(name for name, _ in trains), SignalKind.ECG, train, np.empty(0))
    reading.reason = None if reading.rate else Reason.ARTEFACT
    return reading
