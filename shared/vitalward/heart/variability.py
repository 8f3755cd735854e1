"""Heart rate variability over five minutes, from normal-to-normal intervals only."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from vitalward.heart.beat_times import ranked_trains
from vitalward.heart.filters import Flags, running_quantile
from vitalward.heart.train import TRUSTED, BeatTrain
from vitalward.monitoring.results import Metric, Reason, Vital
from vitalward.signals import Samples, Signal, SignalKind

WINDOW_S = 300
KINDS = (SignalKind.ECG, SignalKind.PPG, SignalKind.RR_INTERVAL)
METRICS = (Metric.SDNN, Metric.RMSSD, Metric.PNN50, Metric.LF_POWER, Metric.HF_POWER)
BANDS_HZ = {Metric.LF_POWER: (0.04, 0.15), Metric.HF_POWER: (0.15, 0.4)}
LEAST_COVER = 0.7  # of the window, by normal intervals
LONGEST_BRIDGE_S = 25.0  # one period of the slowest wave measured
GRID_HZ = 4.0


def measure_variability(signals: Sequence[Signal], time_s: float) -> list[Vital]:
    """The five measures at `time_s`, all from one channel, because channels differ in their delay."""
    windows = [_from_first_sample(signal, time_s) for signal in signals if signal.kind in KINDS]
    if not windows:
        return []
    source, train = next(iter(ranked_trains(windows)), (windows[0].name, BeatTrain()))
    ends_s, intervals_ms = train.times_s[1:], 1000 * np.diff(train.times_s)
    normal = _normal(intervals_ms, train.trust[1:] >= TRUSTED)
    cover = float(intervals_ms[normal].sum()) / 1000 / WINDOW_S
    young = min(window.start_s for window in windows) > 10 - WINDOW_S
    steps_ms = np.diff(intervals_ms)[normal[1:] & normal[:-1]]
    if young or cover < LEAST_COVER or len(steps_ms) < normal.sum() / 2:
        reason = Reason.NOT_ENOUGH_DATA if young else Reason.ARTEFACT if len(ends_s) else Reason.NO_BEATS
        return [Vital(time_s, metric, None, 0.0, source, reason) for metric in METRICS]
    values = {
        Metric.SDNN: intervals_ms[normal].std(ddof=1),
        Metric.RMSSD: np.sqrt(np.mean(steps_ms**2)),
        Metric.PNN50: 100 * np.mean(np.abs(steps_ms) > 50.001),
        **_band_powers(ends_s[normal], intervals_ms[normal]),
    }
    return [
        Vital(time_s, metric, round(float(values[metric]), 2), round(min(cover, 1.0), 3), source)
        if metric in values
        else Vital(time_s, metric, None, 0.0, source, Reason.MISSING_SAMPLES)
        for metric in METRICS
    ]


def _from_first_sample(signal: Signal, time_s: float) -> Signal:
    """The window without any missing samples at its start, and with `time_s` as time zero."""
    window = signal.between(time_s - WINDOW_S, time_s)
    present = np.isfinite(window.samples)
    first = int(present.argmax()) if present.any() else len(present)
    start_s = round(window.start_s - time_s + first / window.rate_hz, 7) if present.any() else 0.0
    return Signal(window.name, window.kind, window.rate_hz, window.samples[first:], start_s=start_s)


def _normal(intervals_ms: Samples, trusted: Flags) -> Flags:
    """Which intervals join two normal beats.

    An ectopic beat shows as an interval that is far from those around it, or as a sudden short one followed by a long
    one. What counts as sudden grows with the person's own variability, so that deep sinus arrhythmia is kept.
    """
    if len(intervals_ms) < 3:
        return trusted
    usual_ms = running_quantile(intervals_ms, 5, 0.5)
    stray = intervals_ms / usual_ms - 1
    steps = np.diff(intervals_ms, prepend=intervals_ms[0], append=intervals_ms[-1]) / np.append(usual_ms, usual_ms[-1])
    sudden = min(max(5 * np.median(np.abs(steps)), 0.08), 0.2)
    early = (steps[:-1] < -sudden) & ((steps[1:] > sudden) | (stray < -0.2))
    return np.asarray(trusted & ~early & ~np.append(False, early[:-1]) & (np.abs(stray) < 0.3))


def _band_powers(ends_s: Samples, intervals_ms: Samples) -> dict[Metric, float]:
    """The power in each band, from a periodogram in which the stretches with no normal beats have no weight."""
    gaps_s = np.diff(ends_s)
    if gaps_s.max() > LONGEST_BRIDGE_S:
        return {}
    grid_s = np.arange(ends_s[0], ends_s[-1], 1 / GRID_HZ)
    in_gap = (gaps_s > 3.5 * np.median(gaps_s))[np.searchsorted(ends_s, grid_s, "right") - 1]
    # A spline swings wildly across a long gap, and a straight line adds almost nothing to either band.
    series = np.where(in_gap, np.interp(grid_s, ends_s, intervals_ms), CubicSpline(ends_s, intervals_ms)(grid_s))
    series -= np.polyval(np.polyfit(grid_s, series, 1), grid_s)
    taper = np.hanning(len(series)) ** 0.5
    power = 2 * np.abs(np.fft.rfft(series * taper)) ** 2 / (len(series) * np.sum(taper[~in_gap] ** 2))
    hz = np.fft.rfftfreq(len(series), 1 / GRID_HZ)
    return {metric: float(power[(hz >= low) & (hz < high)].sum()) for metric, (low, high) in BANDS_HZ.items()}
