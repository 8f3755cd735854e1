"""Tells a channel that has fallen silent, which may be an arrest, from one that is disturbed or has merely shrunk."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vitalward.heart.filters import NOTHING, level_out
from vitalward.heart.train import Detection
from vitalward.signals import Samples, Signal, SignalKind

SHORTEST_PAUSE_S = 1.5
SILENT = 0.3  # of the height of the beats before; P waves that go on alone stay below it
SILENT_IN_NOISE = 0.45
FAINT_MV = 0.03  # the activity of a QRS complex of about 0.15 mV
MV_PER_UNIT = {"v": 1e3, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3}
BEAT_SPAN_S = (0.22, 0.38)  # before and after the R wave: the P and T waves too, which a lone P wave lacks
SAME_SHAPE = 0.93


def count_equal_at_end(samples: Samples) -> int:
    differs = samples[::-1] != samples[-1]
    return int(differs.argmax()) if differs.any() else len(samples)


def time_quiet(found: Detection, height: float, signal: Signal) -> float:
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


def time_since_small_beat(ecg: Samples, rate_hz: float, beats_s: Samples, quiet_s: float) -> float:
    """How much of a quiet end has no wave of the very shape of the given beats, however small."""
    factor = max(int(rate_hz / 100), 1)
    rate_hz /= factor
    before, after = (round(span_s * rate_hz) for span_s in BEAT_SPAN_S)
    spans = sliding_window_view(level_out(np.ascontiguousarray(ecg), factor, len(ecg))[0], before + after)
    firsts = np.round(beats_s * rate_hz).astype(int) - before
    firsts = firsts[(firsts >= 0) & (firsts < len(spans))]
    quiet_count = round(quiet_s * rate_hz) - after
    if not len(firsts):
        return quiet_s
    template = _unit_shapes(spans[firsts].mean(axis=0, keepdims=True))[0]
    alike = _unit_shapes(spans[::-1][:quiet_count]) @ template > SAME_SHAPE
    return (int(alike.argmax()) + after) / rate_hz if alike.any() else quiet_s


def _unit_shapes(rows: Samples) -> Samples:
    """Each row without its level and slope, at unit length."""
    ramp = np.linspace(-1, 1, rows.shape[1])
    rows = rows - rows.mean(axis=1, keepdims=True) - np.outer(rows @ ramp / (ramp @ ramp), ramp)
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + NOTHING))
