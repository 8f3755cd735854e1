"""The times of single beats in coils, a span at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from vitalward.coils.bands import CONTEXT, GRID_HZ, USUAL, Waves
from vitalward.coils.beat_filter import FEWEST, Coils, learn_beats, peaks, skewness
from vitalward.coils.harmonics import SLOW_HZ, breathing_hz
from vitalward.coils.mixtures import WINDOW
from vitalward.coils.pulse import read_coil_pulse, search_coils, worn_coils
from vitalward.coils.tracking import HOPS
from vitalward.filtering.ranks import middle
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Reason

BEFORE_S, AFTER_S = 25.0, 4.0  # the most that is read around a span
LEAD_S = 4.0  # holds the beat before a span's first
SPAN_S = 30.0  # one filter serves no longer than this
SEAM_S = 0.06  # two filters time one beat closer together than this
TRIES = 3  # windows in which a pulse rate is looked for

Beats = tuple[list[str], Samples, Samples]  # the channels used, the times and the qualities


def coil_beats(signals: Sequence[Signal], from_s: float, to_s: float) -> tuple[str, Samples, Samples]:
    """The source, the times of the beats from `from_s` up to `to_s`, and a quality for each.

    A beat's time is that of the pulse's steepest edge. Its quality, 0 to 1, says how sure it is that this and the one
    before are true beats with none between them. There are no beats where the coils cannot be read. Only samples from
    25 s before the span to 4 s after it count, and spans that meet share out the beats between them.
    """
    worn = worn_coils(signals)
    readable = [signal for signal in worn if not signal.is_too_slow]
    edges_s = np.linspace(from_s, to_s, max(math.ceil((to_s - from_s) / SPAN_S - 1e-6), 1) + 1).tolist()
    names, times_s, quality = zip(*(_span(readable, *span_s) for span_s in pairwise(edges_s)), strict=True)
    used = set().union(*names)
    source = "+".join(signal.name for signal in worn if signal.name in used or not used)
    return source, np.concatenate(times_s), np.concatenate(quality)


def warm_up_coils() -> None:
    """Compile every step that coils need, those of a pause too."""
    times_s = np.arange(4000) / 100
    wave = np.sin(np.pi * times_s) ** 40 * (times_s < 32) + np.sin(np.pi * times_s / 2)
    coils = [Signal("coil", SignalKind.MI, 100.0, wave + np.sin(pace * times_s**2) / 100) for pace in (1, 2, 3)]
    read_coil_pulse(coils, 40)
    coil_beats(coils, 0, 25)


def _span(worn: list[Signal], from_s: float, to_s: float) -> Beats:
    names, times_s, quality = _beats_around(worn, from_s, to_s)
    # The side of an edge on which a close beat falls is settled from the samples that both spans may read.
    for edge_s in (from_s, to_s):
        for close in np.flatnonzero(np.abs(times_s - edge_s) < SEAM_S):
            shared_s = _beats_around(worn, edge_s, edge_s)[1]
            same_s = shared_s[np.abs(shared_s - times_s[close]) < 2 * SEAM_S]
            if len(same_s) and (same_s[0] < edge_s) != (times_s[close] < edge_s):
                times_s[close] = edge_s - 1e-3 if same_s[0] < edge_s else edge_s
    own = (times_s >= from_s) & (times_s < to_s)
    return names, times_s[own], quality[own]


def _beats_around(worn: list[Signal], from_s: float, to_s: float) -> Beats:
    worn = [part for signal in worn if len((part := signal.between(from_s - BEFORE_S, to_s + AFTER_S)).samples)]
    if any(signal.kind is SignalKind.MI for signal in worn):
        end_s = min(to_s + AFTER_S, max(signal.end_s for signal in worn))
        start_s = max(min(from_s - LEAD_S, end_s - AFTER_S - BEFORE_S), min(signal.start_s for signal in worn))
        count = math.floor((end_s - start_s) * GRID_HZ)
        if count >= WINDOW - GRID_HZ and (coils := Coils.of(worn, start_s, count)):
            for guess, has_rate in _guesses(worn, start_s, count):
                if found := learn_beats(coils, guess, has_rate=has_rate):
                    return coils.names, start_s + (found[0] + 0.5) / GRID_HZ, found[1]
    return [], np.empty(0), np.empty(0)


def _guesses(worn: list[Signal], start_s: float, count: int) -> Iterator[tuple[Samples, bool]]:
    """Beats to start from, in steps, the likeliest first; and whether a pulse rate vouches for them."""
    newest = None
    for end in np.linspace(count, min(WINDOW + GRID_HZ, count), TRIES).astype(int).tolist():
        if isinstance(found := search_coils(worn, start_s + end / GRID_HZ), Reason):
            continue
        _, mixed, track = found
        newest = newest or (mixed, end)
        if track:
            (edges,) = _edges(mixed.waves(track.band)[[track.mixture], -min(WINDOW, end) :])
            shortest = track.repeats * np.sort(track.intervals)[HOPS // 8]
            yield peaks(edges, 0.7 * shortest, 0.5) + end - len(edges), True
    if newest is None:
        return
    # An irregular pulse has no rate, nor has one at a multiple of the breathing rate. Both have steep edges.
    mixed, end = newest
    edges = _edges(mixed.waves(USUAL)[:, -min(2 * WINDOW, end) :])
    slowest_hz = max(SLOW_HZ, 2.3 * breathing_hz(mixed.values, CONTEXT))  # a breath has two kinks
    for row in np.argsort(skewness(np.clip(edges, -2.5, 2.5)))[:-3:-1]:
        beats = peaks(edges[row], 0.3 * GRID_HZ, 1.0)
        if len(beats) >= FEWEST and middle(np.diff(beats)) < GRID_HZ / slowest_hz:
            yield beats + end - edges.shape[1], False


def _edges(waves: Waves) -> Samples:
    """Each wave's slope, in its own deviations, turned so that its steepest edges point up."""
    slopes = np.gradient(waves.astype(float, order="C"), axis=1)
    return np.asarray(slopes * (np.sign(skewness(slopes)) / (slopes.std(axis=1) + 1e-300))[:, None])
