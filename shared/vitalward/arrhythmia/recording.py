"""The labelled beats and the rhythms of a whole recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vitalward.arrhythmia.episodes import rhythms_of
from vitalward.arrhythmia.stage import UsualBeats, ecg_pieces
from vitalward.heart.beat_times import between, train_of
from vitalward.heart.beats import amid_noise
from vitalward.heart.rhythm import DETECTORS
from vitalward.heart.waveforms import check_waveform
from vitalward.pieces import PRECISION
from vitalward.signals import LOWEST_RATES_HZ, Signal, SignalKind, check_list
from vitalward.vocabulary import LABEL_OF_LETTER, PIECE_S, BeatLabel, Cycle, Piece, Rhythm


@dataclass(frozen=True, slots=True)
class LabelledBeat:
    time_s: float
    label: BeatLabel


def label_beats(ecg: ArrayLike, rate_hz: float) -> list[LabelledBeat]:
    """The beats that `detect_beats` finds, each with where it began. Paced and bundle-branch beats are `normal`."""
    lead = Signal("the ECG", SignalKind.ECG, rate_hz, ecg)
    check_waveform(lead.name, lead.kind, lead.samples, rate_hz)
    pieces = pieces_of([lead])
    times_s, trust = (np.concatenate([[], *(getattr(p, name) for p in pieces)]) for name in ("times_s", "quality"))
    beats = zip(times_s.tolist(), "".join(piece.labels for piece in pieces), amid_noise(trust), strict=True)
    return [LabelledBeat(time_s, LABEL_OF_LETTER[letter]) for time_s, letter, is_noise in beats if not is_noise]


def detect_rhythms(signals: Sequence[Signal]) -> list[Rhythm]:
    """Episodes in the order of their starts. Atrial fibrillation shows in ECG, PPG or intervals; the rest need ECG."""
    check_rhythm_signals(signals)
    return rhythms_of(pieces_of(signals))


def check_rhythm_signals(signals: Sequence[Signal]) -> None:
    check_list(signals)
    if not any(signal.kind in PRECISION and not signal.is_too_slow for signal in signals):
        needs = ", ".join(f"{kind} ({LOWEST_RATES_HZ[kind]:g} Hz or more)" for kind in DETECTORS)
        raise ValueError(f"no signal can show a rhythm: give one of the kinds {needs}, {SignalKind.RR_INTERVAL}")


def pieces_of(signals: Sequence[Signal]) -> list[Piece]:
    """In time order."""
    trains = {signal: train_of(signal) for signal in signals if signal.kind in PRECISION and not signal.is_too_slow}
    first = math.floor(min((signal.start_s for signal in trains), default=0) / PIECE_S)
    last = math.ceil(max((signal.end_s for signal in trains), default=0) / PIECE_S)
    pieces: list[Piece] = []
    usual: UsualBeats = {}
    for end_s in range((first + 1) * PIECE_S, (last + 1) * PIECE_S, PIECE_S):
        worn = {s: train for s, train in trains.items() if s.start_s < end_s and s.end_s > end_s - PIECE_S}
        pieces += ecg_pieces({s: train for s, train in worn.items() if s.kind in DETECTORS}, usual, end_s)
        for signal in (signal for signal in worn if signal.kind is not SignalKind.ECG):
            own = between(worn[signal], end_s - PIECE_S, end_s)
            pieces.append(Piece(Cycle.BEAT, signal.name, signal.kind, end_s, own.times_s, own.trust))
    return pieces
