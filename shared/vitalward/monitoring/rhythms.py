"""What the monitor knows of the rhythm at one second, and as each half minute settles."""

from collections.abc import Mapping, Sequence

import numpy as np

from vitalward.arrhythmia.atrial import find_fibrillation, may_fibrillate
from vitalward.arrhythmia.episodes import Beats
from vitalward.arrhythmia.stage import UsualBeats, first_usual_beat, present_rhythm
from vitalward.arrhythmia.ventricular import is_calm
from vitalward.heart.reading import PulseReading
from vitalward.heart.rhythm import DETECTORS
from vitalward.heart.stage import BeatStage
from vitalward.monitoring.observation import Observation
from vitalward.monitoring.reception import Reception
from vitalward.monitoring.state import MonitorState
from vitalward.pieces import TRUSTED
from vitalward.signals import SignalKind
from vitalward.vocabulary import PIECE_S, Piece, Reason, Rhythm, RhythmKind

IN_STEP_S = 1.0  # a sensor that is further behind shows a heart that is past, and contradicts nothing
LOOKS_BACK_S = 5 * PIECE_S
# An alert needs more than a listed episode does: these mean log odds, or so long.
CERTAIN, LASTING_S = 4.0, 120.0


def note_ventricular(
    seen: Observation, stages: Mapping[str, BeatStage], state: MonitorState, reception: Reception
) -> None:
    """Adds the rhythm to the observation, if there is one. The waves of fibrillation are no beats, and give no rate."""
    leads = [reading for reading in seen.pulses if reading.kind is SignalKind.ECG and _is_on(reading, state)]
    if all(r.train and is_calm(r.train.times_s, r.train.trust, stages[r.source].beats[2], r.height) for r in leads):
        return
    soonest_s = min(reception.lag_s(lead.source) for lead in leads)
    names = {r.source for r in seen.pulses if _is_on(r, state) and reception.lag_s(r.source) <= soonest_s + IN_STEP_S}
    groups = [names, *({lead.source} for lead in leads if lead.source not in names)]
    for group in groups:
        beats = {s: stages[s.name].train for s in seen.signals if s.kind in DETECTORS and s.name in group}
        seen.ventricular = seen.ventricular or present_rhythm(beats, state.usual_beats, seen.time_s)
    if (rhythm := seen.ventricular) is None:
        return
    for reading in (reading for reading in seen.ranked_pulses if reading.kind is SignalKind.ECG):
        if rhythm.end_s > seen.time_s - IN_STEP_S:
            reading.pause_s = 0.0
        if rhythm.kind is RhythmKind.VENTRICULAR_FIBRILLATION and not (reading.is_flutter and reading.rate):
            reading.rate, reading.quality, reading.reason = None, 0.0, Reason.FIBRILLATION
            reading.recent_rates = reading.recent_rates if reading.is_flutter else None


def _is_on(reading: PulseReading, state: MonitorState) -> bool:
    """An electrode that has been moved, and shown no heart since, can rattle as fast as fibrillation."""
    usual = state.contacts.get(reading.source)
    is_moved = usual is not None and usual.is_unseated and reading.quality < TRUSTED
    return reading.contact is not None and not (reading.is_saturated or is_moved)


def learn_first_beats(seen: Observation, stages: Mapping[str, BeatStage], usual: UsualBeats) -> None:
    """At even seconds. Each settled piece then keeps them up to date."""
    for reading in seen.pulses:
        if reading.kind is SignalKind.ECG and reading.source not in usual and reading.recent_rates:
            signal = next(signal for signal in seen.signals if signal.name == reading.source)
            if not seen.ventricular and (beat := first_usual_beat(signal, stages[signal.name].train, seen.time_s)):
                usual[signal.name] = beat


def atrial_fibrillation(pieces: Sequence[Piece], end_s: int) -> Rhythm | None:
    """If it reaches into the piece that ends at `end_s`."""
    recent = [piece for piece in pieces if end_s - LOOKS_BACK_S < piece.end_s <= end_s]
    newest = (piece for piece in recent if piece.end_s == end_s and not piece.rhythms)
    if not any(p.atrial_odds is not None if p.labels else may_fibrillate(np.diff(p.times_s)) for p in newest):
        return None
    beats = Beats.of([piece for piece in recent if not piece.rhythms])
    for start_s, until_s, odds in find_fibrillation(beats.train, beats.wave_odds)[-1:]:
        if until_s > end_s - PIECE_S and (odds >= CERTAIN or until_s - start_s >= LASTING_S):
            return beats.rhythm(RhythmKind.ATRIAL_FIBRILLATION, start_s, until_s)
    return None
