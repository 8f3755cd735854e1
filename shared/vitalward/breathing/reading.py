"""The breathing rate and the pause under way, from whichever of airflow, belts, coils and devices is worn."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from vitalward.breathing import pauses
from vitalward.breathing.channel import Channel, breathing_rate, read_channel, why_unreadable
from vitalward.breathing.results import BreathingReading
from vitalward.breathing.trace import GRID_HZ, SPAN, Trace, make_trace
from vitalward.filtering.resampling import Mask
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Reason

__all__ = ["BreathingReading", "read_breathing"]

WINDOW_S = 60.0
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
    count = round(WINDOW_S * GRID_HZ)
    traces = [make_trace(signal, time_s - WINDOW_S, count) for signal in signals]
    channels = [channel for trace in traces if (channel := read_channel(trace))]
    if not channels:
        return BreathingReading(source, reason=why_unreadable(traces[0], Reason.FLAT_SIGNAL))

    belts = _belt_pair(channels) if signals[0].kind is SignalKind.EFFORT else None
    airless, reversed_or_obstructed = _airless_spans(*belts) if belts else (None, False)
    pause_s = _pause_s(channels, airless, signals[0].kind is SignalKind.MI)
    channels.sort(key=lambda channel: -channel.quality)
    # Opposed or faint breaths that fill the window may be all that is left of the effort in a long apnea.
    doubtful = (reversed_or_obstructed or channels[0].is_faint) and not _shows_stillness(channels[0])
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


def _shows_stillness(channel: Channel) -> bool:
    return bool((channel.trace.excursion < pauses.STILL * channel.depth).any())


def _has_gone_still(channel: Channel) -> bool:
    return bool((channel.trace.excursion[-SPAN // 2 :] < pauses.STILL * channel.depth).all())


def _is_usual_gap(channel: Channel, pause_s: float) -> bool:
    """Whether the patient breathes so slowly that this pause is only the rest between two breaths."""
    rate = breathing_rate(channel)
    return not isinstance(rate, Reason) and pause_s < min(60 / rate, 60 / 4)


def _belt_pair(channels: list[Channel]) -> tuple[Channel, Channel] | None:
    if len(channels) == 2 and all(channel.quality or channel.shows_a_breath for channel in channels):
        return channels[0], channels[1]
    return None


def _airless_spans(thorax: Channel, abdomen: Channel) -> tuple[Mask | None, bool]:
    """The spans of paradoxical movement; and True instead, if the belts have not agreed once in the whole window."""
    agreement = pauses.belt_agreement(thorax.trace, abdomen.trace)
    if not np.count_nonzero(agreement < pauses.OPPOSED):
        return None, False
    moving = np.minimum(thorax.trace.excursion / thorax.depth, abdomen.trace.excursion / abdomen.depth)
    together = (agreement > -pauses.OPPOSED) & (moving > 2 * pauses.STILL) & (moving < 2.5)
    if np.count_nonzero(together) < SPAN // 2:
        return None, bool(np.count_nonzero(agreement < pauses.OPPOSED) > len(agreement) / 2)
    # Laboured efforts may outnumber the free breaths, so the belts are weighed by the free ones alone.
    volume = sum(belt.trace.movement / belt.trace.excursion[together].mean() for belt in (thorax, abdomen)) / 2
    return pauses.obstructed(agreement, np.asarray(volume), thorax.unusable | abdomen.unusable), False


def _pause_s(channels: list[Channel], airless: Mask | None, are_coils: bool) -> float | None:
    """Seconds since the last breath ended, by the channels that have shown breathing and can still be read."""
    live = [channel for channel in channels if not channel.unusable[-1]]
    witnesses = [channel for channel in live if channel.quality]
    if not witnesses:
        witnesses = [channel for channel in live if _shows_stillness(channel) and channel.shows_a_breath]
    if not witnesses:
        readable = [_readable_s(channel.trace) for channel in live if channel.shows_only_heartbeat]
        return max(readable) if readable and not any(channel.quality for channel in channels) else None

    relative = np.array([pauses.relative_excursion(channel.trace, channel.depth) for channel in witnesses])
    known = relative >= 0
    still = np.where(known, relative - pauses.STILL, 0).sum(axis=0) < 0
    if airless is not None:
        still |= airless
    volume = _volume(witnesses, are_coils)
    if not still[-1]:
        if not known[:, -1].any():
            return None
        last = volume[: -SPAN - 1 : -1]
        resting = np.maximum.accumulate(last) - np.minimum.accumulate(last) < pauses.STILL
        start = len(volume) - int(np.count_nonzero(resting))
    else:
        start = len(still) - int(np.argmin(still[::-1])) if not still.all() else 0
        if all(pauses.left_the_body(channel.trace, start, len(volume), channel.depth) for channel in witnesses):
            return None
    return (len(volume) - pauses.settle(volume, start, 1)) / GRID_HZ


def _volume(channels: list[Channel], are_coils: bool) -> Samples:
    """The movement in breaths. Coils have no fixed sign, so the best one stands for all."""
    if are_coils:
        channels = [max(channels, key=lambda channel: channel.quality)]
    return reduce(add, [channel.trace.movement / (channel.depth * len(channels)) for channel in channels])


def _readable_s(trace: Trace) -> float:
    return (int(np.argmax(trace.lost[::-1])) if trace.lost.any() else len(trace.lost)) / GRID_HZ
