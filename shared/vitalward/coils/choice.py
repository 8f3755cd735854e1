"""Chooses the pulse among everything that repeats in the coils and their mixtures, from the signals alone."""

from typing import NamedTuple

import numpy as np

from vitalward.coils.bands import BANDS, GRID_HZ, USUAL
from vitalward.coils.harmonics import SLOW_HZ, breathing_hz, power_at, power_spectra, repeats_per_beat
from vitalward.coils.mixtures import Mixtures
from vitalward.coils.tracking import HOP, HOPS, NEEDED, track_intervals
from vitalward.filtering.compiling import compiled
from vitalward.signals import Samples

REPEATS = 0.6  # the likeness at which one hop counts
CONVINCING = 0.72  # mean likeness over the window; noise reaches about 0.55
SURE = 0.8
CERTAIN = 0.92
LONE = 3.0  # the pulse differs between the shirt's coils by a factor of 1.6
SAME_RATE = 0.08
NEAR = 0.12  # to a rate, as the beats of a steady pulse are
RECENT_HOPS = round(2.5 * GRID_HZ / HOP)


class Track(NamedTuple):
    mixture: int
    band: int
    intervals: Samples  # of the repetition, in steps, for each hop
    likeness: Samples
    repeats: int  # in each beat
    score: float  # the mean likeness
    rate: float  # the mean of the hops that count
    steady: bool  # no step in the rate

    @property
    def merit(self) -> float:
        """A real step shows in every wave. One that shows in only some is a slip to a multiple of the interval."""
        return self.score if self.steady else self.score - 0.1

    @property
    def recent_rate(self) -> float | None:
        recent = sorted(self.intervals[-RECENT_HOPS:][self.likeness[-RECENT_HOPS:] > REPEATS].tolist(), reverse=True)
        return 60 * GRID_HZ / recent[len(recent) // 2] / self.repeats if len(recent) > RECENT_HOPS / 2 else None


class Search:
    """Finds the pulse in the 10 s before step `end`."""

    def __init__(self, mixed: Mixtures, end: int) -> None:
        self.mixed, self._end = mixed, end
        self._spectra: tuple[Samples, float] | None = None
        tracks = self._tracks([USUAL])
        best = _vote(mixed, end, tracks)
        if not (best and best.merit > CERTAIN and all(_agree(track, best) for track in tracks if track.score > SURE)):
            best = _vote(mixed, end, tracks + self._tracks([band for band in range(len(BANDS)) if band != USUAL]))
        self.track = best

    def lone_channel(self) -> int | None:
        """The channel that has the rhythm to itself, though others lie on the chest too: it is being moved."""
        mixed, track = self.mixed, self.track
        if track is None or mixed.channel_count < 3:
            return None
        spectra, _ = self._spectra_and_breath_hz()
        own = spectra[track.mixture]
        line_hz = max((multiple * track.rate / 60 for multiple in (1, 2, 3)), key=lambda hz: power_at(own, hz) * hz**2)
        powers = [power_at(spectra[channel], line_hz) for channel in range(mixed.channel_count)]
        *others, loudest = sorted(range(mixed.channel_count), key=powers.__getitem__)
        if powers[loudest] < LONE**2 * powers[others[-1]] or not mixed.share_breathing(others):
            return None
        waves = mixed.waves(track.band)[[loudest, track.mixture], self._end - NEEDED : self._end]
        return loudest if abs(np.asarray(np.corrcoef(waves))[0, 1]) > 0.4 else None

    def _spectra_and_breath_hz(self) -> tuple[Samples, float]:
        if self._spectra is None:
            self._spectra = power_spectra(self.mixed.bends(), self._end), breathing_hz(self.mixed.values, self._end)
        return self._spectra

    def _tracks(self, bands: list[int]) -> list[Track]:
        """The waves in these bands that repeat convincingly, and are no harmonic of breathing."""
        mixed, end = self.mixed, self._end
        waves = mixed.waves(bands[0]) if len(bands) == 1 else np.concatenate([mixed.waves(band) for band in bands])
        intervals, likeness = track_intervals(waves, end)
        tracks, count = [], len(mixed.weights)
        for row, total in enumerate(np.maximum(likeness, 0).sum(axis=1).tolist()):
            band, mixture, score = bands[row // count], row % count, total / HOPS
            if score < CONVINCING or (score < CERTAIN and mixed.is_restless(mixture, end)):
                continue
            spectra, breath_hz = self._spectra_and_breath_hz()
            own, in_top_band = (intervals[row], likeness[row]), band == len(BANDS) - 1
            rate, repeats, steady = _judge(
                *own, spectra[mixture], breath_hz, mixture >= mixed.channel_count, in_top_band
            )
            # One that is neither sure nor steady hops between a rate and its multiples.
            if repeats and (steady or (repeats == 1 and score >= SURE)) and (score > SURE or rate > 60 * SLOW_HZ):
                tracks.append(Track(mixture, band, *own, repeats, score, rate, steady))
        return tracks


@compiled
def _judge(
    intervals: Samples, likeness: Samples, power: Samples, breath_hz: float, cancels_breath: bool, in_top_band: bool
) -> tuple[float, int, bool]:
    """A track's mean rate, how often it repeats in a beat (0 if it is no pulse), and whether it is steady."""
    rates_hz, count, total_hz = np.empty(HOPS), 0, 0.0
    for hop in range(HOPS):
        if likeness[hop] > REPEATS:
            rate_hz, place = GRID_HZ / intervals[hop], count
            while place and rates_hz[place - 1] > rate_hz:  # keeps them sorted
                rates_hz[place] = rates_hz[place - 1]
                place -= 1
            rates_hz[place], count, total_hz = rate_hz, count + 1, total_hz + rate_hz
    if not count:
        return 0.0, 0, False
    # After a step in the rate, the spectrum is judged at each rate that filled a good part of the window.
    for place in (count // 2, count // 5, count + -count // 5):
        usual_hz, first, near = rates_hz[place], 0, 0
        for index in range(count):
            first += rates_hz[index] / usual_hz <= 1 - NEAR
            near += 1 - NEAR < rates_hz[index] / usual_hz < 1 + NEAR
        low_hz, high_hz = rates_hz[first + near // 5], rates_hz[first + near - 1 - near // 5]
        repeats = repeats_per_beat(power, breath_hz, cancels_breath, low_hz, high_hz)
        # The top band would not show a fundamental at half this rate, so the spectrum must rule it out.
        if repeats == 1 and in_top_band and usual_hz > 2 and power_at(power, usual_hz / 2) > power_at(power, usual_hz):
            break
        if repeats:
            return 60 * total_hz / count / repeats, repeats, rates_hz[count - 1] < 1.4 * rates_hz[0]
        if near > 0.8 * count:
            break
    return 0.0, 0, False


def _agree(track: Track, other: Track) -> bool:
    return abs(track.rate / other.rate - 1) < SAME_RATE


def _vote(mixed: Mixtures, end: int, tracks: list[Track]) -> Track | None:
    """The heart shows in every coil that sits well; a coil that flaps or is tapped has its rhythm to itself."""
    if len(tracks) < 2:
        return tracks[0] if tracks else None
    tracks = sorted(tracks, key=lambda track: -track.merit)
    leaders: list[Track] = []
    for track in tracks:
        for leader in leaders:
            if _agree(track, leader):
                break
        else:
            leaders.append(track)
    if len(leaders) == 1:
        return leaders[0]
    sizes = {track.mixture: mixed.size(track.mixture, end) for track in tracks}
    # Steps and swaying may reach every coil too. They are larger than the pulse that is left when they are cancelled.
    smallest = min((sizes[track.mixture] for track in tracks if track.score > SURE), default=np.inf)

    def support(leader: Track) -> float:
        votes: dict[int, float] = {}
        for track in tracks:
            if _agree(track, leader):
                too_large = max(sizes[track.mixture] / (3 * smallest), 1.0)
                votes.setdefault(track.mixture, (track.merit - REPEATS) ** 2 / too_large**2)
        return sum(votes.values())

    return max(leaders, key=support)
