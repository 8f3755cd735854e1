"""The breathing rate and the pause under way, from whichever of airflow, belts, coils and devices is worn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vitalward.breathing import pauses
from vitalward.breathing.channel import Channel, breathing_rate, read_channel, why_unreadable
from vitalward.breathing.paradox import airless_spans
from vitalward.breathing.results import BreathingReading
from vitalward.breathing.trace import GRID_HZ, SPAN, Trace, make_trace
from vitalward.filtering.compiling import compiled
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Reason

__all__ = ["BreathingReading", "read_breathing"]

WINDOW_S = 60.0
STEPS = round(WINDOW_S * GRID_HZ)
WAVEFORMS = (SignalKind.AIRFLOW, SignalKind.EFFORT, SignalKind.MI)  # the most direct first
NO_RATE_AFTER_S = 10.0  # a pause this long is an apnea, and the breaths before it are no longer the rate
REPORT_WINDOW_S = 30.0
REPORT_FRESH_S = 10.0
REPORTED_RANGE = (1.0, 150.0)  # devices send 0 or 255 for "no value"


def read_breathing(signals: Sequence[Signal], time_s: float) -> BreathingReading | None:
    """Breathing at `time_s`, from at most the 60 s before it. None if none of the signals measures breathing."""
    readings = []
    for kind in WAVEFORMS:
        if group := [signal for signal in signals if signal.kind is kind]:
            readings.append(reading := _read_waveforms(group, time_s))
            if reading.rate and reading.pause_s is not None:
                break
    readings += [_read_report(signal, time_s) for signal in signals if signal.kind is SignalKind.RESPIRATION_RATE]
    if len(readings) < 2:
        return readings[0] if readings else None
    # The most direct sensor that can tell decides on the pause, and a pause overrules any other sensor's rate.
    witness = next((reading for reading in readings if reading.pause_s is not None), readings[0])
    if (witness.pause_s or 0) >= NO_RATE_AFTER_S:
        return witness
    best = next((reading for reading in readings if reading.rate), witness)
    return replace(best, pause_s=witness.pause_s, continues_pause=witness.continues_pause)


def _read_report(signal: Signal, time_s: float) -> BreathingReading:
    """A device's own rate: the mean of its values in the last 30 s, if it has not fallen silent."""
    values = signal.between(time_s - max(REPORT_WINDOW_S, min(1 / signal.rate_hz, WINDOW_S)), time_s).samples
    valid = (values >= REPORTED_RANGE[0]) & (values <= REPORTED_RANGE[1])
    fresh = signal.between(time_s - max(REPORT_FRESH_S, min(1 / signal.rate_hz, WINDOW_S)), time_s).samples
    if len(fresh) and valid[-len(fresh) :].any():
        return BreathingReading(signal.name, round(float(values[valid].mean()), 2), round(float(valid.mean()), 3))
    return BreathingReading(signal.name, reason=Reason.NO_BREATHS if (fresh == 0).any() else Reason.MISSING_SAMPLES)


def _read_waveforms(signals: list[Signal], time_s: float) -> BreathingReading:
    source = "+".join(signal.name for signal in signals)
    signals = [signal for signal in signals if not signal.is_too_slow]
    if not signals:
        return BreathingReading(source, reason=Reason.RATE_TOO_LOW)
    # The grid is always the whole window, so that the result depends on the samples and not on how they were cut.
    traces = [make_trace(signal, time_s - WINDOW_S, STEPS) for signal in signals]
    channels = [channel for trace in traces if (channel := read_channel(trace))]
    if not channels:
        return BreathingReading(source, reason=why_unreadable(traces[0], Reason.FLAT_SIGNAL))

    airless, reversed_or_obstructed = airless_spans(channels if signals[0].kind is SignalKind.EFFORT else [])
    pause_s = _pause_s(channels, airless, signals[0].kind is SignalKind.MI)
    channels.sort(key=lambda channel: -channel.quality)
    # Opposed or faint breaths that fill the window may be all that is left of the effort in a long apnea.
    doubtful = (reversed_or_obstructed or channels[0].is_faint) and not channels[0].still_spans()
    if doubtful:
        pause_s = None
    if pause_s is not None and pause_s >= NO_RATE_AFTER_S and not _is_usual_gap(channels[0], pause_s):
        return BreathingReading(source, reason=Reason.NO_BREATHS, pause_s=pause_s)

    reasons = []
    for channel in channels:
        rate = breathing_rate(channel, airless)
        if isinstance(rate, Reason):
            reasons.append(rate)
        elif pause_s is None and _has_gone_still(channel):
            reasons.append(Reason.FLAT_SIGNAL)  # the body has left the sensor
        else:
            quality = round(channel.quality, 3)
            return BreathingReading(channel.trace.name, round(rate, 2), quality, None, pause_s, doubtful)
    unproven = pause_s is None and reasons[0] in (Reason.NO_BREATHS, Reason.ARTEFACT)
    return BreathingReading(source, reason=reasons[0], pause_s=pause_s, continues_pause=unproven)


def _has_gone_still(channel: Channel) -> bool:
    return channel.still_spans(-SPAN // 2) == SPAN // 2


def _is_usual_gap(channel: Channel, pause_s: float) -> bool:
    """Whether the patient breathes so slowly that this pause is only the rest between two breaths."""
    rate = breathing_rate(channel)
    return not isinstance(rate, Reason) and pause_s < min(60 / rate, 60 / 4)


def _pause_s(channels: list[Channel], airless: Mask, are_coils: bool) -> float | None:
    """Seconds since the last breath ended, by the channels that have shown breathing and can still be read."""
    live = [channel for channel in channels if not channel.unusable[-1]]
    witnesses = [channel for channel in live if channel.quality]
    if not witnesses:
        witnesses = [channel for channel in live if channel.still_spans() and channel.shows_a_breath]
    if not witnesses:
        readable = [_readable_s(channel.trace) for channel in live if channel.shows_only_heartbeat]
        return max(readable) if readable and not any(channel.quality for channel in channels) else None

    # Coils have no fixed sign, so the movement of the best one stands for all.
    movers = [max(witnesses, key=lambda channel: channel.quality)] if are_coils else witnesses
    unrest, volume, is_known = np.zeros(STEPS - SPAN + 1), np.zeros(STEPS), False
    for channel in witnesses:
        trace, share = channel.trace, (channel in movers) / len(movers)
        is_known |= _add_witness(unrest, volume, trace.movement, trace.ripple, trace.excursion, channel.depth, share)
    start, is_still = _start_of_rest(unrest, airless, volume)
    if not (is_still or is_known):
        return None
    if is_still and all(pauses.left_the_body(channel.trace, start, STEPS, channel.depth) for channel in witnesses):
        return None
    return (STEPS - pauses.settle(volume, start, 1)) / GRID_HZ


@compiled
def _add_witness(
    unrest: Samples, volume: Samples, movement: Samples, ripple: Samples, excursion: Samples, depth: float, share: float
) -> bool:
    """Add how far each span is above stillness, and a share of the movement, in breaths. Is the last span known?"""
    relative = pauses.relative_excursion(excursion, ripple, np.full(len(excursion), depth))
    for span in range(len(unrest)):
        unrest[span] += relative[span] - pauses.STILL if relative[span] >= 0 else 0.0
    for step in range(len(volume)):
        volume[step] += movement[step] * (share / depth)
    return bool(relative[-1] >= 0)


@compiled
def _start_of_rest(unrest: Samples, airless: Mask, volume: Samples) -> tuple[int, bool]:
    """The step since which nothing has moved, and whether that is a whole span or more."""
    start = len(unrest)
    while start and (unrest[start - 1] < 0 or (len(airless) > 0 and airless[start - 1])):
        start -= 1
    if start < len(unrest):
        return start, True
    start, low, high = len(volume), volume[-1], volume[-1]
    while start > len(volume) - SPAN:
        low, high = min(low, volume[start - 1]), max(high, volume[start - 1])
        if high - low >= pauses.STILL:
            break
        start -= 1
    return start, False


def _readable_s(trace: Trace) -> float:
    return (int(np.argmax(trace.lost[::-1])) if trace.lost.any() else len(trace.lost)) / GRID_HZ
