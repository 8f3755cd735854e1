"""The stage from beats to what they mean. It settles half a minute at a time, live and for a recording alike."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from vitalward.arrhythmia.atrial import INTERVALS_S, interval_odds, may_fibrillate
from vitalward.arrhythmia.labels import letters
from vitalward.arrhythmia.lead import ATRIAL, Lead
from vitalward.arrhythmia.pauses import find_pauses
from vitalward.arrhythmia.shapes import ALIKE
from vitalward.arrhythmia.usual_beat import UsualBeat
from vitalward.arrhythmia.ventricular import UNKNOWN_LEAD_S, find_ventricular
from vitalward.heart.train import BeatTrain
from vitalward.pieces import SETTLED_AFTER_S
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import PIECE_S, Cycle, Piece, Rhythm, RhythmKind

RUN_UP_S = 6  # before a piece; with the time that it takes to settle, as far back as beats are kept
NEWEST_S = 10
PRESENT_S = 3.0  # a rhythm that ended this lately is still told
RULED_OUT = -2.5  # log odds
TAKEN_OVER = 0.2  # of a piece; a ventricular rhythm that lasts so long could pass for the usual beats

Beats = Mapping[Signal, BeatTrain]  # of each ECG lead and PPG
UsualBeats = dict[str, UsualBeat]  # by lead


def ecg_pieces(beats: Beats, usual: UsualBeats, end_s: int) -> Iterator[Piece]:
    """The labelled beats and the rhythms of each lead. Their shape becomes the `usual` one."""
    from_s = end_s - PIECE_S
    leads, pulses = _views(beats, usual, from_s - RUN_UP_S, end_s + SETTLED_AFTER_S)
    for lead in leads:
        if (commonest := lead.commonest_beat()) and not _is_taken_over(lead, commonest):
            lead.take_as_usual(commonest)
            usual[lead.name] = commonest
    ventricular = find_ventricular(leads, pulses)
    for lead in leads:
        others = [train for signal, train in beats.items() if signal.name != lead.name]
        # Neighbours are joined where they overlap. One that only the margins show is left to the piece that holds it.
        found = [
            rhythm
            for rhythm in (*(each for each in ventricular if each.source == lead.name), *find_pauses(lead, others))
            if rhythm.end_s > from_s and rhythm.start_s < end_s
        ]
        own = slice(*lead.times_s.searchsorted((from_s, end_s)))
        piece = Piece(Cycle.BEAT, lead.name, SignalKind.ECG, end_s, lead.times_s[own].copy(), lead.trust[own].copy())
        yield replace(piece, labels=letters(lead)[own], rhythms=tuple(found), atrial_odds=_atrial_odds(lead))


def present_rhythm(beats: Beats, usual: UsualBeats, time_s: float) -> Rhythm | None:
    """The gravest ventricular rhythm that goes on at `time_s`, or has only just ended."""
    if not usual and all(time_s - signal.start_s < UNKNOWN_LEAD_S for signal in beats):
        return None
    leads, pulses = _views(beats, usual, time_s - NEWEST_S, time_s)
    # A lead that has never shown the heart does not speak beside one that has.
    found = find_ventricular([lead for lead in leads if lead.usual or not usual], pulses)
    present = (rhythm for rhythm in found if rhythm.end_s > time_s - PRESENT_S)
    return min(
        present, key=lambda r: (r.kind is not RhythmKind.VENTRICULAR_FIBRILLATION, r.start_s - r.end_s), default=None
    )


def first_usual_beat(signal: Signal, train: BeatTrain, time_s: float) -> UsualBeat | None:
    """For a lead that has only just been put on."""
    return Lead(signal, train, time_s - NEWEST_S, time_s, None).commonest_beat()


def _views(beats: Beats, usual: UsualBeats, from_s: float, to_s: float) -> tuple[list[Lead], list[BeatTrain]]:
    leads = [Lead(s, train, from_s, to_s, usual.get(s.name)) for s, train in beats.items() if s.kind is SignalKind.ECG]
    return leads, [train for signal, train in beats.items() if signal.kind is SignalKind.PPG]


def _is_taken_over(lead: Lead, commonest: UsualBeat) -> bool:
    """By a fast ventricular rhythm. A slow new shape that goes on is more likely paced, or a bundle branch's."""
    if lead.usual is None or lead.usual.likeness_to(commonest) > ALIKE:
        return False
    return sum(rhythm.end_s - rhythm.start_s for rhythm in find_ventricular([lead], [])) > TAKEN_OVER * PIECE_S


def _atrial_odds(lead: Lead) -> float | None:
    """None where the intervals rule it out, which spares the larger network."""
    lengths_s = (lead.times_s[1:] - lead.times_s[:-1]).clip(*INTERVALS_S)
    if not may_fibrillate(lengths_s) or interval_odds(lengths_s).max() < RULED_OUT:
        return None
    rows = np.flatnonzero(~lead.is_missing[:: len(lead.is_missing) // len(lead.odds)])
    return round(float(lead.odds[rows, ATRIAL].mean()), 2) if len(rows) else None
