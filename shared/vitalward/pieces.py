"""Which beats and breaths to believe, and from which source. Light to import, for the API's sake."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vitalward.signals import Samples, SignalKind
from vitalward.vocabulary import PIECE_S, Piece

TRUSTED = 0.8  # an interval with this much trust is taken as measured
PLAUSIBLE = 0.5  # trust enough to show that the heart beats, if not how fast
# How exactly each kind times a beat, as a weight on the time that it covers.
PRECISION = {SignalKind.ECG: 1.0, SignalKind.RR_INTERVAL: 0.9, SignalKind.PPG: 0.7}
COIL_PRECISION = 0.5
NEARLY_AS_GOOD = 0.9  # of the best worth; two clean leads must not take turns by chance
LONGEST_DELAY_S = 0.35  # from one sensor's sign of a beat to another's
NEIGHBOURS = 5  # on either side, by which a beat is judged
SETTLED_AFTER_S = 4  # from a piece's end until no later sample changes it
GIVEN_AFTER_S = range(SETTLED_AFTER_S, 24, 2)  # patients take turns, or all would pay for theirs in one second
STRAY_S = 1  # how far its times may lie outside it


def readable(trust: Samples) -> NDArray[np.bool_]:
    """An odd beat among good ones is kept, and a good-looking one amid noise is not."""
    if not len(trust):
        return np.zeros(0, dtype=bool)
    width = min(2 * NEIGHBOURS + 1, len(trust))
    ordered = np.sort(sliding_window_view(trust, width))
    around = ordered[np.clip(np.arange(len(trust)) - NEIGHBOURS, 0, len(ordered) - 1)]
    median, upper = (around[:, int(share * (width - 1) + 0.5)] for share in (0.5, 0.7))
    ends_interval = ((trust >= PLAUSIBLE) | (median >= TRUSTED)) & (upper >= PLAUSIBLE)
    return np.asarray(ends_interval | np.append(ends_interval[1:], False))


def best_pieces(in_order: Iterable[Piece]) -> Iterator[Piece]:
    """One for each half minute. Sources differ in their delay, so an interval from one to another has no quality."""
    before: Piece | None = None
    for _, rivals in groupby(in_order, key=lambda piece: piece.end_s):
        worths = [(_worth(piece), piece) for piece in rivals]
        enough = NEARLY_AS_GOOD * max(worth for worth, _ in worths)
        best = min((piece for worth, piece in worths if worth >= enough), key=_preference)
        if before and before.end_s == best.end_s - PIECE_S and _is_another_sensor(before, best):
            new = best.times_s > before.times_s.max(initial=-np.inf) + LONGEST_DELAY_S
            best = replace(best, times_s=best.times_s[new], quality=best.quality[new] * (np.cumsum(new)[new] > 1))
            best = replace(best, labels=best.labels[len(new) - len(best.times_s) :])
        yield (before := best)


def _is_another_sensor(one: Piece, other: Piece) -> bool:
    """The monitor itself chooses among coils, and among the signs of breathing."""
    return one.kind is not other.kind or (one.kind in PRECISION and one.source != other.source)


def _worth(piece: Piece) -> float:
    return PRECISION.get(piece.kind, COIL_PRECISION) * float(np.diff(piece.times_s) @ piece.quality[1:])


def _preference(piece: Piece) -> tuple[bool, float, str]:
    return not len(piece.times_s), -PRECISION.get(piece.kind, COIL_PRECISION), piece.source
