"""The rhythms and the counts of some settled pieces. The library, the alarms and the store all go by this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from vitalward.arrhythmia.atrial import INTERVALS_S, find_fibrillation
from vitalward.arrhythmia.totals import Count
from vitalward.filtering.resampling import runs
from vitalward.heart.train import SAME_BEAT_S, BeatTrain
from vitalward.pieces import PLAUSIBLE, PRECISION, best_pieces, readable
from vitalward.signals import Samples, SignalKind
from vitalward.vocabulary import Piece, Rhythm, RhythmKind

VENTRICULAR = (RhythmKind.VENTRICULAR_FIBRILLATION, RhythmKind.VENTRICULAR_TACHYCARDIA)
SAME_EPISODE_S = 1.0  # between two parts of one kind
SHORTEST_RUN = 3
LEAST_FOR_A_RATE_S = 30  # of a minute


@dataclass(frozen=True)
class Beats:
    """Those of the best source of each half minute."""

    train: BeatTrain
    letters: NDArray[np.bytes_]  # empty for a beat that is not from an ECG
    wave_odds: Samples
    sources: NDArray[np.str_]

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Beats":
        best = list(best_pieces(sorted((p for p in pieces if p.kind in PRECISION), key=lambda piece: piece.end_s)))
        counts = [len(piece.times_s) for piece in best]
        times_s, trust = (np.concatenate([[], *(getattr(p, name) for p in best)]) for name in ("times_s", "quality"))
        letters = "".join(p.labels or "u\0"[p.kind is not SignalKind.ECG] * len(p.times_s) for p in best)
        odds = np.repeat(np.array([piece.atrial_odds for piece in best], dtype=np.float64), counts)
        sources = np.repeat(np.array([piece.source for piece in best], dtype=np.str_), counts)
        new = np.append(True, times_s[1:] > np.maximum.accumulate(times_s[:-1]) + SAME_BEAT_S)[: len(times_s)]
        return cls(
            BeatTrain(times_s[new], trust[new]), np.frombuffer(letters.encode(), "S1")[new], odds[new], sources[new]
        )

    def rhythm(self, kind: RhythmKind, start_s: float, end_s: float) -> Rhythm:
        own = slice(*self.train.times_s.searchsorted((start_s - 1e-6, end_s + 1e-6)))
        lengths_s = np.diff(self.train.times_s[own])
        counted_s = lengths_s[self.train.trust[own][1:] >= PLAUSIBLE]
        rate = round(60 / float(counted_s.mean()), 1) if len(counted_s) else None
        names, counts = np.unique(self.sources[own], return_counts=True)
        return Rhythm(kind, start_s, end_s, str(names[counts.argmax()]), rate, not any(self.letters[own]))


def rhythms_of(pieces: Sequence[Piece]) -> list[Rhythm]:
    """In the order of their starts."""
    beats, found = Beats.of(pieces), join(rhythm for piece in pieces for rhythm in piece.rhythms)
    chaos = [rhythm for rhythm in found if rhythm.kind is RhythmKind.VENTRICULAR_FIBRILLATION]
    found = [
        part
        for rhythm in found
        for part in (without(rhythm, chaos, 2.0) if rhythm.kind is RhythmKind.VENTRICULAR_TACHYCARDIA else [rhythm])
    ]
    times_s = beats.train.times_s
    is_free = ~_within(times_s, [rhythm for rhythm in found if rhythm.kind in VENTRICULAR], SAME_EPISODE_S)
    for first, end in runs((beats.letters == b"v") & is_free & readable(beats.train.trust), SHORTEST_RUN):
        if np.diff(times_s[first:end]).max() < INTERVALS_S[1]:
            found.append(beats.rhythm(RhythmKind.VENTRICULAR_RUN, float(times_s[first]), float(times_s[end - 1])))
    atrial = find_fibrillation(BeatTrain(times_s, beats.train.trust * is_free), beats.wave_odds)
    found += [beats.rhythm(RhythmKind.ATRIAL_FIBRILLATION, start_s, end_s) for start_s, end_s, _ in atrial]
    return sorted(found, key=lambda rhythm: rhythm.start_s)


def join(rhythms: Iterable[Rhythm]) -> list[Rhythm]:
    """Those of one kind that overlap become one, with the rate and the source of the longest."""
    joined: list[Rhythm] = []
    for new in sorted(rhythms, key=lambda rhythm: (rhythm.kind, rhythm.start_s)):
        slack_s = -SAME_BEAT_S * 2 if new.kind is RhythmKind.PAUSE else SAME_EPISODE_S  # one beat parts two pauses
        if joined and joined[-1].kind is new.kind and new.start_s < joined[-1].end_s + slack_s:
            old = joined.pop()
            longer = max(old, new, key=lambda rhythm: (rhythm.rate is not None, rhythm.end_s - rhythm.start_s))
            ends = {"start_s": old.start_s, "end_s": max(old.end_s, new.end_s)}
            new = replace(longer, **ends, needs_ecg=old.needs_ecg and new.needs_ecg)  # type: ignore[arg-type]
        joined.append(new)
    return joined


def without(rhythm: Rhythm, others: Iterable[Rhythm], shortest_s: float) -> list[Rhythm]:
    """What the others leave of it."""
    parts, start_s = [], rhythm.start_s
    for other in sorted(others, key=lambda other: other.start_s):
        if other.start_s < rhythm.end_s and other.end_s > start_s:
            parts.append(replace(rhythm, start_s=start_s, end_s=other.start_s))
            start_s = other.end_s
    if not parts:
        return [rhythm]
    return [part for part in (*parts, replace(rhythm, start_s=start_s)) if part.end_s - part.start_s >= shortest_s]


def counts_of(pieces: Sequence[Piece], rhythms: Sequence[Rhythm], edges_s: Sequence[int]) -> list[Count]:
    """For each span between two edges, which are whole minutes apart. The beats of a listed rhythm are not ectopy."""
    beats, first_s = Beats.of(pieces), edges_s[0]
    times_s, is_kept = beats.train.times_s, readable(beats.train.trust)
    lengths_s = np.diff(times_s, prepend=-np.inf)
    is_read = is_kept & np.append(False, is_kept[:-1]) & (lengths_s <= INTERVALS_S[1])
    seconds = np.arange(first_s + 0.5, edges_s[-1], dtype=np.float64)
    ends_interval = np.append(is_read, False)[times_s.searchsorted(seconds)]
    is_ecg = np.append(beats.letters != b"", False)[times_s.searchsorted(seconds)]
    of_ecg = ends_interval & is_ecg | _within(
        seconds, [r for r in rhythms if r.kind is not RhythmKind.ATRIAL_FIBRILLATION]
    )
    of_any = ends_interval | _within(seconds, rhythms)
    in_runs = _within(times_s, [r for r in rhythms if r.kind in (*VENTRICULAR, RhythmKind.VENTRICULAR_RUN)], 0.4)
    in_atrial = _within(times_s, [r for r in rhythms if r.kind is RhythmKind.ATRIAL_FIBRILLATION])

    def by_minute(which: NDArray[np.bool_], weights: Samples | None = None) -> Samples:
        minutes = np.arange(first_s, edges_s[-1] + 1, 60)
        return np.asarray(np.histogram(times_s[which], minutes, weights=None if weights is None else weights[which])[0])

    is_sure = is_read & (beats.train.trust >= PLAUSIBLE)
    intervals, intervals_s, kept = by_minute(is_sure), by_minute(is_sure, lengths_s), by_minute(is_kept)
    rates = 60 * intervals / np.where(intervals_s >= LEAST_FOR_A_RATE_S, intervals_s, np.nan)
    ventricular = by_minute(is_kept & (beats.letters == b"v") & ~in_runs)
    supraventricular = by_minute(is_kept & (beats.letters == b"s") & ~in_runs & ~in_atrial)
    counts = []
    for from_s, to_s in pairwise(edges_s):
        own, minutes = slice(from_s - first_s, to_s - first_s), slice((from_s - first_s) // 60, (to_s - first_s) // 60)
        known = rates[minutes][np.isfinite(rates[minutes])].round(1).tolist()
        sums = (int(each[minutes].sum()) for each in (kept, ventricular, supraventricular))
        extremes = (min(known, default=None), max(known, default=None))
        times = (int(of_any[own].sum()), int(of_ecg[own].sum()))
        counts.append(Count._make((*times, *sums, len(known), sum(known), *extremes)))
    return counts


def _within(times_s: Samples, rhythms: Iterable[Rhythm], margin_s: float = 0.0) -> NDArray[np.bool_]:
    inside = np.zeros(len(times_s), dtype=bool)
    for rhythm in rhythms:
        inside[slice(*times_s.searchsorted((rhythm.start_s - margin_s, rhythm.end_s + margin_s)))] = True
    return inside
