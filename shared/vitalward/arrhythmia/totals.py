"""What an hour or a day held. Light to import, for the API's sake."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vitalward.vocabulary import Rhythm, RhythmKind

STEP_S = 900  # beats are counted for this long at a time, as every zone's hours begin with one


class Count(NamedTuple):
    readable_s: int
    ecg_s: int  # of those, read from an ECG
    beats: int
    ventricular_beats: int  # outside runs
    supraventricular_beats: int
    rated_minutes: int
    rate_sum: float
    lowest_rate: float | None  # of a minute
    highest_rate: float | None


@dataclass(frozen=True)
class Totals:
    """None is what no sensor could have shown."""

    readable_s: int
    ecg_s: int
    beats: int
    mean_rate: float | None
    lowest_rate: float | None
    highest_rate: float | None
    atrial_fibrillation_s: float | None
    atrial_fibrillation_percent: float | None  # of the readable time
    ventricular_beats: int | None  # single ones and pairs
    supraventricular_beats: int | None
    ventricular_runs: int | None
    ventricular_tachycardias: int | None
    ventricular_fibrillations: int | None
    pauses: int | None
    longest_pause_s: float | None


def totals_of(counts: Sequence[Count], rhythms: Sequence[Rhythm], from_s: float, to_s: float) -> Totals:
    """An episode counts where it begins, and the time in fibrillation where it is spent."""
    readable_s, ecg_s, beats, ventricular, supraventricular, minutes = (
        sum(c[k] or 0 for c in counts) for k in range(6)
    )
    atrial = sorted((r.start_s, r.end_s) for r in rhythms if r.kind is RhythmKind.ATRIAL_FIBRILLATION)
    atrial_s, reached_s = 0.0, from_s
    for start_s, end_s in atrial:  # a relabelled one may overlap another
        atrial_s += max(min(end_s, to_s) - max(start_s, reached_s), 0)
        reached_s = max(reached_s, end_s)
    atrial_s, begun = min(atrial_s, readable_s), [rhythm for rhythm in rhythms if from_s <= rhythm.start_s < to_s]

    def how_many(kind: RhythmKind) -> int | None:
        return sum(rhythm.kind is kind for rhythm in begun) or (0 if ecg_s else None)

    return Totals(
        readable_s=int(readable_s),
        ecg_s=int(ecg_s),
        beats=int(beats),
        mean_rate=round(sum(count.rate_sum for count in counts) / minutes, 1) if minutes else None,
        lowest_rate=min((count.lowest_rate for count in counts if count.lowest_rate), default=None),
        highest_rate=max((count.highest_rate for count in counts if count.highest_rate), default=None),
        atrial_fibrillation_s=round(atrial_s, 1) if readable_s else None,
        atrial_fibrillation_percent=round(100 * atrial_s / readable_s, 2) if readable_s else None,
        ventricular_beats=int(ventricular) if ecg_s else None,
        supraventricular_beats=int(supraventricular) if ecg_s else None,
        ventricular_runs=how_many(RhythmKind.VENTRICULAR_RUN),
        ventricular_tachycardias=how_many(RhythmKind.VENTRICULAR_TACHYCARDIA),
        ventricular_fibrillations=how_many(RhythmKind.VENTRICULAR_FIBRILLATION),
        pauses=how_many(RhythmKind.PAUSE),
        longest_pause_s=max((round(r.end_s - r.start_s, 1) for r in begun if r.kind is RhythmKind.PAUSE), default=None),
    )
