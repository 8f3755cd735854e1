"""Reads an ECG lead or a PPG at one moment: its rate, or its silence, or why it shows neither."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vitalward.heart.beats import find_qrs
from vitalward.heart.flutter import SPAN_S, find_flutter
from vitalward.heart.pulses import find_pulses
from vitalward.heart.reading import PLAUSIBLE, RATE_WINDOW_S, PulseReading, mean_rate, recent_rates
from vitalward.heart.silence import SHORTEST_PAUSE_S, SILENT, surely_beats, time_flat, time_silent
from vitalward.heart.train import TRUSTED, BeatTrain, merge_trains
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Reason

DETECTORS = {SignalKind.ECG: find_qrs, SignalKind.PPG: find_pulses}
WINDOW_S = 32
UNSETTLED_S = {SignalKind.ECG: 0.06, SignalKind.PPG: 0.2}  # a beat this close to the end has not shown its shape yet
STOPPED_S = 3.0  # after so long a pause, the beats before it are no longer the rate
REGULAR_FLUTTER = 0.97  # share of the power; fibrillation has less, and no rate
FLUTTER_QUALITY = 0.5


def read_waveform(signal: Signal, time_s: float, known_height: float = 0.0) -> PulseReading:
    """Read the 32 s before `time_s`.

    `known_height` is that of the beats before a silence which is under way. Without it, once those beats had left the
    window, P waves or noise would be the largest thing in it and pass for beats.
    """
    name, kind = signal.name, signal.kind
    if signal.is_too_slow:
        return PulseReading(name, kind, reason=Reason.RATE_TOO_LOW)
    window = signal.between(time_s - WINDOW_S, time_s)
    first, last = _present_span(window.samples)
    if first == last:
        return PulseReading(name, kind, reason=Reason.MISSING_SAMPLES)
    samples = window.samples[first:last]
    # Rounded, so that the result does not depend on where the caller's array happens to start.
    start_s = round(window.start_s - time_s + first / signal.rate_hz, 7)
    end_s = start_s + len(samples) / signal.rate_hz
    found = DETECTORS[kind](samples, signal.rate_hz)

    times_s = found.times_s + start_s
    kept = times_s < end_s - UNSETTLED_S[kind]
    trust = found.trust
    if known_height:
        tall = (found.heights > SILENT * known_height) | surely_beats(found, kind)
        kept &= tall
        trust = trust * np.append(False, tall[:-1])[: len(tall)]
    train = BeatTrain(times_s[kept], trust[kept])
    heights = sorted(found.heights[kept & (trust >= TRUSTED)][-15:].tolist())
    height = heights[len(heights) // 2] if len(heights) >= 3 else 0.0
    plausible_s = train.times_s[train.trust >= PLAUSIBLE]
    beat_age_s = -float(plausible_s[-1]) if len(plausible_s) else math.inf

    pause_s, flat_s = 0.0, 0.0
    if beat_age_s > SHORTEST_PAUSE_S and end_s > -0.5:
        flat_s = time_flat(samples, signal.rate_hz)
        silent_s = time_silent(signal, samples, found, known_height or height, plausible_s - start_s)
        pause_s = round(min(max(flat_s, silent_s), beat_age_s), 3)

    rate, recent = mean_rate(train, skips_beats=kind is SignalKind.PPG), recent_rates(train)
    if rate and pause_s > max(STOPPED_S, 80 / rate[0]):
        rate = None
    if kind is SignalKind.ECG and not recent and end_s > -0.5:
        # A quiet lead may still hold a slow, large oscillation, which has no energy where a QRS complex has.
        least_swing = 2.5 * (known_height or height or math.inf) if pause_s > SHORTEST_PAUSE_S else 0.0
        clear_beats = np.count_nonzero(train.trust[train.times_s > -SPAN_S] >= TRUSTED) > 1  # riding on a tremor
        if not clear_beats and (flutter := find_flutter(samples, signal.rate_hz, least_swing)):
            pause_s, recent = 0.0, (flutter[0], flutter[0])
            rate = (flutter[0], FLUTTER_QUALITY) if flutter[1] > REGULAR_FLUTTER else None
    if rate:
        reason = None
    elif pause_s > SHORTEST_PAUSE_S:
        reason = Reason.FLAT_SIGNAL if flat_s > SHORTEST_PAUSE_S else Reason.NO_BEATS
    elif end_s < -1 or not np.isfinite(samples[-round(RATE_WINDOW_S * signal.rate_hz) :]).all():
        reason = Reason.MISSING_SAMPLES
    else:
        reason = Reason.NOT_ENOUGH_DATA if start_s > -RATE_WINDOW_S else Reason.ARTEFACT
    value, quality = rate or (None, 0.0)
    return PulseReading(name, kind, value, quality, reason, recent, beat_age_s, pause_s, height, train)


def _present_span(samples: Samples) -> tuple[int, int]:
    """From the first sample that is not missing to the last."""
    if len(samples) and math.isfinite(samples[0]) and math.isfinite(samples[-1]):
        return 0, len(samples)
    present = np.isfinite(samples).nonzero()[0]
    return (int(present[0]), int(present[-1]) + 1) if len(present) else (0, 0)


def join_leads(leads: Sequence[PulseReading]) -> PulseReading | None:
    """What the ECG leads show together, each filling in where a better one is disturbed."""
    trains = [(lead.source, lead.train) for lead in leads if lead.train is not None and lead.beat_age_s < RATE_WINDOW_S]
    if len(trains) < 2:
        return None
    trains.sort(key=lambda entry: -entry[1].trust[entry[1].times_s > -RATE_WINDOW_S].mean())
    train = merge_trains([train for _, train in trains])
    source = "+".join(name for name, _ in trains)
    reading = PulseReading(
        source, SignalKind.ECG, reason=Reason.ARTEFACT, recent_rates=recent_rates(train), train=train
    )
    rate = mean_rate(train)
    return replace(reading, rate=rate[0], quality=rate[1], reason=None) if rate else reading
