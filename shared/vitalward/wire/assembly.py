"""Cut signals into chunks, and put chunks together into signals again."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from vitalward.signals import TIME_TOLERANCE_S, Samples, Signal, SignalKind
from vitalward.wire import US_PER_S, Channel, Chunk
from vitalward.wire.timeline.overlaps import superseded

HIGHEST_GRID_HZ = 2000.0  # no analysis needs more, and it bounds the memory of a long stretch
INTERVAL_GRID_HZ = 10.0  # finer than any heart beats, so each reported interval gets a slot of its own


def cut_second(signals: Sequence[Signal], second: int) -> tuple[float, dict[str, Channel]] | None:
    """The start and the channels of one second's chunk, or None if nothing was recorded in that second."""
    parts = [part for signal in signals if len((part := signal.between(second, second + 1)).samples)]
    if not any(np.isfinite(part.samples).any() for part in parts):
        return None
    channels = {
        part.name: Channel(part.rate_hz, np.where(np.isfinite(part.samples), part.samples, np.nan), part.unit)
        for part in parts
    }
    return min(part.start_s for part in parts), channels


def assemble(chunks: Iterable[Chunk], kinds: Mapping[str, SignalKind], origin_us: int) -> list[Signal]:
    """One device's chunks as evenly sampled signals, in seconds from `origin_us`.

    Chunks may come in any order. Where a clock went back, what was recorded last counts; where neighbours overlap, the
    earlier one. A gap stays NaN. Samples that lie on one grid are kept exactly; those at a wandering rate are
    interpolated onto the channel's usual rate.
    """
    assembler, in_order = Assembler(kinds), sorted(chunks, key=lambda chunk: (chunk.start_us, chunk.seq))
    left_out = superseded(in_order)
    for chunk in in_order:
        for name, channel in chunk.channels.items():
            if (chunk.start_us, chunk.seq, name) not in left_out:
                assembler.add_piece(name, chunk.start_us, chunk.seq, channel)
    return assembler.signals(origin_us)


class Assembler:
    """`assemble` for a stream: it takes chunks as they come, and forgets the old ones."""

    def __init__(self, kinds: Mapping[str, SignalKind]) -> None:
        self._tracks = {name: _Track(name, kind) for name, kind in kinds.items()}

    def add(self, chunk: Chunk) -> None:
        for name, channel in chunk.channels.items():
            self.add_piece(name, chunk.start_us, chunk.seq, channel)

    def add_piece(self, name: str, start_us: int, seq: int, channel: Channel) -> bool:
        """Whether it was new."""
        return name in self._tracks and self._tracks[name].add(start_us, seq, channel)

    def forget_before(self, time_us: int) -> None:
        for track in self._tracks.values():
            track.forget_before(time_us)

    def signals(self, origin_us: int) -> list[Signal]:
        return [track.signal(origin_us) for track in self._tracks.values() if track.counts]


class _Tape:
    """Pieces of samples, end to end. A stream's grows in place, as copying a minute each second is dear."""

    def __init__(self) -> None:
        self._room: Samples = np.empty(0)
        self._first = self._last = 0
        self._waiting: list[Samples] = []

    def append(self, piece: Samples) -> None:
        self._waiting.append(piece)

    def insert(self, at: int, piece: Samples) -> None:
        whole = self.samples()
        self._room, self._first, self._last = np.empty(0), 0, 0
        self._waiting = [whole[:at], piece, whole[at:]]

    def drop(self, count: int) -> None:
        self.samples()
        self._first += count

    def samples(self) -> Samples:
        """A view, which nothing that the tape takes later can change."""
        if self._waiting:
            count = sum(map(len, self._waiting))
            if self._last + count > len(self._room):
                kept = self._room[self._first : self._last]
                self._room = np.empty(len(kept) + count + len(kept) // 4)
                self._room[: len(kept)], self._first, self._last = kept, 0, len(kept)
            for piece in self._waiting:
                self._room[self._last : self._last + len(piece)] = piece
                self._last += len(piece)
            self._waiting.clear()
        return self._room[self._first : self._last]


@dataclass(slots=True)
class _Track:
    """One channel's pieces, in the order of their start and seq."""

    name: str
    kind: SignalKind
    unit: str = ""  # of the newest
    tape: _Tape = field(default_factory=_Tape)
    starts_us: "array[int]" = field(default_factory=lambda: array("q"))
    seqs: "array[int]" = field(default_factory=lambda: array("q"))
    counts: "array[int]" = field(default_factory=lambda: array("q"))
    rates_hz: "array[float]" = field(default_factory=lambda: array("d"))
    even_from_us: int = 0  # the pieces from here on lie end to end at one rate
    even_count: int = 0  # their samples; if those are all, the tape is the grid

    def add(self, start_us: int, seq: int, channel: Channel) -> bool:
        at = bisect_left(self.starts_us, start_us)
        while at < len(self.counts) and (self.starts_us[at], self.seqs[at]) <= (start_us, seq):
            if self.seqs[at] == seq:
                return False
            at += 1
        if at == len(self.counts):
            self.unit = channel.unit
            self.tape.append(channel.samples)
            due_us = self.even_from_us + self.even_count / channel.rate_hz * US_PER_S
            if not (at and self.rates_hz[-1] == channel.rate_hz and abs(start_us - due_us) <= 1):
                self.even_from_us, self.even_count = start_us, 0
            self.even_count += len(channel.samples)
        else:
            self.even_from_us = self.even_count = 0
            self.tape.insert(sum(self.counts[:at]), channel.samples)
        self.starts_us.insert(at, start_us)
        self.seqs.insert(at, seq)
        self.counts.insert(at, len(channel.samples))
        self.rates_hz.insert(at, channel.rate_hz)
        return True

    def forget_before(self, time_us: int) -> None:
        while self.counts and self.starts_us[0] + round(self.counts[0] / self.rates_hz[0] * US_PER_S) <= time_us:
            self.tape.drop(self.counts[0])
            del self.starts_us[0], self.seqs[0], self.counts[0], self.rates_hz[0]

    def signal(self, origin_us: int) -> Signal:
        samples = self.tape.samples()
        if self.kind is SignalKind.RR_INTERVAL:
            rate_hz, grid = INTERVAL_GRID_HZ, self._place_intervals(samples, origin_us)
        elif self.even_count >= len(samples) and self.rates_hz[0] <= HIGHEST_GRID_HZ:
            rate_hz, grid = self.rates_hz[0], samples
        else:
            from vitalward.wire import placing  # not at the top: a gateway only cuts, and need not load Numba

            rate_hz = min(sorted(self.rates_hz)[(len(self.counts) - 1) // 2], HIGHEST_GRID_HZ)
            pieces = (self.starts_us, self.rates_hz, self.counts, self.seqs)
            grid = placing.lay_out(samples, *pieces, origin_us, rate_hz)
        return Signal(
            self.name, self.kind, rate_hz, grid, start_s=(self.starts_us[0] - origin_us) / US_PER_S, unit=self.unit
        )

    def _place_intervals(self, intervals: Samples, origin_us: int) -> Samples:
        """Beat intervals are events, not a wave: each is kept as it is, with NaN between them."""
        starts_s, periods_s = (np.array(self.starts_us) - origin_us) / US_PER_S, 1 / np.array(self.rates_hz)
        counts = np.array(self.counts)
        length_s = (starts_s + counts * periods_s).max() - starts_s[0]
        grid = np.full(max(math.ceil((length_s - TIME_TOLERANCE_S) * INTERVAL_GRID_HZ), 1), np.nan)
        in_piece = np.arange(len(intervals)) - np.repeat(np.cumsum(counts) - counts, counts)
        times_s = np.repeat(starts_s, counts) + in_piece * np.repeat(periods_s, counts) - starts_s[0]
        known = np.flatnonzero(~np.isnan(intervals))
        slots = np.minimum(np.rint(times_s[known] * INTERVAL_GRID_HZ).astype(np.intp), len(grid) - 1)
        slots, firsts = np.unique(slots, return_index=True)
        grid[slots] = intervals[known[firsts]]
        return grid
