"""The beats of a whole recording, from whichever channels show them best."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vitalward.heart.devices import reported_train
from vitalward.heart.rhythm import DETECTORS
from vitalward.heart.train import BLOCK_MARGIN_S, SAME_BEAT_S, BeatTrain, detect_in_blocks, merge_trains
from vitalward.pieces import COIL_PRECISION, PRECISION, readable
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import PIECE_S, Piece

OVERLAP_S = 2.0  # of what is detected with a known piece, whose ends are not exact

SourceTrain = tuple[SignalKind, BeatTrain]


def merged_times(ranked: Sequence[SourceTrain]) -> Samples:
    if not ranked:
        return np.empty(0)
    train = merge_trains([train for _, train in ranked])
    return train.times_s.compress(readable(train.trust))


def worth(kind: SignalKind, train: BeatTrain) -> float:
    """The time that a channel covers with trusted beats, weighed by how exactly it times them."""
    return PRECISION.get(kind, COIL_PRECISION) * float(np.diff(train.times_s) @ train.trust[1:])


def ranked_trains(signals: Sequence[Signal], known: Sequence[Piece] = ()) -> list[SourceTrain]:
    """The beats of each channel that has any, the best first. They are detected where no piece is known."""
    trains = []
    for signal in signals:
        if signal.kind in PRECISION and not signal.is_too_slow:
            # Reported intervals need no detector, and are exact across the seams of pieces only when read as a whole.
            own = [p for p in known if (p.source, p.kind) == (signal.name, signal.kind) and p.kind in DETECTORS]
            trains.append((signal.kind, joined(_parts(signal, own))))
    return sorted((each for each in trains if len(each[1].times_s)), key=lambda each: -worth(*each))


def train_of(signal: Signal) -> BeatTrain:
    """All the beats of one ECG, PPG or channel of intervals."""
    return _detected(signal, -math.inf, math.inf)


def between(train: BeatTrain, from_s: float, to_s: float) -> BeatTrain:
    own = slice(*train.times_s.searchsorted((from_s, to_s)))
    return BeatTrain(train.times_s[own], train.trust[own])


def _parts(signal: Signal, known: Sequence[Piece]) -> Iterator[BeatTrain]:
    reached_s = -math.inf
    for piece in sorted(known, key=lambda piece: piece.end_s):
        if piece.end_s - PIECE_S > max(reached_s, signal.start_s):
            yield _detected(signal, reached_s - OVERLAP_S, piece.end_s - PIECE_S + OVERLAP_S)
        yield between(BeatTrain(piece.times_s, piece.quality), signal.start_s, signal.end_s)
        reached_s = piece.end_s
    if reached_s - OVERLAP_S < signal.end_s:
        yield _detected(signal, reached_s - OVERLAP_S, math.inf)


def _detected(signal: Signal, from_s: float, to_s: float) -> BeatTrain:
    part = signal.between(max(from_s - BLOCK_MARGIN_S, signal.start_s), min(to_s + BLOCK_MARGIN_S, signal.end_s))
    if signal.kind is SignalKind.RR_INTERVAL:
        train = reported_train(part)
    else:
        train = detect_in_blocks(DETECTORS[signal.kind], part.samples, part.rate_hz)
    return between(BeatTrain(train.times_s + part.start_s, train.trust), from_s, to_s)


def joined(parts: Iterable[BeatTrain]) -> BeatTrain:
    """A beat that two parts have at their seam counts once."""
    times, trust, last_s = [np.empty(0)], [np.empty(0)], -math.inf
    for part in parts:
        first = part.times_s.searchsorted(last_s + SAME_BEAT_S, "right")
        times.append(part.times_s[first:])
        trust.append(part.trust[first:])
        last_s = times[-1][-1] if len(times[-1]) else last_s
    return BeatTrain(np.concatenate(times), np.concatenate(trust))
