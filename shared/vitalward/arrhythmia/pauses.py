"""Pauses: an ECG that is quiet between two beats, and no other sensor that shows one."""

from collections.abc import Iterator, Sequence

import numpy as np

from vitalward.arrhythmia.lead import Lead
from vitalward.arrhythmia.shapes import GRID_HZ
from vitalward.heart.beat_times import between
from vitalward.heart.train import BeatTrain
from vitalward.pieces import PLAUSIBLE
from vitalward.vocabulary import Rhythm, RhythmKind

SHORTEST_S = 3.0
OWN_WAVES_S = (0.7, 0.35)  # after the beat before it, and before the one that ends it
QUIET = 0.3  # of the usual beat, within any fifth of a second; P waves may go on
SWING_STEPS = 26


def find_pauses(lead: Lead, others: Sequence[BeatTrain]) -> Iterator[Rhythm]:
    for k in np.flatnonzero(lead.times_s[1:] - lead.times_s[:-1] >= SHORTEST_S).tolist():
        start_s, end_s = lead.times_s[k : k + 2].tolist()
        inner_s = (start_s + OWN_WAVES_S[0], end_s - OWN_WAVES_S[1])
        inner = slice(*(round((time_s - lead.from_s) * GRID_HZ) for time_s in inner_s))
        if lead.usual is None or lead.is_dead[inner].mean() > 0.9 or lead.is_missing[inner].any():
            continue
        wave = lead.wave[inner]
        swings = np.ptp(wave[: len(wave) // SWING_STEPS * SWING_STEPS].reshape(-1, SWING_STEPS), axis=1)
        has_beats_around = lead.trust[k] >= PLAUSIBLE or lead.likeness[k : k + 2].min() > PLAUSIBLE
        is_heard = any((between(other, *inner_s).trust >= PLAUSIBLE).any() for other in others)
        if swings.max() < QUIET * lead.usual.size and has_beats_around and not is_heard:
            yield Rhythm(RhythmKind.PAUSE, start_s, end_s, lead.name)
