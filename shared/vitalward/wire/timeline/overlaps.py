"""Of stored samples that share their times, which count: those that were recorded last."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vitalward.wire import US_PER_S, Channel, Chunk
from vitalward.wire.seams import JITTER_S
from vitalward.wire.timeline.stretches import SEAM_US, STRAY_US

JITTER_US = round(JITTER_S * US_PER_S)

PieceId = tuple[int, int, str]  # a chunk's start_us and seq, and one of its channels


class _Piece(NamedTuple):
    start_us: int
    seq: int
    end_us: int
    channel: Channel


def superseded(chunks: Iterable[Chunk]) -> set[PieceId]:
    """Among one device's chunks, those whose times a later stretch has other samples for."""
    by_name = defaultdict(list)
    for chunk in chunks:
        for name, channel in chunk.channels.items():
            by_name[name].append(_Piece(chunk.start_us, chunk.seq, chunk.start_us + channel.duration_us, channel))
    return {(piece.start_us, piece.seq, name) for name, own in by_name.items() for piece in _superseded(own)}


def _superseded(pieces: list[_Piece]) -> Iterator[_Piece]:
    stretches = _stretches(pieces)
    in_time = sorted(((piece, at) for at, own in enumerate(stretches) for piece in own), key=lambda pair: pair[0][:2])
    conflicts, reaching = set(), list[tuple[_Piece, int]]()
    for piece, at in in_time if len(stretches) > 1 else ():
        reaching = [pair for pair in reaching if pair[0].end_us > piece.start_us + JITTER_US]
        for other, other_at in reaching:
            pair = (min(at, other_at), max(at, other_at))
            if at != other_at and pair not in conflicts and not _repeats(other, piece):
                conflicts.add(pair)
        reaching.append((piece, at))
    for older, newer in conflicts:
        # The gaps of the newer stretch too, which older samples would fill with beats that were not.
        from_us, to_us = min(piece.start_us for piece in stretches[newer]), stretches[newer][-1].end_us
        yield from (p for p in stretches[older] if p.end_us > from_us + JITTER_US and p.start_us < to_us - JITTER_US)


def _stretches(pieces: Sequence[_Piece]) -> list[list[_Piece]]:
    """In the order of recording. A new one begins where time goes back, or so far on that it may have stepped."""
    stretches: list[list[_Piece]] = []
    for piece in sorted(pieces, key=lambda piece: (piece.seq, piece.start_us)):
        end_us = stretches[-1][-1].end_us if stretches else math.inf
        if piece.end_us > end_us and -SEAM_US - US_PER_S / piece.channel.rate_hz <= piece.start_us - end_us <= STRAY_US:
            stretches[-1].append(piece)
        else:
            stretches.append([piece])
    return stretches


def _repeats(first: _Piece, second: _Piece) -> bool:
    """Whether a piece that starts within another has the same samples where they overlap, or none."""
    if first.channel.rate_hz != second.channel.rate_hz:
        return False
    shared = first.channel.samples[round((second.start_us - first.start_us) / US_PER_S * first.channel.rate_hz) :]
    count = min(len(shared), len(second.channel.samples))
    differences = shared[:count] - second.channel.samples[:count]
    return not np.any(np.abs(differences) > 0)
