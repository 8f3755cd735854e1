"""The one rule for where two chunks of a channel meet. Analysis, the API and the EDF export all follow it."""

from enum import IntEnum

from vitalward.signals import TIME_TOLERANCE_S
from vitalward.wire import US_PER_S, Channel

JITTER_S = 0.05  # how far a gateway's timestamps may wander between two chunks with nothing lost between them

Tail = tuple[int, int]  # the end and the seq of the chunk that reaches furthest


class Seam(IntEnum):
    CLOSED = 0  # no whole sample fits in between, or is there twice
    JITTER = 1  # only the timestamps say otherwise
    GAP = 2
    OVERLAP = 3  # the earlier chunk's samples count


def seam_of(apart_s: float, period_s: float, is_next: bool) -> Seam:
    """For a chunk that starts `apart_s` after the end of another, and `is_next` in number. Numba compiles this too."""
    if abs(apart_s) < period_s - TIME_TOLERANCE_S:
        return Seam.CLOSED
    if is_next and abs(apart_s) <= JITTER_S:
        return Seam.JITTER
    return Seam.GAP if apart_s > 0 else Seam.OVERLAP


def follow(tail: Tail | None, start_us: int, seq: int, channel: Channel) -> tuple[Seam, int, Tail]:
    """For chunks in order of their start: the seam before one, how many of its samples are repeats, the new tail."""
    own = (start_us + channel.duration_us, seq)
    if tail is None:
        return Seam.GAP, 0, own
    apart_s = (start_us - tail[0]) / US_PER_S
    seam = seam_of(apart_s, 1 / channel.rate_hz, seq == tail[1] + 1)
    given = round(-apart_s * channel.rate_hz) if seam is Seam.OVERLAP else 0
    return seam, given, own if given < len(channel.samples) else tail
