"""Chooses the pulse among everything that repeats in the coils and their mixtures, from the signals alone."""

from dataclasses import dataclass

import numpy as np

from vitalward.coils.bands import BANDS, CONTEXT, GRID_HZ, USUAL
from vitalward.coils.harmonics import SLOW_HZ, Spectrum, breathing_hz, power_spectra
from vitalward.coils.mixtures import Mixtures
from vitalward.coils.tracking import HOP, NEEDED, track_intervals
from vitalward.signals import Samples

REPEATS = 0.6  # the likeness at which one hop counts
CONVINCING = 0.72  # mean likeness over the window; noise reaches about 0.55
SURE = 0.8
CERTAIN = 0.92
LONE = 3.0  # the pulse differs between the shirt's coils by a factor of 1.6
SAME_RATE = 0.08
RECENT_HOPS = round(2.5 * GRID_HZ / HOP)


@dataclass(frozen=True, slots=True)
class Track:
    mixture: int
    band: int
    rates: Samples  # per minute, for each hop
    likeness: Samples
    score: float  # the mean likeness
    rate: float  # the mean of the hops that count
    steady: bool  # no step in the rate

    @property
    def merit(self) -> float:
        """A real step shows in every wave. One that shows in only some is a slip to a multiple of the interval."""
        return self.score if self.steady else self.score - 0.1

    @property
    def recent_rate(self) -> float | None:
        rates = self.rates[-RECENT_HOPS:][self.likeness[-RECENT_HOPS:] > REPEATS]
        return float(np.sort(rates)[len(rates) // 2]) if len(rates) > RECENT_HOPS / 2 else None


def find_pulse(mixed: Mixtures, end: int) -> Track | None:
    """The pulse in the 10 s before step `end`."""
    spectra = _spectra(mixed, end)
    tracks = _tracks(mixed, end, [USUAL], spectra)
    best = _vote(mixed, end, tracks)
    if best and best.merit > CERTAIN and all(_agree(track, best) for track in tracks if track.score > SURE):
        return best
    tracks += _tracks(mixed, end, [band for band in range(len(BANDS)) if band != USUAL], spectra)
    return _vote(mixed, end, tracks)


def lone_channel(mixed: Mixtures, track: Track) -> int | None:
    """The channel that has this rhythm to itself, though others lie on the chest too: it is being moved."""
    if mixed.channel_count < 3:
        return None
    spectra = _spectra(mixed, CONTEXT)
    own = spectra[track.mixture]
    line_hz = max((multiple * track.rate / 60 for multiple in (1, 2, 3)), key=lambda hz: own.power_at(hz) * hz**2)
    powers = [spectrum.power_at(line_hz) for spectrum in spectra[: mixed.channel_count]]
    *others, loudest = np.argsort(powers).tolist()
    if powers[loudest] < LONE**2 * powers[others[-1]] or not mixed.share_breathing(others):
        return None
    waves = mixed.waves[track.band, [loudest, track.mixture], -NEEDED:]
    return int(loudest) if abs(np.asarray(np.corrcoef(waves))[0, 1]) > 0.4 else None


def _spectra(mixed: Mixtures, end: int) -> list[Spectrum]:
    breath_hz = breathing_hz(mixed.values[: mixed.channel_count, :end])
    powers = power_spectra(mixed.values[:, :end])
    return [Spectrum(power, breath_hz, cancels_breath=row >= mixed.channel_count) for row, power in enumerate(powers)]


def _tracks(mixed: Mixtures, end: int, bands: list[int], spectra: list[Spectrum]) -> list[Track]:
    """The waves in these bands that repeat convincingly, and are no harmonic of breathing."""
    length = min(end, NEEDED)
    waves = np.zeros((len(bands) * len(mixed.values), NEEDED))
    waves[:, -length:] = mixed.waves[bands, :, end - length : end].reshape(-1, length)
    intervals, likeness = track_intervals(waves)
    scores = np.maximum(likeness, 0).mean(axis=1).tolist()
    tracks = []
    for row, score in enumerate(scores):
        band, mixture = bands[row // len(mixed.values)], row % len(mixed.values)
        if score < CONVINCING or (score < CERTAIN and mixed.is_restless(mixture, end)):
            continue
        rates_hz = GRID_HZ / intervals[row]
        counted = sorted(rates_hz[likeness[row] > REPEATS].tolist())
        steady = counted[-1] < 1.4 * counted[0]
        if score < SURE and not steady:  # it hops between a rate and its multiples
            continue
        repeats = _repeats_per_beat(spectra[mixture], counted, in_top_band=band == len(BANDS) - 1)
        if repeats == 1 or (repeats and steady):
            rate = 60 * sum(counted) / len(counted) / repeats
            if score > SURE or rate > 60 * SLOW_HZ:
                tracks.append(Track(mixture, band, 60 * rates_hz / repeats, likeness[row], score, rate, steady))
    return tracks


def _repeats_per_beat(spectrum: Spectrum, rates_hz: list[float], *, in_top_band: bool) -> int:
    """After a step in the rate, the spectrum is judged at each rate that filled a good part of the window."""
    for usual_hz in (rates_hz[len(rates_hz) // 2], rates_hz[len(rates_hz) // 5], rates_hz[-len(rates_hz) // 5]):
        near = [rate_hz for rate_hz in rates_hz if abs(rate_hz / usual_hz - 1) < 0.12]
        repeats = spectrum.repeats_per_beat(near[len(near) // 5], near[-1 - len(near) // 5])
        # The top band would not show a fundamental at half this rate, so the spectrum must rule it out.
        if (
            repeats == 1
            and in_top_band
            and usual_hz > 2
            and spectrum.power_at(usual_hz / 2) > spectrum.power_at(usual_hz)
        ):
            return 0
        if repeats or len(near) > 0.8 * len(rates_hz):
            break
    return repeats


def _agree(track: Track, other: Track) -> bool:
    return abs(track.rate / other.rate - 1) < SAME_RATE


def _vote(mixed: Mixtures, end: int, tracks: list[Track]) -> Track | None:
    """The heart shows in every coil that sits well; a coil that flaps or is tapped has its rhythm to itself."""
    if len(tracks) < 2:
        return tracks[0] if tracks else None
    tracks = sorted(tracks, key=lambda track: -track.merit)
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

    leaders: list[Track] = []
    for track in tracks:
        if not any(_agree(track, leader) for leader in leaders):
            leaders.append(track)
    return max(leaders, key=support)
