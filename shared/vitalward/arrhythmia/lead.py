"""Some seconds of one ECG lead, set against its usual beat and read by a network."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from vitalward.arrhythmia import networks
from vitalward.arrhythmia.shapes import ALIKE, GRID_HZ, alike_pairs, commonest_shape, compare, on_grid
from vitalward.arrhythmia.usual_beat import UsualBeat
from vitalward.filtering.convolution import Waves, convolve
from vitalward.heart.beat_times import between
from vitalward.heart.filters import NOTHING
from vitalward.heart.train import BeatTrain
from vitalward.pieces import TRUSTED
from vitalward.signals import Samples, Signal

VERDICT_HZ = 8
# The network's outputs: a beat here is ventricular; this is a ventricular rhythm; it is flutter or fibrillation;
# the atria fibrillate.
ECTOPIC, RUN, CHAOS, ATRIAL = range(4)
FASTEST_PLAIN_S = 0.4  # a faster rhythm is looked at even if it has the usual shape, which may have been learnt in it
LEANING, SUREST = 1.5, 4.0
LONGEST_WEIGHT_S = 1.2


class Lead:
    def __init__(self, signal: Signal, train: BeatTrain, from_s: float, to_s: float, usual: UsualBeat | None) -> None:
        self.name, self.from_s, self.to_s, self.usual = signal.name, from_s, to_s, usual
        own = between(train, from_s, to_s)
        self.times_s, self.trust = own.times_s, own.trust
        self.wave, self.is_missing, self.is_dead = on_grid(signal, from_s, round((to_s - from_s) * GRID_HZ))
        self._places = (self.times_s - from_s) * GRID_HZ

    def commonest_beat(self) -> UsualBeat | None:
        """An ectopic beat comes early, so a beat weighs by the wait before it. That settles bigeminy too."""
        weights = np.minimum(self.times_s[1:] - self.times_s[:-1], LONGEST_WEIGHT_S) ** 2 * (self.trust[1:] >= TRUSTED)
        shape = commonest_shape(self.wave, self._places[1:], weights)
        return UsualBeat.of(shape) if shape.any() else None

    def take_as_usual(self, usual: UsualBeat) -> None:
        self.usual = usual
        for stale in ("_compared", "is_plain", "odds"):
            self.__dict__.pop(stale, None)

    @cached_property
    def _compared(self) -> tuple[Samples, Samples]:
        if self.usual is None:
            return np.zeros(len(self.wave)), np.zeros(len(self.times_s))
        return compare(self.wave, self._places, self.usual.wave)

    @property
    def likeness(self) -> Samples:
        return self._compared[1]

    @cached_property
    def is_plain(self) -> bool:
        """Whether it holds nothing but clear beats of the usual shape, which spares the network."""
        if len(self.times_s) < 4:
            return False
        lengths_s = self.times_s[1:] - self.times_s[:-1]
        first_s = self.from_s + self.is_missing.argmin() / GRID_HZ
        is_filled = max(self.times_s[0] - first_s, self.to_s - self.times_s[-1]) < 1.5 * lengths_s.max()
        is_clear = self.trust[1:].min() >= TRUSTED and self.likeness[1:-1].min() > ALIKE
        return bool(is_filled and is_clear and lengths_s.min() > FASTEST_PLAIN_S)

    def inputs(self) -> Waves:
        """The lead, and what its usual beats leave unexplained; both against their size."""
        size = self.usual.size if self.usual else 4 * float(np.quantile(np.abs(self.wave), 0.9)) + NOTHING
        both = np.empty((len(self.wave), 2), np.float32)
        both[:, 0], both[:, 1] = self.wave * (3 / size), (self.wave - self._compared[0]) * (3 / size)
        return np.asarray(np.arcsinh(both.clip(-100, 100)))

    @cached_property
    def odds(self) -> Waves:
        """Log odds: a row for each eighth of a second."""
        return convolve(networks.network("waves"), self.inputs())

    def ectopic_odds(self) -> Samples:
        """For each beat. Those of one shape have one origin, so each leans on the others."""
        own = self._odds_at(ECTOPIC, self.times_s).clip(-SUREST, SUREST)
        alike = alike_pairs(self.wave, self._places)
        return np.asarray(own + LEANING * (alike @ own) / (alike.sum(axis=1) + 1))

    def chances(self, output: int, at_s: Samples) -> Samples:
        return np.asarray(expit(self._odds_at(output, at_s)))

    def _odds_at(self, output: int, at_s: Samples) -> Samples:
        return np.interp((at_s - self.from_s) * VERDICT_HZ - 0.5, np.arange(len(self.odds)), self.odds[:, output])
