"""Follows one channel's clock through its steps, from chunks that come late, twice or out of order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vitalward.wire import US_PER_S

SEAM_US = 1_500_000  # chunks that meet this closely follow one another, whatever the clock did
FRESH_US = 3 * US_PER_S  # how long past its time a chunk is still expected
SLOW_US = 2_200_000  # between a channel's chunks; no other channel can wait so long to be read
STRAY_US = 30 * US_PER_S  # how far out of order live chunks come
DRIFT = 0.02  # how fast a clock's error can change with no step in its timestamps
MOST_STRETCHES = 8


@dataclass(frozen=True, slots=True)
class Span:
    """An unbroken run of one device's new chunks, all with the same channels."""

    device: str
    channels: Mapping[str, int]  # for each, how many microseconds past `end_us` its last sample stands for
    first_seq: int
    last_seq: int
    start_us: int
    end_us: int
    chunk_us: int  # the length of its last chunk
    sent_us: int  # of its last chunk, by the gateway's clock
    received_us: int  # by the server's

    @property
    def clock_us(self) -> int:
        """What the clock that stamped it said by then. That is not the sender's if it has been put back since."""
        return max(self.sent_us, self.end_us)

    @property
    def error_us(self) -> int:
        """Of that clock, less the delay on the way."""
        return self.clock_us - self.received_us


@dataclass(slots=True)
class Stretch:
    """The chunks that were stamped between two steps of a clock."""

    first_seq: int
    last_seq: int
    start_us: int
    end_us: int
    moved_us: int = 0  # added to its timestamps, this gives those of the newest stretch

    def grow(self, span: Span) -> None:
        self.first_seq, self.last_seq = min(self.first_seq, span.first_seq), max(self.last_seq, span.last_seq)
        self.start_us, self.end_us = min(self.start_us, span.start_us), max(self.end_us, span.end_us)

    def distance_us(self, time_us: int) -> int:
        return max(self.start_us - time_us, time_us - self.end_us, 0)


@dataclass(slots=True)
class Track:
    """One channel's stream. Its times are those of the newest stretch, but for `heard_us`."""

    stretches: list[Stretch]  # the oldest first
    read_us: int  # how far the monitor has read it
    # Its clock less the server's. One chunk can mislead: it is delayed on the way, or was stamped before a step.
    error_us: int = 0
    heard_us: int = 0  # when its newest samples came, by the server's clock
    chunk_us: int = 0
    overhang_us: int = 0
    # By how much the error may really be smaller (a step back that a gap has hidden), or larger.
    doubt_us: int = 0

    @classmethod
    def beginning_with(cls, span: Span, overhang_us: int) -> "Track":
        track = cls([Stretch(span.first_seq, span.last_seq, span.start_us, span.end_us)], span.start_us)
        track._hear(span, overhang_us, span.error_us)
        return track

    @classmethod
    def from_data(cls, data: list[Any]) -> "Track":
        return cls([Stretch(*stretch) for stretch in data[0]], *data[1:])

    def to_data(self) -> list[Any]:
        stretches = [[s.first_seq, s.last_seq, s.start_us, s.end_us, s.moved_us] for s in self.stretches]
        return [stretches, self.read_us, self.error_us, self.heard_us, self.chunk_us, self.overhang_us, self.doubt_us]

    @property
    def newest(self) -> Stretch:
        return self.stretches[-1]

    @property
    def end_us(self) -> int:
        return self.stretches[-1].end_us

    @property
    def is_slow(self) -> bool:
        return self.chunk_us + self.overhang_us > SLOW_US

    def is_flowing(self, now_us: int) -> bool:
        return now_us <= self.heard_us + self.chunk_us + self.overhang_us + FRESH_US

    def read_since_us(self, time_us: int) -> float:
        """How much the monitor has read since this timestamp, the last time that the clock showed it."""
        showing = (stretch for stretch in reversed(self.stretches) if stretch.distance_us(time_us) <= SEAM_US)
        return next((self.read_us - time_us - stretch.moved_us for stretch in showing), math.inf)

    def take(self, span: Span, overhang_us: int) -> Stretch | None:
        """The stretch that the span is part of, or None for a stray from before those that are known."""
        newest, is_next = self.newest, span.first_seq > self.newest.last_seq
        holder = None if is_next else self.stretch_of(span.first_seq, span.start_us)
        if holder and holder is not newest and holder.distance_us(span.start_us) <= STRAY_US:
            holder.grow(span)
            return holder

        gap_us = span.start_us - newest.end_us
        if span.end_us <= newest.end_us or not -SEAM_US <= gap_us <= SEAM_US + self.overhang_us:
            if self._has_stepped(span, gap_us, is_next):
                step_us = self._step_us(span)
                self._begin_stretch(span, gap_us - step_us)
                self._hear(span, overhang_us, self.error_us + step_us)
                return self.newest
            if not is_next and (gap_us > 0 or newest.distance_us(span.end_us) > STRAY_US):
                return None
        if span.end_us > newest.end_us:
            self.read_us = min(self.read_us, newest.end_us)
            drift_us = round(DRIFT * (span.end_us - span.start_us))
            eased_us = min(max(span.error_us, self.error_us - drift_us), self.error_us + drift_us)
            self._hear(span, overhang_us, max(eased_us, span.end_us - span.received_us))
        newest.grow(span)
        return newest

    def stretch_of(self, seq: int, start_us: int) -> Stretch | None:
        """Where a stored chunk belongs. Its number decides, as its time can be that of several stretches."""
        fitting = []
        for at, stretch in enumerate(self.stretches):
            before, after = self.stretches[at - 1] if at else None, self.stretches[at + 1 : at + 2]
            if seq < stretch.first_seq:
                fits = start_us < stretch.start_us and not (before and seq <= before.last_seq < stretch.first_seq)
            elif seq > stretch.last_seq:
                fits = start_us >= stretch.end_us - SEAM_US and bool(after) and seq < after[0].first_seq
            else:
                fits = start_us <= stretch.end_us
            fitting += [stretch] * fits
        return min(reversed(fitting), key=lambda stretch: stretch.distance_us(start_us), default=None)

    def _hear(self, span: Span, overhang_us: int, error_us: int) -> None:
        self.heard_us, self.chunk_us = span.received_us, span.chunk_us
        self.overhang_us, self.error_us = overhang_us, error_us
        self.doubt_us = span.error_us - error_us if span.sent_us > span.end_us - FRESH_US else STRAY_US

    def _step_us(self, span: Span) -> int:
        """The change of error. A chunk much older than the last may be from before a step of its sender's clock."""
        told_us = span.error_us - self.error_us
        shown_us = (span.end_us - span.received_us) - (self.end_us - self.heard_us)
        return shown_us if told_us > shown_us + FRESH_US else told_us

    def _has_stepped(self, span: Span, gap_us: int, is_next: bool) -> bool:
        """Tells a step from a gap, a straggler and a repeat, none of which changes the clock's error."""
        went_back = span.error_us - self.error_us < gap_us / 2
        if not is_next:
            # A gateway that has begun its numbers again, unless later ones still come or this is from the future.
            is_alone = not self.is_flowing(span.received_us) and span.sent_us > span.end_us - FRESH_US
            return is_alone and (gap_us > 0 or (gap_us < -STRAY_US and went_back))
        if gap_us > 0:
            return not -STRAY_US <= self._step_us(span) <= SEAM_US
        return went_back or span.clock_us < self.end_us - SEAM_US

    def _begin_stretch(self, span: Span, lost_us: int) -> None:
        """The older stretches move, so as to end where the new one starts, but for the time really lost between."""
        lost_us = lost_us if lost_us > SEAM_US + self.overhang_us else self.overhang_us
        jump_us = span.start_us - lost_us - self.end_us
        self.read_us = min(self.read_us, self.end_us) + jump_us
        for stretch in self.stretches:
            stretch.moved_us += jump_us
        new = Stretch(span.first_seq, span.last_seq, span.start_us, span.end_us)
        self.stretches = [*self.stretches[1 - MOST_STRETCHES :], new]
