"""The stage from samples to beats, for one ECG lead or PPG. It has a settled past, and a tail that it may revise."""

import math

import numpy as np

from vitalward.filtering.compiling import compiled
from vitalward.heart.bands import KEPT_S, Filtered, filter_lead, filter_on
from vitalward.heart.beats import choose_beats
from vitalward.heart.pacing import without_spikes
from vitalward.heart.pulses import find_pulses
from vitalward.heart.silence import SILENT, surely_beats
from vitalward.heart.train import SAME_BEAT_S, BeatTrain, Detection
from vitalward.pieces import SETTLED_AFTER_S
from vitalward.signals import Samples, Signal, SignalKind

WINDOW_S = 40  # of beats that are kept, and of samples that a stage with no past starts from
SETTLES_EVERY_S = 2  # only even seconds change the stage, so what they show does not depend on a look in between
UNSHAPED_S = {SignalKind.ECG: 0.06, SignalKind.PPG: 0.2}  # a beat this close to the end has not shown its shape yet

_NO_BEATS = np.empty((3, 0))


class BeatStage:
    """Only a cache. It starts afresh after a gap or a step back in time, and must be dropped if old samples change."""

    def __init__(self) -> None:
        self.beats = _NO_BEATS  # as last seen: rows of times, trust and heights
        self._settled, self._at_s = _NO_BEATS, -math.inf
        self._filtered: Filtered | None = None

    @property
    def train(self) -> BeatTrain:
        return BeatTrain(self.beats[0], self.beats[1])

    def follow(self, signal: Signal, first: int, last: int, time_s: float, known_height: float) -> Detection:
        """Take the window's samples from `first` to `last`, and give what the detector sees in its newest part.

        During a silence, `known_height` is that of the beats before it. Without it, P waves or noise would become the
        largest thing in sight, and pass for beats.
        """
        rate_hz, kind = signal.rate_hz, signal.kind
        start_s, end_s = signal.time_of(first), signal.time_of(last)
        is_whole = end_s > time_s - 0.1 and end_s - start_s > KEPT_S
        goes_on = is_whole and 0 < time_s - self._at_s <= SETTLES_EVERY_S
        filtered = filter_on(self._filtered, signal, last) if goes_on and self._filtered else None
        if kind is SignalKind.PPG:
            found = find_pulses(signal.samples[first:last], rate_hz, start_s)
        elif last - first < rate_hz:
            found = Detection()
        else:
            goes_on = filtered is not None
            filtered = filtered or filter_lead(
                without_spikes(np.array(signal.samples[first:last]), rate_hz), rate_hz, start_s
            )
            found = choose_beats(filtered)[0]

        fresh = np.array((found.times_s, found.trust, found.heights))
        if known_height:
            tall = (found.heights > SILENT * known_height) | surely_beats(found, kind)
            fresh[1, 1:] *= tall[:-1]
            fresh = fresh.compress(tall, axis=1)
        settled, open_s = (self._settled, self._at_s - SETTLED_AFTER_S) if goes_on else (_NO_BEATS, -math.inf)
        self.beats = _join(settled, fresh, time_s - WINDOW_S, open_s, end_s - UNSHAPED_S[kind])
        if time_s % SETTLES_EVERY_S == 0:
            self._settled, self._filtered, self._at_s = self.beats, filtered, time_s if is_whole else -math.inf
        return found

    def disregard_newest(self, time_s: float) -> None:
        """Keep an artefact out of the levels, against which beats would seem too small for half a minute."""
        if self._filtered and time_s == self._at_s:
            tops = self._filtered.tops
            np.minimum(tops, np.median(tops, axis=1, keepdims=True), out=tops)


@compiled
def _join(settled: Samples, fresh: Samples, from_s: float, open_s: float, to_s: float) -> Samples:
    """The settled beats from `from_s` up to `open_s`, and then the fresh ones."""
    beats, count, last_s = np.empty((3, settled.shape[1] + fresh.shape[1])), 0, -np.inf
    for k in range(settled.shape[1]):
        if from_s <= settled[0, k] < open_s:
            beats[0, count], beats[1, count], beats[2, count] = settled[0, k], settled[1, k], settled[2, k]
            count, last_s = count + 1, settled[0, k]
    first_fresh = count
    for k in range(fresh.shape[1]):
        if max(open_s - SAME_BEAT_S, last_s + SAME_BEAT_S) < fresh[0, k] < to_s:
            # Its trust is about the beat that was chosen before it just now.
            is_sound = count > first_fresh or (k > 0 and abs(fresh[0, k - 1] - last_s) <= SAME_BEAT_S)
            beats[0, count], beats[1, count], beats[2, count] = fresh[0, k], fresh[1, k] * is_sound, fresh[2, k]
            count += 1
    return beats[:, :count].copy()
