"""Ventricular tachycardia and fibrillation: what one lead shows, unless another sensor contradicts it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit

from vitalward.arrhythmia.lead import CHAOS, ECTOPIC, RUN, VERDICT_HZ, Lead
from vitalward.arrhythmia.shapes import ALIKE, GRID_HZ
from vitalward.filtering.compiling import compiled, compiled_sums
from vitalward.filtering.resampling import runs
from vitalward.heart.beat_times import between
from vitalward.heart.train import BeatTrain
from vitalward.pieces import PLAUSIBLE, TRUSTED
from vitalward.signals import Samples
from vitalward.vocabulary import Rhythm, RhythmKind

FEWEST_BEATS, SLOWEST = 5, 100.0
LIKELY, SURE = 0.5, 0.8  # a rhythm lasts while its chance is over the first, and must be over the second on the whole
SUPPORT = 2.5  # log odds
UNCOUNTED_S = 5.0  # a rhythm whose beats cannot be counted must last this long
OVERHANG_S = 0.55  # by which the network's verdict outlasts the first and the last beat together
SHORTEST_LAG, LONGEST_LAG = round(0.17 * GRID_HZ), round(1.5 * GRID_HZ)  # a slow rhythm is told by its period too
REPEATS = 0.5
EVEN = 0.3  # how far the time between two swings may stray from the usual, as a logarithm
ODD_HEIGHT = 0.3
CHAOS_S, FLUTTER_RATE = 4.0, 240.0
FAINTEST = 0.03  # its spread against the usual beat; less is the noise of a silent lead
KNOCK, KNOCK_STEPS = 10.0, round(20 * GRID_HZ)  # a swing of so many usual beats, within so long
UNKNOWN_LEAD_S = 7.0  # in a lead that has shown no beats yet, it may be their usual shape, or a loose electrode
ROW_STEPS = round(GRID_HZ / VERDICT_HZ)
MUCH_ALIKE = 0.75
CALM_FOR_S = 7.0
PULSE_LAG_S = 0.3
STEADY = 1.25  # a pulse's longest interval against its shortest
SAME_RATE = 0.08
FASTEST_WITNESS = 150.0


@compiled
def is_calm(times_s: Samples, trust: Samples, heights: Samples, height: float) -> bool:
    """Whether the last seconds before time zero hold clear beats, no four of them fast and no two in a row odd.

    It is the first, quick look. `height` is that of the usual beat.
    """
    count = len(times_s)
    if count < 5 or -times_s[-1] > 0.3 + 1.3 * (times_s[-1] - times_s[-2]):
        return False
    for k in range(count - 1, 2, -1):
        if min(abs(heights[k] / height - 1), abs(heights[k - 1] / height - 1)) > ODD_HEIGHT:
            return False
        if trust[k] < TRUSTED or times_s[k] - times_s[k - 3] < 3 * 60 / SLOWEST:
            return False
        if times_s[k - 1] < -CALM_FOR_S:
            break
    return True


def find_ventricular(leads: Sequence[Lead], pulses: Sequence[BeatTrain]) -> list[Rhythm]:
    """The same rhythm may come from several leads."""
    return [
        rhythm
        for lead in leads
        for rhythm in _of_lead(lead, leads)
        if not any(_shows_own_beats(other, rhythm) for other in leads if other is not lead)
        and not any(_is_unmoved(pulse, rhythm) for pulse in pulses)
    ]


def _of_lead(lead: Lead, leads: Sequence[Lead]) -> Iterator[Rhythm]:
    if lead.is_plain:
        return
    chances = expit(lead.odds)
    # Noise seldom looks alike in two leads, so each adds to what the other suspects.
    support = np.max(
        [0 * chances[:, RUN], *(expit(other.odds[:, RUN]) for other in leads if other is not lead)], axis=0
    )
    run = expit(lead.odds[:, RUN] + SUPPORT * np.minimum(support / LIKELY, 1))
    is_dead = lead.is_dead.reshape(-1, ROW_STEPS).all(axis=1)
    for first, end in runs((run > LIKELY) & ~is_dead, VERDICT_HZ // 2):
        start_s, end_s = lead.from_s + first / VERDICT_HZ, lead.from_s + end / VERDICT_HZ
        wave = lead.wave[first * ROW_STEPS : end * ROW_STEPS]
        if np.median(run[first:end]) < SURE or not _may_be_ventricular(lead, wave, start_s, end_s):
            continue
        (count, rate), length_s = _count(lead, wave, start_s, end_s), end_s - start_s
        swing_rate = 60 * len(_swings_s(wave)) / length_s
        if max(rate, swing_rate) <= SLOWEST:
            continue
        is_chaos = chances[first:end, CHAOS].mean() > LIKELY or (rate or swing_rate) > FLUTTER_RATE
        if is_chaos and length_s >= CHAOS_S:
            yield Rhythm(RhythmKind.VENTRICULAR_FIBRILLATION, start_s, end_s, lead.name, round(rate, 1) or None)
        elif (count >= FEWEST_BEATS and rate > SLOWEST) if count else length_s >= UNCOUNTED_S:
            yield Rhythm(RhythmKind.VENTRICULAR_TACHYCARDIA, start_s, end_s, lead.name, round(rate, 1) or None)


def _may_be_ventricular(lead: Lead, wave: Samples, start_s: float, end_s: float) -> bool:
    """By what is known of the lead: not if it is faint, has just been knocked, or shows its own narrow beats."""
    if (usual := lead.usual) is None:
        return end_s - start_s >= UNKNOWN_LEAD_S
    until = round((end_s - lead.from_s) * GRID_HZ)
    if (
        wave.std() < FAINTEST * usual.size
        or np.ptp(lead.wave[max(until - KNOCK_STEPS, 0) : until]) > KNOCK * usual.size
    ):
        return False
    likeness = lead.likeness[slice(*lead.times_s.searchsorted((start_s, end_s)))]
    return not (usual.is_narrow and len(likeness) >= FEWEST_BEATS and np.median(likeness) > ALIKE)


def _swings_s(wave: Samples) -> Samples:
    """When it goes from well below to well above."""
    far = np.flatnonzero(np.abs(wave) > wave.std() / 2)
    is_above = wave[far] > 0
    return np.asarray(far[1:][is_above[1:] & ~is_above[:-1]] / GRID_HZ)


def _count(lead: Lead, wave: Samples, start_s: float, end_s: float) -> tuple[float, float]:
    """The beats and their rate, or zeros. The detector misses fast, wide ones, so the wave itself counts too."""
    own = slice(*lead.times_s.searchsorted((start_s - 0.2, end_s + 0.2)))
    beats_s = lead.times_s[own]
    rows = [beats_s[first:end] for first, end in runs(lead.chances(ECTOPIC, beats_s) > LIKELY, 2)]
    is_clear = bool(rows and lead.trust[own].mean() >= TRUSTED)
    found = []
    if period_s := _period(wave) / GRID_HZ:
        found.append((round(1 + (end_s - start_s - OVERHANG_S) / period_s), 60 / period_s))
        rows *= is_clear  # the period is two beats where their shapes alternate, but a beat may swing twice too
    for swings_s in () if period_s else (_swings_s(wave), _swings_s(-wave)):
        if len(lengths_s := np.diff(swings_s)) > 1:
            is_even = np.abs(np.log(lengths_s / np.median(lengths_s))) < EVEN
            rows += [swings_s[first : end + 1] for first, end in runs(is_even, 2)]
    found += [(len(row), 60 / float(np.median(np.diff(row)))) for row in rows if is_clear or len(row) >= FEWEST_BEATS]
    return max(found, key=lambda each: (each[0] >= FEWEST_BEATS and each[1] > SLOWEST, each[0]), default=(0, 0))


def warm_up() -> None:
    """Or the first run would wait for its detector to be compiled."""
    _period(np.sin(np.arange(300.0)))


@compiled_sums
def _period(wave: Samples) -> int:
    """The shortest lag, in steps, at which it repeats about as well as at any. 0 if it does not repeat."""
    likeness, best = np.zeros(min(LONGEST_LAG, len(wave) // 2)), 0.0
    for lag in range(SHORTEST_LAG - 1, len(likeness)):
        product = power = 0.0
        for i in range(lag, len(wave)):
            product, power = product + wave[i] * wave[i - lag], power + wave[i] ** 2 + wave[i - lag] ** 2
        likeness[lag] = 2 * product / power
        best = max(best, likeness[lag])
    for lag in range(SHORTEST_LAG, len(likeness) - 1):
        if likeness[lag] >= max(likeness[lag - 1], likeness[lag + 1], 0.75 * best, REPEATS):
            return lag
    return 0


def _shows_own_beats(lead: Lead, rhythm: Rhythm) -> bool:
    """Whether this lead is clean meanwhile, and its beats are the usual ones."""
    own = slice(*lead.times_s.searchsorted((rhythm.start_s, rhythm.end_s)))
    beats_s = np.concatenate(([rhythm.start_s], lead.times_s[own], [rhythm.end_s]))
    if len(beats_s) < 4 or np.diff(beats_s).max() > 1.5 or np.median(lead.trust[own]) < PLAUSIBLE:
        return False
    is_usual = lead.usual is None or np.median(lead.likeness[own]) > MUCH_ALIKE
    return bool(is_usual and lead.chances(RUN, beats_s).mean() < 1 - SURE)


def _is_unmoved(pulse: BeatTrain, rhythm: Rhythm) -> bool:
    """Whether a clear, steady pulse goes on through it, at a rate that it would not give."""
    own = between(pulse, rhythm.start_s + PULSE_LAG_S - 1, rhythm.end_s + PULSE_LAG_S)
    if len(lengths_s := np.diff(own.times_s)) < 2 or own.trust[1:].min() < TRUSTED:
        return False
    is_whole = max(own.times_s[0] - rhythm.start_s, rhythm.end_s - own.times_s[-1]) < STEADY * lengths_s.max()
    rate = 60 / lengths_s.mean()
    if not is_whole or lengths_s.max() > STEADY * lengths_s.min() or rate > FASTEST_WITNESS:
        return False
    if rhythm.rate is None or rhythm.kind is RhythmKind.VENTRICULAR_FIBRILLATION:
        return rhythm.kind is RhythmKind.VENTRICULAR_FIBRILLATION or bool(rate < SLOWEST)
    return all(abs(share * rhythm.rate / rate - 1) > SAME_RATE for share in (1, 0.5))  # every other beat may be weak
