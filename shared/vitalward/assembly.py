"""Cut signals into chunks, and put chunks together into signals again."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

import numpy as np

from vitalward.signals import TIME_TOLERANCE_S, Samples, Signal, SignalKind
from vitalward.wire import US_PER_S, Channel, Chunk

JITTER_S = 0.05  # how far a gateway's timestamps may wander between two chunks with nothing lost between them
HIGHEST_GRID_HZ = 2000.0  # no analysis needs more, and it bounds the memory of a long stretch
INTERVAL_GRID_HZ = 10.0  # finer than any heart beats, so each reported interval gets a slot of its own


def cut_second(signals: Sequence[Signal], second: int) -> tuple[float, dict[str, Channel]] | None:
    """The start and the channels of one second's chunk, or None if nothing was recorded in that second."""
    parts = [part for signal in signals if len((part := signal.between(second, second + 1)).samples)]
    if not any(np.isfinite(part.samples).any() for part in parts):
        return None
    channels = {
        part.name: Channel(part.rate_hz, np.where(np.isfinite(part.samples), part.samples, np.nan)) for part in parts
    }
    return min(part.start_s for part in parts), channels


@dataclass(slots=True)
class _Piece:
    seq: int
    start_s: float
    period_s: float
    samples: Samples
    next_sample: float | None = None  # the first of the piece that continues this one

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples) * self.period_s


def assemble(chunks: Iterable[Chunk], kinds: Mapping[str, SignalKind], origin_us: int) -> list[Signal]:
    """One device's chunks as evenly sampled signals, in seconds from `origin_us`.

    Chunks may come in any order. Where they overlap the earlier one counts, and a gap stays NaN. Samples that
    lie on one grid are kept exactly; those at a wandering rate are interpolated onto the channel's usual rate.
    """
    pieces: dict[str, list[_Piece]] = defaultdict(list)
    rates_hz: dict[str, list[float]] = defaultdict(list)
    for chunk in sorted(chunks, key=lambda chunk: (chunk.start_us, chunk.seq)):
        start_s = (chunk.start_us - origin_us) / US_PER_S
        for name, channel in chunk.channels.items():
            pieces[name].append(_Piece(chunk.seq, start_s, 1 / channel.rate_hz, channel.samples))
            rates_hz[name].append(channel.rate_hz)
    signals = []
    for name, kind in kinds.items():
        if name not in pieces:
            continue
        if kind is SignalKind.RR_INTERVAL:
            signals.append(_place_intervals(name, pieces[name]))
        else:
            _join(pieces[name])
            signals.append(_place_samples(name, kind, min(median_low(rates_hz[name]), HIGHEST_GRID_HZ), pieces[name]))
    return signals


def _join(pieces: list[_Piece]) -> None:
    """Close the seams that only the timestamps make."""
    for piece, following in pairwise(pieces):
        seam_s = abs(following.start_s - piece.end_s)
        if seam_s < piece.period_s - TIME_TOLERANCE_S:  # no whole sample fits in between
            following.start_s = piece.end_s
        elif following.seq == piece.seq + 1 and seam_s <= min(JITTER_S, (piece.end_s - piece.start_s) / 4):
            piece.period_s = (following.start_s - piece.start_s) / len(piece.samples)
        else:
            continue
        piece.next_sample = following.samples[0]


def _empty_grid(name: str, kind: SignalKind, rate_hz: float, pieces: list[_Piece]) -> Signal:
    start_s, end_s = pieces[0].start_s, max(piece.end_s for piece in pieces)
    count = max(math.ceil((end_s - start_s - TIME_TOLERANCE_S) * rate_hz), 1)
    return Signal(name, kind, rate_hz, np.full(count, np.nan), start_s=start_s)


def _place_samples(name: str, kind: SignalKind, rate_hz: float, pieces: list[_Piece]) -> Signal:
    signal = _empty_grid(name, kind, rate_hz, pieces)
    filled = 0
    for piece in pieces:
        first, last = max(signal.index_at(piece.start_s), 0), min(signal.index_at(piece.end_s), len(signal.samples))
        on_grid = abs(signal.start_s + first / rate_hz - piece.start_s) <= TIME_TOLERANCE_S
        if on_grid and piece.period_s == 1 / rate_hz and last - first == len(piece.samples):
            values = piece.samples
        else:
            known = piece.samples if piece.next_sample is None else np.append(piece.samples, piece.next_sample)
            positions = (signal.start_s + np.arange(first, last) / rate_hz - piece.start_s) / piece.period_s
            values = np.interp(positions, np.arange(len(known)), known)
        slots = signal.samples[first:last]
        slots[:] = values if first >= filled else np.where(np.isnan(slots), values, slots)
        filled = max(filled, last)
    return signal


def _place_intervals(name: str, pieces: list[_Piece]) -> Signal:
    """Beat intervals are events, not a wave: each is kept as it is, with NaN between them."""
    signal = _empty_grid(name, SignalKind.RR_INTERVAL, INTERVAL_GRID_HZ, pieces)
    for time_s, interval in _timed_samples(pieces):
        slot = min(round((time_s - signal.start_s) * INTERVAL_GRID_HZ), len(signal.samples) - 1)
        if np.isnan(signal.samples[slot]):
            signal.samples[slot] = interval
    return signal


def _timed_samples(pieces: list[_Piece]) -> Iterator[tuple[float, float]]:
    for piece in pieces:
        for index, value in enumerate(piece.samples):
            yield piece.start_s + index * piece.period_s, value
