"""Heart rate variability over five minutes, from normal-to-normal intervals only."""

from collections.abc import Sequence

import numpy as np

from vitalward.arrhythmia.atrial import find_fibrillation
from vitalward.arrhythmia.labels import early_beats
from vitalward.filtering.compiling import compiled
from vitalward.heart.filters import Flags, running_quantile
from vitalward.heart.train import BeatTrain
from vitalward.pieces import TRUSTED
from vitalward.signals import Samples
from vitalward.vocabulary import PIECE_S, Metric, Piece, Reason, Vital

WINDOW_S = 300
METRICS = (Metric.SDNN, Metric.RMSSD, Metric.PNN50, Metric.LF_POWER, Metric.HF_POWER)
BANDS_HZ = {Metric.LF_POWER: (0.04, 0.15), Metric.HF_POWER: (0.15, 0.4)}
LEAST_COVER = 0.7  # of the window, by normal intervals
LONGEST_BRIDGE_S = 25.0  # one period of the slowest wave measured
GRID_HZ = 4.0
SPECTRUM_SIZE = 1280  # a little more than the window holds, and quick to transform


def no_variability(time_s: float, source: str, reason: Reason) -> list[Vital]:
    return [Vital(time_s, metric, None, 0.0, source, reason) for metric in METRICS]


def measure_variability(train: BeatTrain, labelled: Sequence[Piece], time_s: float, source: str) -> list[Vital]:
    """The five measures of the window's beats, which are all from one channel, as channels differ in their delay."""
    ruled_out_s = PIECE_S * len({piece.end_s for piece in labelled if piece.labels and piece.atrial_odds is None})
    episodes = find_fibrillation(train) if ruled_out_s < WINDOW_S - PIECE_S else []
    if sum(end_s - start_s for start_s, end_s, _ in episodes) > (1 - LEAST_COVER) * WINDOW_S:
        return no_variability(time_s, source, Reason.FIBRILLATION)
    ends_s, intervals_ms = train.times_s[1:], 1000 * np.diff(train.times_s)
    normal = _normal(train, labelled)
    cover = float(intervals_ms[normal].sum()) / 1000 / WINDOW_S
    steps_ms = np.diff(intervals_ms)[normal[1:] & normal[:-1]]
    if cover < LEAST_COVER or len(steps_ms) < normal.sum() / 2:
        return no_variability(time_s, source, Reason.ARTEFACT if len(ends_s) else Reason.NO_BEATS)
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


def _normal(train: BeatTrain, labelled: Sequence[Piece]) -> Flags:
    """Which intervals join two normal beats, and are not far from those around them."""
    lengths_s, ectopic = np.diff(train.times_s), early_beats(train.times_s)
    if len(lengths_s) < 3:
        return train.trust[1:] >= TRUSTED
    for piece in (piece for piece in labelled if "v" in piece.labels):
        ectopic |= np.isin(train.times_s, piece.times_s[np.frombuffer(piece.labels.encode(), "S1") == b"v"])
    strays = np.abs(lengths_s / running_quantile(lengths_s, 5, 0.5) - 1)
    return np.asarray((train.trust[1:] >= TRUSTED) & ~ectopic[1:] & ~ectopic[:-1] & (strays < 0.3))


def _median(values: Samples) -> float:
    return float(np.sort(values)[len(values) // 2])  # a tenth of the cost of NumPy's own


@compiled
def _spline(x: Samples, y: Samples, at: Samples) -> Samples:
    """A natural cubic one, at rising places. SciPy's costs as much as all the rest, for every patient at once."""
    bends, pivots = np.zeros(len(x)), np.zeros(len(x))
    for k in range(1, len(x) - 1):
        before, after = x[k] - x[k - 1], x[k + 1] - x[k]
        diagonal = 2 * (before + after) - before * pivots[k - 1]
        turn = (y[k + 1] - y[k]) / after - (y[k] - y[k - 1]) / before
        pivots[k], bends[k] = after / diagonal, (6 * turn - before * bends[k - 1]) / diagonal
    for k in range(len(x) - 2, 0, -1):
        bends[k] -= pivots[k] * bends[k + 1]
    values, k = np.empty(len(at)), 0
    for i in range(len(at)):
        while k < len(x) - 2 and x[k + 1] <= at[i]:
            k += 1
        width = x[k + 1] - x[k]
        share = (at[i] - x[k]) / width
        curve = (2 - share) * bends[k] + (1 + share) * bends[k + 1]
        values[i] = y[k] + share * (y[k + 1] - y[k]) - share * (1 - share) * curve * width**2 / 6
    return values


def _band_powers(ends_s: Samples, intervals_ms: Samples) -> dict[Metric, float]:
    """The power in each band, from a periodogram in which the stretches with no normal beats have no weight."""
    gaps_s = np.diff(ends_s)
    if gaps_s.max() > LONGEST_BRIDGE_S:
        return {}
    grid_s = np.arange(ends_s[0], ends_s[-1], 1 / GRID_HZ)
    in_gap = (gaps_s > 3.5 * _median(gaps_s))[np.searchsorted(ends_s[1:-1], grid_s, "right")]
    series = _spline(ends_s, intervals_ms, grid_s)
    if in_gap.any():  # a spline swings wildly there, and a straight line adds almost nothing to either band
        series[in_gap] = np.interp(grid_s[in_gap], ends_s, intervals_ms)
    ramp = np.arange(len(series)) - (len(series) - 1) / 2
    series -= series.mean() + ramp * (series @ ramp / (ramp @ ramp))
    taper = np.cos(ramp * (np.pi / (len(series) - 1)))  # the root of a Hann window
    power = 2 * np.abs(np.fft.rfft(series * taper, SPECTRUM_SIZE)) ** 2 / (SPECTRUM_SIZE * np.sum(taper[~in_gap] ** 2))
    hz = np.fft.rfftfreq(SPECTRUM_SIZE, 1 / GRID_HZ)
    return {metric: float(power[(hz >= low) & (hz < high)].sum()) for metric, (low, high) in BANDS_HZ.items()}
