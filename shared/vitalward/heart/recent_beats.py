"""The beats of the last five minutes, in half-minute pieces, so that variability need not detect them again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vitalward.heart import rhythm
from vitalward.heart.beat_times import worth
from vitalward.heart.devices import reported_intervals, train_of_intervals
from vitalward.heart.reading import PulseReading
from vitalward.heart.train import SAME_BEAT_S, BeatTrain
from vitalward.heart.variability import WINDOW_S, measure_variability, no_variability
from vitalward.pieces import PRECISION
from vitalward.signals import Samples, Signal, SignalKind
from vitalward.vocabulary import Reason, Vital

PIECE_S = 30
NEEDED_S = WINDOW_S - PIECE_S + rhythm.WINDOW_S  # of samples, to find every piece afresh
SEAM_S = 0.6  # the beats this near a piece's end are taken from the next, which sees both their sides
LATE_START_S = 10  # a stream that began later than this into the window is too young


class _Piece(NamedTuple):
    began: bool  # within LATE_START_S
    times_s: Samples  # from the piece's end
    values: Samples  # the trust in each beat; of reported intervals, their lengths


class RecentBeats:
    """A piece follows from the samples before its end alone, so keeping it saves work and changes no result."""

    def __init__(self, known_from_s: float = -math.inf) -> None:
        """A caller with too short a context says from when on it gives every second, and takes `unanswered`."""
        self.known_from_s = known_from_s
        self.unanswered: list[int] = []
        self._pieces: dict[tuple[str, int], _Piece] = {}

    def note(self, signals: Sequence[Signal], time_s: int, readings: Sequence[PulseReading]) -> None:
        """Keep the piece that ends now, if one does. The readings, made with no known height, spare a detection."""
        if time_s % PIECE_S:
            return
        trains = {reading.source: reading.train for reading in readings}
        self._pieces = {key: piece for key, piece in self._pieces.items() if key[1] > time_s - WINDOW_S}
        for signal in signals:
            if signal.kind in PRECISION:
                self._piece(signal, time_s, trains.get(signal.name))

    def variability(self, signals: Sequence[Signal], time_s: int) -> list[Vital]:
        """Of the window that ends at `time_s`, a multiple of PIECE_S, from the channel that shows it best."""
        sources = [signal for signal in signals if signal.kind in PRECISION]
        if not sources:
            return []
        ends_s = range(time_s - WINDOW_S + PIECE_S, time_s + 1, PIECE_S)
        if ends_s[0] < self.known_from_s:
            self.unanswered.append(time_s)
            return []
        pieces = {signal: [self._piece(signal, end_s) for end_s in ends_s] for signal in sources}
        trains = {signal: _joined(signal.kind, own) for signal, own in pieces.items()}
        best = max(sources, key=lambda signal: worth(signal.kind, trains[signal]))
        if not any(own[0].began for own in pieces.values()):
            return no_variability(float(time_s), best.name, Reason.NOT_ENOUGH_DATA)
        return measure_variability(trains[best], float(time_s), best.name)

    def _piece(self, signal: Signal, end_s: int, train: BeatTrain | None = None) -> _Piece:
        key = (signal.name, end_s)
        if key not in self._pieces:
            first_s = end_s - PIECE_S
            began = bool(np.isfinite(signal.between(first_s, first_s + LATE_START_S).samples).any())
            if signal.kind is SignalKind.RR_INTERVAL:
                reported_s, intervals_s = reported_intervals(signal.between(first_s, end_s))
                self._pieces[key] = _Piece(began, np.round(reported_s - end_s, 6), intervals_s)
            else:
                train = train or rhythm.read_waveform(signal, float(end_s)).train or BeatTrain()
                self._pieces[key] = _Piece(began, train.times_s, train.trust)
        return self._pieces[key]


def _joined(kind: SignalKind, pieces: list[_Piece]) -> BeatTrain:
    """In seconds from the window's start."""
    times, values, last_s = [], [], -SAME_BEAT_S
    for number, piece in enumerate(pieces, 1):
        end_s = number * PIECE_S
        times_s, own = piece.times_s + end_s, slice(None)
        if kind is not SignalKind.RR_INTERVAL:
            after_s = max(end_s - PIECE_S - SEAM_S - SAME_BEAT_S, last_s + SAME_BEAT_S)
            own = slice(*times_s.searchsorted((after_s, end_s - SEAM_S * (number < len(pieces)))))
        times.append(times_s[own])
        values.append(piece.values[own])
        last_s = times[-1][-1] if len(times[-1]) else last_s
    joined = np.concatenate(times), np.concatenate(values)
    return train_of_intervals(*joined) if kind is SignalKind.RR_INTERVAL else BeatTrain(*joined)
