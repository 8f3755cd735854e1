"""The simulated patient: when the heart beats, and how thorax and abdomen move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vitalward.signals import Samples
from vitalward.simulator.rhythms import disturb_rhythm
from vitalward.simulator.script import Episode, EpisodeKind, during

GRID_HZ = 25.0  # rates and breathing are built on this grid, and resampled for each sensor
MARGIN_S = 1.0  # built past the end, because a beat's P wave comes before its time
INHALE_SHARE = 0.42  # of a breath
OBSTRUCTED_EFFORT = 0.6  # of a free breath's movement
APNEAS = (EpisodeKind.APNEA, EpisodeKind.OBSTRUCTIVE_APNEA)


@dataclass(frozen=True)
class Drive:
    """What the nervous system asks for, at each point of the grid or as one number for all of them."""

    heart_rate: Samples | float
    respiration_rate: Samples | float
    sinus_arrhythmia: Samples | float = 0.02  # swing of the heart rate with each breath, as a share of it
    slow_variability: Samples | float = 0.008  # its standard deviation near 0.1 Hz, likewise
    breath_irregularity: Samples | float = 0.02  # standard deviation of the breathing rate, likewise


@dataclass(frozen=True)
class Body:
    beat_times_s: Samples
    is_ventricular: NDArray[np.bool_]  # for each beat
    breath_times_s: Samples  # the end of each inhalation that moved air
    grid_s: Samples
    thorax: Samples  # on the grid: 0 at rest, about 1 after breathing in
    abdomen: Samples


def time_grid(duration_s: float) -> Samples:
    return np.arange(int((duration_s + MARGIN_S) * GRID_HZ) + 1) / GRID_HZ


def wander(rng: np.random.Generator, times_s: Samples, step_s: float) -> Samples:
    """Smooth noise of about unit size that takes a new value every `step_s`."""
    if not len(times_s):
        return np.zeros(0)
    position = (times_s - times_s[0]) / step_s
    knots = rng.standard_normal(int(position[-1]) + 2)
    index = position.astype(np.intp)
    share = position - index
    smooth: Samples = knots[index] + np.diff(knots)[index] * share * share * (3 - 2 * share)
    return smooth


def eased(share: Samples) -> Samples:
    """From 0 to 1 as `share` goes from 0 to 1, starting and ending gently."""
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(share, 0, 1))


def build_body(rng: np.random.Generator, grid_s: Samples, drive: Drive, episodes: Sequence[Episode]) -> Body:
    breathing_rate = _scripted(drive.respiration_rate, EpisodeKind.RESPIRATION_RATE, episodes, grid_s)
    breathing_rate *= 1 + drive.breath_irregularity * wander(rng, grid_s, 4.0)
    edges_s = _breath_edges(grid_s, breathing_rate, episodes)
    peaks_s = edges_s[:-1] + INHALE_SHARE * np.diff(edges_s)
    absent = during(episodes, EpisodeKind.APNEA, peaks_s)
    obstructed = during(episodes, EpisodeKind.OBSTRUCTIVE_APNEA, peaks_s)
    depth = np.where(absent, 0.0, 1 + 0.06 * rng.standard_normal(len(peaks_s)))
    depth[obstructed] *= OBSTRUCTED_EFFORT

    breath, share = np.divmod(np.interp(grid_s, edges_s, np.arange(len(edges_s))), 1.0)
    breath = np.minimum(breath.astype(np.intp), len(depth) - 1)
    filling = 0.5 - 0.5 * np.cos(np.pi * np.interp(share, (0, INHALE_SHARE, 1), (0, 1, 2)))
    abdomen = depth[breath] * filling
    thorax = np.where(obstructed[breath], -abdomen, abdomen)

    heart_rate = _scripted(drive.heart_rate, EpisodeKind.HEART_RATE, episodes, grid_s)
    heart_rate *= 1 + drive.sinus_arrhythmia * depth[breath] * (2 * filling - 1)
    heart_rate *= 1 + drive.slow_variability * wander(rng, grid_s, 4.0)
    beats_s, is_ventricular = disturb_rhythm(
        rng, _cycle_times(grid_s, heart_rate, first_cycle=0.5), grid_s[-1], episodes
    )
    is_kept = ~during(episodes, EpisodeKind.ASYSTOLE, beats_s)
    return Body(
        beat_times_s=beats_s[is_kept],
        is_ventricular=is_ventricular[is_kept],
        breath_times_s=peaks_s[~(absent | obstructed)],
        grid_s=grid_s,
        thorax=thorax,
        abdomen=abdomen,
    )


def _scripted(usual: Samples | float, kind: EpisodeKind, episodes: Sequence[Episode], grid_s: Samples) -> Samples:
    rate = np.full(len(grid_s), usual, dtype=np.float64)
    for episode in sorted(episodes, key=lambda episode: episode.start_s):
        if episode.kind is kind:
            rate[episode.span(grid_s)] = episode.value
    return rate


def _cycle_times(grid_s: Samples, rate_per_minute: Samples, first_cycle: float) -> Samples:
    """When the running integral of the rate passes each whole cycle."""
    cycles = np.concatenate(([0.0], np.cumsum(rate_per_minute[:-1]))) / (60 * GRID_HZ)
    return np.asarray(np.interp(np.arange(first_cycle, cycles[-1]), cycles, grid_s))


def _breath_edges(grid_s: Samples, rate_per_minute: Samples, episodes: Sequence[Episode]) -> Samples:
    """Where one breath ends and the next begins. The nearest edge moves onto each end of an apnea."""
    edges_s = _cycle_times(grid_s, rate_per_minute, first_cycle=0.0)
    edges_s = np.append(edges_s, max(edges_s[-1] + 60 / rate_per_minute[-1], grid_s[-1]))
    fixed_s = [t for e in episodes if e.kind in APNEAS for t in (e.start_s, e.end_s) if t < edges_s[-1]]
    moved = [int(np.abs(edges_s - t).argmin()) for t in fixed_s]
    return np.unique(np.concatenate((edges_s[[0, -1]], np.delete(edges_s, moved), fixed_s)))
