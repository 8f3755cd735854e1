"""The breathing rate and the pause under way, from whichever of airflow, belts, coils and devices is worn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vitalward.breathing import pauses
from vitalward.breathing.channel import JOLT, Channel, breathing_rate, read_channel, shallow_breaths, why_unreadable
from vitalward.breathing.memory import BreathingMemory
from vitalward.breathing.paradox import airless_spans
from vitalward.breathing.results import BreathingReading, Usual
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
FAINTEST = 0.125  # of the usual depth; efforts below it move no air, unless the sensor has been moved
MOVED = 2.0  # a level this many usual depths away
PANTING = (42.0, 90.0)  # per minute; too fast for the filter that keeps the heartbeat out
LEAST_PANT = 0.6  # of the usual depth; anything smaller may be the heartbeat, unless that has another rate
REPORT_WINDOW_S = 30.0
REPORT_FRESH_S = 10.0
REPORTED_RANGE = (1.0, 150.0)  # devices send 0 or 255 for "no value"


def read_breathing(
    signals: Sequence[Signal], time_s: float, memory: BreathingMemory | None = None, heart_rate: float | None = None
) -> BreathingReading | None:
    """Breathing at `time_s`, from at most the 60 s before it. None if none of the signals measures breathing."""
    readings = []
    for kind in WAVEFORMS:
        if group := [signal for signal in signals if signal.kind is kind]:
            readings.append(reading := _read_waveforms(group, time_s, memory or BreathingMemory(), heart_rate))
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
    shown = {name: usual for reading in readings for name, usual in reading.shown.items()}
    best = replace(best, shown=shown, is_opposed=any(reading.is_opposed for reading in readings))
    return replace(best, pause_s=witness.pause_s, continues_pause=witness.continues_pause)


def _read_report(signal: Signal, time_s: float) -> BreathingReading:
    """A device's own rate: the mean of its values in the last 30 s, if it has not fallen silent."""
    values = signal.between(time_s - max(REPORT_WINDOW_S, min(1 / signal.rate_hz, WINDOW_S)), time_s).samples
    valid = (values >= REPORTED_RANGE[0]) & (values <= REPORTED_RANGE[1])
    fresh = signal.between(time_s - max(REPORT_FRESH_S, min(1 / signal.rate_hz, WINDOW_S)), time_s).samples
    if len(fresh) and valid[-len(fresh) :].any():
        return BreathingReading(signal.name, round(float(values[valid].mean()), 2), round(float(valid.mean()), 3))
    return BreathingReading(signal.name, reason=Reason.NO_BREATHS if (fresh == 0).any() else Reason.MISSING_SAMPLES)


def _read_waveforms(
    signals: list[Signal], time_s: float, memory: BreathingMemory, heart_rate: float | None
) -> BreathingReading:
    source = "+".join(signal.name for signal in signals)
    signals = [signal for signal in signals if not signal.is_too_slow]
    if not signals:
        return BreathingReading(source, reason=Reason.RATE_TOO_LOW)
    reading = _read_slow(source, signals, time_s, memory)
    is_sure = reading.pause_s is not None or (reading.rate and signals[0].kind is SignalKind.MI)
    if is_sure and (reading.rate or not (memory.usual or reading.is_heartbeat_alone)):
        return reading
    return _read_fast(signals, time_s, memory, heart_rate) or reading


def _read_fast(
    signals: list[Signal], time_s: float, memory: BreathingMemory, heart_rate: float | None
) -> BreathingReading | None:
    """Played at half their speed, fast breaths are read like any others."""
    found = []
    for signal in signals:
        usual_depth = usual.depth if (usual := memory.usual.get(signal.name)) else 0.0
        if signal.kind is SignalKind.MI and not usual:
            continue  # its heartbeat can be as smooth
        slowed = Signal(signal.name, signal.kind, signal.rate_hz / 2, signal.samples, start_s=2 * signal.start_s)
        channel = read_channel(make_trace(slowed, 2 * time_s - WINDOW_S, STEPS))
        if not channel or isinstance(rate := breathing_rate(channel), Reason) or _has_gone_still(channel):
            continue
        is_the_heart = heart_rate and abs(2 * rate / heart_rate - 1) < 0.1
        least = FAINTEST if heart_rate and signal.kind is not SignalKind.MI else LEAST_PANT
        if not is_the_heart and channel.depth > least * usual_depth and PANTING[0] < 2 * rate < PANTING[1]:
            shown = {signal.name: _usual_of(channel, 2 * rate)}
            quality = round(channel.quality, 3)
            found.append(BreathingReading(signal.name, round(2 * rate, 2), quality, None, 0.0, shown=shown))
    # One coil among several may be swinging by itself.
    needed = min(len(signals), 2) if signals[0].kind is SignalKind.MI else 1
    return found[0] if len(found) >= needed else None


def _read_slow(source: str, signals: list[Signal], time_s: float, memory: BreathingMemory) -> BreathingReading:
    # The grid is always the whole window, so that the result depends on the samples and not on how they were cut.
    traces, usual = [make_trace(signal, time_s - WINDOW_S, STEPS) for signal in signals], memory.usual
    are_belts = signals[0].kind is SignalKind.EFFORT
    if are_belts and memory.is_reversed:
        traces[-1].movement *= -1
        traces[-1].offset *= -1
    channels = [channel for trace in traces if (channel := read_channel(trace, usual.get(trace.name)))]
    if not channels:
        reason = why_unreadable(traces[0], Reason.FLAT_SIGNAL)
        return BreathingReading(source, reason=reason, continues_pause=reason is Reason.FLAT_SIGNAL)

    airless, is_opposed = airless_spans(channels if are_belts else [])
    witnesses = _witnesses(channels, usual, can_slip=signals[0].kind is not SignalKind.MI)
    pause_s = _pause_s(witnesses, channels, airless, signals[0].kind is SignalKind.MI, usual)
    channels.sort(key=lambda channel: -channel.quality)
    is_known = any(channel.trace.name in usual for channel in witnesses)
    # Opposed or faint breaths that fill the window may be all that is left of the effort in a long apnea.
    doubtful = (is_opposed or (channels[0].is_faint and not is_known)) and not channels[0].still_spans()
    if doubtful:
        pause_s = None
    if pause_s is not None and pause_s >= NO_RATE_AFTER_S and not _is_usual_gap(channels[0], pause_s):
        return BreathingReading(source, reason=Reason.NO_BREATHS, pause_s=pause_s, is_heartbeat_alone=not witnesses)

    reasons = []
    for channel in channels:
        rate = breathing_rate(channel, airless)
        if isinstance(rate, Reason):
            reasons.append(rate)
        elif pause_s is None and _has_gone_still(channel):
            reasons.append(Reason.FLAT_SIGNAL)  # the body has left the sensor
        else:
            shown = {each.trace.name: _usual_of(each, rate) for each in channels if each.quality and not is_opposed}
            quality = round(channel.quality, 3)
            return BreathingReading(
                channel.trace.name, round(rate, 2), quality, None, pause_s, doubtful, shown, is_opposed=is_opposed
            )
    is_still = all(map(_has_gone_still, witnesses)) if is_known else True
    unproven = pause_s is None and (is_still or doubtful) and reasons[0] is not Reason.MISSING_SAMPLES
    return BreathingReading(source, reason=reasons[0], pause_s=pause_s, continues_pause=unproven)


def _usual_of(channel: Channel, rate: float) -> Usual:
    level = channel.trace.offset + float(np.add.reduce(channel.trace.movement[-2 * SPAN :])) / (2 * SPAN)
    return Usual(channel.depth, level, round(rate, 1))


def _has_gone_still(channel: Channel) -> bool:
    return channel.still_spans(-SPAN // 2) == SPAN // 2


def _is_usual_gap(channel: Channel, pause_s: float) -> bool:
    """Whether the patient breathes so slowly that this pause is only the rest between two breaths."""
    rate = breathing_rate(channel)
    return not isinstance(rate, Reason) and pause_s < min(60 / rate, 60 / 4)


def _witnesses(channels: list[Channel], usual: Mapping[str, Usual], *, can_slip: bool) -> list[Channel]:
    """Those that have shown breathing and can still be read, each at the depth against which a pause is judged.

    A channel whose breaths have merely shrunk is replaced in `channels` too.
    """
    witnesses = []
    for at, channel in enumerate(channels):
        trace = channel.trace
        if (own := usual.get(trace.name)) and not trace.lost[-1]:
            judged = Channel(trace, own.depth, channel.swings, channel.unusable, channel.rate, channel.quality, False)
            witnesses.append(judged)
            if not trace.excursion[-1] < own.depth / 2:
                continue
            start = len(trace.excursion) - int(np.argmin(np.append(trace.excursion[::-1] < own.depth / 2, False)))
            if STEPS - start >= NO_RATE_AFTER_S * GRID_HZ:
                was_moved = _has_moved(trace, start, own) or bool((trace.excursion > JOLT * own.depth).any())
                least_depth = 0.0 if was_moved and can_slip else FAINTEST * own.depth
                if shallow := shallow_breaths(trace, start, own, least_depth):
                    witnesses[-1] = channels[at] = shallow
    live = [channel for channel in channels if not channel.unusable[-1]]
    return (
        witnesses
        or [channel for channel in live if channel.quality]
        or [channel for channel in live if channel.still_spans() and channel.shows_a_breath]
    )


def _has_moved(trace: Trace, start: int, usual: Usual) -> bool:
    return abs(trace.offset + float(trace.movement[start:].mean()) - usual.level) > MOVED * usual.depth


def _pause_s(
    witnesses: list[Channel], channels: list[Channel], airless: Mask, are_coils: bool, usual: Mapping[str, Usual]
) -> float | None:
    """Seconds since the last breath ended."""
    if not witnesses:
        readable = [_readable_s(c.trace) for c in channels if not c.unusable[-1] and c.shows_only_heartbeat]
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
    if is_still and all(_has_left(channel, start, usual.get(channel.trace.name)) for channel in witnesses):
        return None
    return (STEPS - pauses.settle(volume, start, 1)) / GRID_HZ


def _has_left(channel: Channel, start: int, usual: Usual | None) -> bool:
    if usual is None:
        return pauses.left_the_body(channel.trace, start, STEPS, channel.depth)
    trace = channel.trace
    return _has_moved(trace, start, usual) and not pauses.has_heartbeat(trace.ripple[start + SPAN // 2 :])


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
