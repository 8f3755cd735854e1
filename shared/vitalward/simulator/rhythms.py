"""When the heart beats in a scripted rhythm."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vitalward.signals import Samples
from vitalward.simulator.script import USUAL_RATES, Episode, EpisodeKind

SPREAD = {EpisodeKind.ATRIAL_FIBRILLATION: 0.22, EpisodeKind.VENTRICULAR_TACHYCARDIA: 0.015}  # of the log interval
EVERY, EARLY = 4, 0.35  # ectopy: one beat in so many, by this share of its interval
RECOVERY_S = 0.5  # before the sinus node is heard again


def disturb_rhythm(
    rng: np.random.Generator, beats_s: Samples, until_s: float, episodes: Sequence[Episode]
) -> tuple[Samples, NDArray[np.bool_]]:
    """The beats in place of those of the sinus node, and which of them are ventricular."""
    is_ventricular = np.zeros(len(beats_s), dtype=bool)
    for episode in sorted(episodes, key=lambda episode: episode.start_s):
        if episode.kind is EpisodeKind.VENTRICULAR_ECTOPY:
            early = np.arange(len(beats_s))[episode.span(beats_s)][1::EVERY]
            beats_s[early] -= EARLY * (beats_s[early] - beats_s[early - 1])
            is_ventricular[early] = True
        elif episode.kind in (*USUAL_RATES, EpisodeKind.VENTRICULAR_FIBRILLATION):
            first, end = beats_s.searchsorted((episode.start_s - 0.3, episode.end_s + RECOVERY_S))
            new_s = np.empty(0)
            if episode.kind in USUAL_RATES and episode.value and episode.start_s < until_s:
                end_s, spread = min(episode.end_s, until_s), SPREAD[episode.kind]
                count = int((end_s - episode.start_s) * episode.value / 30) + 2
                lengths_s = np.maximum(60 / episode.value * rng.lognormal(-(spread**2) / 2, spread, count), 0.2)
                new_s = episode.start_s + np.cumsum(lengths_s) - lengths_s
                new_s = new_s[new_s < end_s]
            beats_s = np.concatenate([beats_s[:first], new_s, beats_s[end:]])
            new = np.full(len(new_s), episode.kind is EpisodeKind.VENTRICULAR_TACHYCARDIA)
            is_ventricular = np.concatenate([is_ventricular[:first], new, is_ventricular[end:]])
    return beats_s, is_ventricular
