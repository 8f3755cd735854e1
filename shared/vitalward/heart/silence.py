"""Tells a channel that has fallen silent, which may be an arrest, from one that is disturbed or has merely shrunk."""

import math

import numpy as np

from vitalward.filtering.compiling import compiled_sums
from vitalward.heart.filters import Flags, Indices, in_long_gaps, level_out
from vitalward.heart.pulses import find_pulses
from vitalward.heart.train import Detection
from vitalward.pieces import TRUSTED
from vitalward.signals import MV_PER_UNIT, Samples, Signal, SignalKind

SHORTEST_PAUSE_S = 1.5
SILENT = 0.3  # of the height of the beats before; P waves that go on alone stay below it
SILENT_IN_NOISE = 0.45
FAINT_MV = 0.03  # the activity of a QRS complex of about 0.15 mV

BEAT_SPAN_S = (0.22, 0.38)  # before and after the R wave: the P and T waves too, which a lone P wave lacks
SHARPER_THAN_P = 0.2
FASTER_THAN_BREATHS_S = 1.8
SWING = {SignalKind.ECG: 0.35, SignalKind.PPG: 0.6}  # of a beat; breathing moves a PPG's level through an arrest
SAME_SHAPE = 0.93
RECOVERY_S = 8.0  # a knocked sensor shows beats again by then; an arrest is still told within 10 s


def time_flat(samples: Samples, rate_hz: float) -> float:
    """For how long the samples have been equal to the last. A stray missing one does not count against that."""
    missing = ~np.isfinite(samples)
    differs = (((samples != samples[-1]) & ~missing) | in_long_gaps(missing, rate_hz))[::-1]
    return (int(differs.argmax()) if differs.any() else len(samples)) / rate_hz


def surely_beats(found: Detection, kind: SignalKind) -> Flags:
    """The beats that cannot be what goes on through an arrest, however small they are: P waves, or breathing."""
    if kind is SignalKind.ECG:
        return (found.trust >= TRUSTED) & (found.sharpness > SHARPER_THAN_P)
    return (found.trust >= TRUSTED) & (np.diff(found.times_s, prepend=-np.inf) < FASTER_THAN_BREATHS_S)


def time_silent(signal: Signal, samples: Samples, found: Detection, height: float, beats_s: Samples) -> float:
    """For how long the end of `samples`, a window of `signal`, has been readable and without a beat.

    `beats_s` are the plausible beats from the window's start, and `height` is theirs, or 0 if not known.
    """
    quiet_s = _time_quiet(found, height, signal)
    if quiet_s <= SHORTEST_PAUSE_S or not height:
        return quiet_s
    if signal.kind is SignalKind.PPG and _holds_small_pulses(samples, signal.rate_hz, quiet_s, height):
        return 0.0
    if not len(beats_s):
        return quiet_s
    if quiet_s < RECOVERY_S:
        beat_age_s = len(samples) / signal.rate_hz - beats_s[-1]
        moved_first = signal.kind is SignalKind.PPG and beat_age_s > quiet_s + SHORTEST_PAUSE_S
        if moved_first or _level_swings(samples, signal, quiet_s, beats_s[-1]):
            return 0.0
    if signal.kind is SignalKind.ECG:
        return _time_since_small_beat(samples, signal.rate_hz, beats_s[-8:], quiet_s)
    return quiet_s


def _time_quiet(found: Detection, height: float, signal: Signal) -> float:
    """For how long the channel has stayed far below its beats; or, if it has shown none, below any beat."""
    activity = found.activity[::-1]
    if not len(activity):
        return 0.0
    last = np.sort(activity[: round(SHORTEST_PAUSE_S * found.activity_rate_hz)])
    floor = last[len(last) // 2]
    if height:
        loudest = min(max(SILENT * height, 3 * floor), SILENT_IN_NOISE * height)
    elif signal.kind is SignalKind.ECG:
        # The unit may be unknown, so the noise must also be steady, which a small disturbed ECG is not.
        loudest = min(FAINT_MV / MV_PER_UNIT.get(signal.unit.lower(), 1.0), 4 * floor)
    else:
        return 0.0
    loud = activity >= loudest
    return (int(loud.argmax()) if loud.any() else len(loud)) / found.activity_rate_hz


def _holds_small_pulses(ppg: Samples, rate_hz: float, quiet_s: float, height: float) -> bool:
    """Whether the quiet end, read without the large waves before it, has a pulse of its own."""
    found = find_pulses(ppg[-round(min(quiet_s - 0.5, 8.0) * rate_hz) :], rate_hz)
    return bool(np.count_nonzero(surely_beats(found, SignalKind.PPG) & (found.heights > height / 50)) >= 2)


def _level_swings(samples: Samples, signal: Signal, quiet_s: float, last_beat_s: float) -> bool:
    """Whether the level swings during the silence, as when an amplifier is saturated or sets its gain."""
    rate_hz = signal.rate_hz
    block = round(1.5 * rate_hz)
    before = samples[: round(last_beat_s * rate_hz)][::-1][: 5 * block]
    blocks = before[: len(before) // block * block].reshape(-1, block)
    blocks = blocks[np.isfinite(blocks).all(axis=1)]
    if len(blocks) < 3:
        return False
    beat_size, wander = np.median(np.ptp(blocks, axis=1)), np.ptp(blocks.mean(axis=1))
    # The last beat's own waves take the first second.
    tenth = round(0.1 * rate_hz)
    levels = samples[-tenth * int((quiet_s - 1) * rate_hz / tenth) :].reshape(-1, tenth).mean(axis=1)
    return bool(np.ptp(levels) > SWING[signal.kind] * beat_size + wander)


def _time_since_small_beat(ecg: Samples, rate_hz: float, beats_s: Samples, quiet_s: float) -> float:
    """How much of a quiet end has no wave of the very shape of the given beats, however small."""
    factor = max(int(rate_hz / 100), 1)
    rate_hz /= factor
    before, after = (round(span_s * rate_hz) for span_s in BEAT_SPAN_S)
    if len(ecg) < factor * (before + after):
        return quiet_s
    level = level_out(np.array(ecg), factor, len(ecg))[0]
    firsts = np.round(beats_s * rate_hz).astype(np.int64) - before
    steps = _steps_since_shape(level, firsts, before + after, round(quiet_s * rate_hz) - after)
    return quiet_s if steps < 0 else (steps + after) / rate_hz


@compiled_sums
def _steps_since_shape(level: Samples, firsts: Indices, width: int, most: int) -> int:
    """How far before the end the newest wave lies that has the mean shape of those at `firsts`; -1 if none does.

    Level and slope do not count.
    """
    shape, ramp = np.zeros(width), np.arange(width) - (width - 1) / 2
    ramp /= math.sqrt((ramp * ramp).sum())
    for first in firsts:
        if 0 <= first <= len(level) - width:
            shape += level[first : first + width]
    shape -= shape.sum() / width + ramp * (shape * ramp).sum()
    own = (shape * shape).sum()
    for steps in range(min(most, len(level) - width + 1) if own else 0):
        wave = level[len(level) - width - steps :]
        total = slope = power = joint = 0.0
        for k in range(width):
            value = wave[k] - wave[0]  # so that a flat wave is exactly nothing
            total, slope, power, joint = (
                total + value,
                slope + value * ramp[k],
                power + value**2,
                joint + value * shape[k],
            )
        rest = power - total**2 / width - slope**2
        if rest > 1e-12 * power and joint > SAME_SHAPE * math.sqrt(rest * own):
            return steps
    return -1
