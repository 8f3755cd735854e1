"""Beat times as an evenly sampled series of intervals, and sums over windows of it that skip what is unreadable."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from vitalward.arrhythmia.atrial import find_fibrillation
from vitalward.heart.train import BeatTrain
from vitalward.signals import Samples

RATE_HZ = 2
INTERVAL_RANGE_S = (0.3, 2.4)  # 200 to 25 a minute
MAX_DEVIATION = 0.25  # in log units from the neighbours' median; more is a missed, extra or ectopic beat
MAX_BRIDGE_S = 6.0  # a stretch without usable intervals counts as read if it is no longer than this
UNSETTLED_S = 30.0  # around atrial fibrillation
NOISE_STEP = 0.18  # the median change between intervals, in log units; no sinus node's is as large
FIXED_DRIFT = 1e-3  # in log units over 30 s; the stillest ten minutes of 91 real nights drift by 2.9e-3
FIXED_STEP = 0.03  # errors in timing a pacemaker's beats give less; more is the sinus arrhythmia
FIXED_WINDOW_S = 600
MIN_BEATS = 10
MAX_DURATION_S = 7 * 86_400


@dataclass(frozen=True)
class Tachogram:
    """Sample `i` lies at `i / RATE_HZ` seconds."""

    log_interval: Samples  # bridged by straight lines where it is not readable
    readable: NDArray[np.bool_]
    step: Samples  # the size of the change from one normal interval to the next, in log units
    abnormal: Samples  # 1 during an interval that was mended or left out
    fixed: NDArray[np.bool_]  # not readable, because the rate is a pacemaker's and shows neither sleep nor apnea

    def centres_s(self, width_s: int) -> Samples:
        """The middle of each whole minute or epoch."""
        return (np.arange(len(self.readable) // (width_s * RATE_HZ)) + 0.5) * width_s

    def mean(self, values: Samples, centres_s: Samples, width_s: float) -> Samples:
        """The mean over the readable part of each window; NaN if it has none."""
        count = window_sums(self.readable, centres_s, width_s)
        return window_sums(values * self.readable, centres_s, width_s) / np.where(count > 0, count, np.nan)

    def coverage(self, centres_s: Samples, width_s: float) -> Samples:
        return window_sums(self.readable, centres_s, width_s) / (width_s * RATE_HZ)


def checked_beats(beat_times_s: ArrayLike) -> Samples:
    """The beats without repeats or NaN, and with the odd one that is out of order put in its place."""
    beats_s = np.asarray(beat_times_s, dtype=np.float64)
    if beats_s.ndim != 1:
        raise ValueError(f"beat times have shape {beats_s.shape}: give one time in seconds for each beat")
    beats_s = beats_s[np.isfinite(beats_s)]
    if len(beats_s) > 20 and np.mean(np.diff(beats_s) < 0) > 0.2:
        raise ValueError("these are out of order, like intervals: add intervals up with numpy.cumsum, or sort times")
    beats_s = np.unique(beats_s[beats_s >= 0])
    if len(beats_s) and beats_s[-1] > MAX_DURATION_S:
        raise ValueError(f"a beat at {beats_s[-1]:g} s is over 7 days in: give seconds from the recording's start")
    return beats_s


def make_tachogram(beats_s: Samples, duration_s: float) -> Tachogram:
    times_s = np.arange(math.ceil(duration_s * RATE_HZ)) / RATE_HZ
    nothing, nowhere = np.zeros(len(times_s)), np.zeros(len(times_s), dtype=bool)
    if len(beats_s) < MIN_BEATS:
        return Tachogram(nothing, nowhere, nothing, nothing, nowhere)
    ends_s, intervals_s = beats_s[1:], np.diff(beats_s)
    sinus_s = sinus_intervals(intervals_s)
    usable = _is_usable(sinus_s)
    for start_s, end_s, _ in find_fibrillation(BeatTrain(beats_s, np.ones(len(beats_s)))):
        usable[slice(*ends_s.searchsorted((start_s - UNSETTLED_S, end_s + UNSETTLED_S)))] = False
    normal = usable & (sinus_s == intervals_s)
    follows_normal = normal[1:] & normal[:-1]
    if not follows_normal.any():
        return Tachogram(nothing, nowhere, nothing, nothing, nowhere)
    bounds_s = np.concatenate([[-np.inf], ends_s[usable], [np.inf]])
    following = np.searchsorted(bounds_s, times_s)
    has_beats = bounds_s[following] - bounds_s[following - 1] <= MAX_BRIDGE_S
    log_interval = np.interp(times_s, ends_s[usable], np.log(sinus_s[usable]))
    step = np.interp(times_s, ends_s[1:][follows_normal], np.abs(np.diff(np.log(intervals_s)))[follows_normal])
    abnormal = 1.0 - normal[np.minimum(np.searchsorted(ends_s, times_s), len(normal) - 1)]
    fixed = _is_fixed(log_interval, step, has_beats)
    return Tachogram(log_interval, has_beats & ~fixed, step, abnormal, fixed)


def _is_fixed(log_interval: Samples, step: Samples, has_beats: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Judged stretch by stretch, because a pacemaker may take over only while the heart is at its slowest."""
    level, shift = ndimage.gaussian_filter1d(log_interval, 8 * RATE_HZ), 15 * RATE_HZ
    still = np.abs(np.roll(level, shift) - np.roll(level, -shift)) < FIXED_DRIFT
    times_s = np.arange(len(level)) / RATE_HZ
    half = window_sums(has_beats, times_s, FIXED_WINDOW_S) / 2
    is_still, is_even = (
        window_sums(sign & has_beats, times_s, FIXED_WINDOW_S) > half for sign in (still, step < FIXED_STEP)
    )
    return np.asarray(has_beats & is_still & is_even)


def sinus_intervals(intervals_s: Samples) -> Samples:
    """The sinus node's period in each interval. Missed, extra and premature beats hide it but do not move it."""
    single = intervals_s < 1.6 * ndimage.percentile_filter(intervals_s, 35, 201, mode="mirror")
    index = np.arange(len(intervals_s))
    usual_s = np.interp(index, index[single], ndimage.median_filter(intervals_s[single], 5, mode="mirror"))
    periods = np.clip(np.round(intervals_s / usual_s), 1, 4)
    spans_missed = ~single & (np.abs(intervals_s / periods / usual_s - 1) < 0.15)
    sinus_s = np.where(spans_missed, intervals_s / periods, intervals_s)

    first, second = sinus_s[:-1] / usual_s[:-1], sinus_s[1:] / usual_s[:-1]
    premature = (first < 0.85) & (second > 1.3 * first) & (second > 1.05) & (np.abs(first + second - 2) < 0.25)
    split = np.abs(first + second - 1) < 0.15
    for pairs, periods_in_pair in ((np.flatnonzero(premature), 2), (np.flatnonzero(split), 1)):
        sinus_s[pairs] = sinus_s[pairs + 1] = (sinus_s[pairs] + sinus_s[pairs + 1]) / periods_in_pair
    return sinus_s


def _is_usable(sinus_s: Samples) -> NDArray[np.bool_]:
    logs = np.log(sinus_s)
    usable = (sinus_s >= INTERVAL_RANGE_S[0]) & (sinus_s <= INTERVAL_RANGE_S[1])
    usable &= np.abs(logs - ndimage.median_filter(logs, 5, mode="mirror")) < MAX_DEVIATION
    is_noise = ndimage.median_filter(np.abs(np.diff(logs, prepend=logs[0])), 121, mode="mirror") > NOISE_STEP
    return np.asarray(usable & ~ndimage.maximum_filter1d(is_noise, 61))


def window_sums(values: Samples | NDArray[np.bool_], centres_s: Samples, width_s: float) -> Samples:
    running = np.concatenate([[0.0], np.cumsum(values)])
    first, last = (
        np.clip(np.round((centres_s + side * width_s / 2) * RATE_HZ).astype(int), 0, len(values)) for side in (-1, 1)
    )
    return np.asarray(running[last] - running[first])


class Bands:
    """A series split into frequency bands, each as an analytic signal: its angle is the phase, its size the swing."""

    _PADDING = 300 * RATE_HZ  # longer than the slowest band rings

    def __init__(self, values: Samples) -> None:
        self._length = len(values)
        size = fft.next_fast_len(len(values) + 2 * self._PADDING)
        padding = (self._PADDING, size - len(values) - self._PADDING)
        self._spectrum = fft.fft(np.pad(values - values.mean(), padding, mode="reflect"))
        self._octaves = np.log2(np.maximum(fft.fftfreq(size, 1 / RATE_HZ), 1e-9))

    def between(self, low_hz: float, high_hz: float) -> NDArray[np.complex128]:
        # Soft edges, a quarter of an octave wide, keep a sudden change from ringing far from where it happened.
        gain = np.tanh((self._octaves - np.log2(low_hz)) * 4) - np.tanh((self._octaves - np.log2(high_hz)) * 4)
        return np.asarray(fft.ifft(self._spectrum * gain)[self._PADDING : self._PADDING + self._length])


def smoothed(values: Samples, known: NDArray[np.bool_], sigma: float) -> Samples:
    """A Gaussian average, `sigma` samples wide, of the values that are known. NaN far from any of them."""
    known = known & np.isfinite(values)
    total, weight = (
        ndimage.gaussian_filter1d(part, sigma, mode="constant") for part in (np.where(known, values, 0.0), known * 1.0)
    )
    return np.asarray(total / np.where(weight > 0, weight, np.nan))
