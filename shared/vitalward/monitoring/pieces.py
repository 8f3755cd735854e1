"""The settled beats and breaths of each half minute, and the variability of five minutes of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from vitalward.arrhythmia.stage import UsualBeats, ecg_pieces
from vitalward.arrhythmia.variability import WINDOW_S, measure_variability, no_variability
from vitalward.breathing.breaths import BEFORE_S, Breaths, breaths_between
from vitalward.breathing.from_ecg import REACH_S, modulation_waves, read_breathing_from_ecg
from vitalward.coils.beats import coil_beats
from vitalward.heart.beat_times import joined, worth
from vitalward.heart.devices import reported_train
from vitalward.heart.rhythm import DETECTORS
from vitalward.heart.stage import BeatStage
from vitalward.heart.train import BeatTrain
from vitalward.pieces import PLAUSIBLE, PRECISION
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import PIECE_S, Cycle, Piece, Reason, Vital

LATE_START_S = 10  # a stream whose beats began later than this into the window is too young


def window_pieces(signals: Sequence[Signal], timed: Iterable[Piece], end_s: int, time_s: int) -> Iterator[Piece]:
    """Of the sensors that are read as windows, from their samples and the `timed` beats before `time_s`."""
    from_s = end_s - PIECE_S
    signals = [signal.between(from_s - PIECE_S, time_s) for signal in signals if signal.end_s > from_s]
    if any(signal.kind is SignalKind.MI for signal in signals):
        source, times_s, quality = coil_beats(signals, from_s, end_s)
        yield Piece(Cycle.BEAT, source, SignalKind.MI, end_s, times_s, quality)
    breaths = breaths_between(signals, from_s, end_s) or _breaths_from_ecg(signals, timed, end_s, time_s)
    if breaths:
        kind = next(signal.kind for signal in signals if signal.name in (breaths[0], breaths[0].split("+")[0]))
        yield Piece(Cycle.BREATH, breaths[0], kind, end_s, breaths[1], breaths[2])


def _breaths_from_ecg(signals: Sequence[Signal], timed: Iterable[Piece], end_s: int, time_s: int) -> Breaths | None:
    """From the first lead or PPG that shows a breathing rate."""
    from_s, recent = end_s - PIECE_S, [piece for piece in timed if piece.end_s >= end_s - PIECE_S]
    for lead in (signal for signal in signals if signal.kind in REACH_S):
        beats_s = np.concatenate([[], *(p.times_s[p.quality >= PLAUSIBLE] for p in recent if p.source == lead.name)])
        if read_breathing_from_ecg(lead, beats_s, time_s).rate:
            return breaths_between(modulation_waves(lead, beats_s, from_s - BEFORE_S, time_s), from_s, end_s)
    return None


def timed_pieces(
    signals: Sequence[Signal], stages: Mapping[str, BeatStage], end_s: int, usual: UsualBeats | None = None
) -> Iterator[Piece]:
    """Of the channels that time a beat well enough for variability. With the `usual` beats, an ECG's are labelled."""
    worn = [s for s in signals if s.kind in PRECISION and s.index_at(end_s) > 0 and s.end_s > end_s - PIECE_S]
    if usual is not None:
        yield from ecg_pieces({s: stages[s.name].train for s in worn if s.kind in DETECTORS}, usual, end_s)
    for signal in (signal for signal in worn if usual is None or signal.kind is not SignalKind.ECG):
        if signal.kind is SignalKind.RR_INTERVAL:
            train = reported_train(own := signal.between(end_s - PIECE_S, end_s))
            times_s, trust = train.times_s[1:] + own.start_s, train.trust[1:]
            trust[:1] = 0.0  # intervals are exact, but the time at which a run of them begins is not
        else:
            beats = stages[signal.name].beats
            times_s, trust = beats[:2, slice(*beats[0].searchsorted((end_s - PIECE_S, end_s)))].copy()
        yield Piece(Cycle.BEAT, signal.name, signal.kind, end_s, times_s, trust)


def variability(signals: Sequence[Signal], pieces: Iterable[Piece], time_s: int) -> list[Vital]:
    """Of the window that ends at `time_s`, from the channel that shows it best. The pieces are in time order."""
    start_s, kinds = time_s - WINDOW_S, {signal.name: signal.kind for signal in signals if signal.kind in PRECISION}
    if not kinds:
        return []
    recent = [piece for piece in pieces if start_s <= piece.end_s <= time_s and piece.source in kinds]
    own = {name: [p for p in recent if p.source == name and p.end_s > start_s] for name in kinds}
    trains = {name: joined(BeatTrain(p.times_s, p.quality) for p in own[name]) for name in kinds}
    best = max(kinds, key=lambda name: worth(kinds[name], trains[name]))
    if not any(piece.end_s == start_s or any(piece.times_s[:1] < start_s + LATE_START_S) for piece in recent):
        return no_variability(float(time_s), best, Reason.NOT_ENOUGH_DATA)
    return measure_variability(trains[best], own[best], float(time_s), best)
