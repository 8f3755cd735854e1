"""Bed exits, apneas and turning over, on a semi-synthetic bed sensor. No real recording of one is public."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from validation import motion_data as script
from validation.figures import Figure, Unit, at_least, at_most, share
from validation.heart_data import bidmc_names
from vitalward.monitoring.monitor import Progress, monitor_recording
from vitalward.motion.results import WINDOW_S
from vitalward.signals import Signal
from vitalward.vocabulary import AlarmKind

EXIT_WITHIN_S = 5.0
FADED_WITHIN_S = 30.0  # through a high-pass, the jolt of leaving must fade first
SEED = 20  # not one of those that the rules were made on
OF_THE_HEART = (AlarmKind.BRADYCARDIA, AlarmKind.TACHYCARDIA, AlarmKind.ASYSTOLE)
NOT_FOR_AN_EMPTY_BED = (AlarmKind.APNEA, AlarmKind.ASYSTOLE, AlarmKind.POOR_SIGNAL)


def measure(data_dir: Path) -> Iterator[Figure]:
    names = bidmc_names(data_dir)
    beds = [script.bed(data_dir, name, SEED) for name in names]
    yield from _judged(names, beds, EXIT_WITHIN_S)
    filtered = [[script.high_passed(channel, 1 + k % 2) for channel in bed] for k, bed in enumerate(beds)]
    yield from (replace(f, name=f"High-passed: {f.name}") for f in _judged(names, filtered, FADED_WITHIN_S))


def _judged(names: list[str], beds: list[list[Signal]], within_s: float) -> Iterator[Figure]:
    nights = [monitor_recording(bed, {"bed_exit": True}) for bed in beds]
    absences_s = [[*script.ABSENCES_S, *([(0, script.EMPTY_AT_FIRST_S)] if int(name) % 2 else [])] for name in names]

    delays_s = [_delay_s(night, (AlarmKind.BED_EXIT,), *span) for night in nights for span in script.ABSENCES_S]
    found_s = [delay_s for delay_s in delays_s if np.isfinite(delay_s)]
    in_time = sum(delay_s <= within_s for delay_s in delays_s)
    false_exits = sum(alarm.kind is AlarmKind.BED_EXIT for night in nights for alarm in night.alarms) - len(found_s)
    when_empty = sum(
        alarm.kind in NOT_FOR_AN_EMPTY_BED and start_s <= alarm.raised_s <= end_s + WINDOW_S
        for night, spans_s in zip(nights, absences_s, strict=True)
        for alarm in night.alarms
        for start_s, end_s in spans_s
    )
    at_rest, after_turn, arrests = (
        sum(bool(np.isfinite(_delay_s(night, (AlarmKind.APNEA, AlarmKind.ASYSTOLE), *span))) for night in nights)
        for span in (*script.APNEAS_S, (script.ARREST_S, script.BED_S))
    )
    errors_s = [
        sum(window.in_bed_s for window in night.bed) - script.BED_S + sum(end_s - start_s for start_s, end_s in spans_s)
        for night, spans_s in zip(nights, absences_s, strict=True)
    ]
    false_heart = sum(
        alarm.kind in OF_THE_HEART and alarm.raised_s < script.ARREST_S for night in nights for alarm in night.alarms
    )
    counted = [sum(window.position_changes for window in night.bed) for night in nights]
    miscounted = sum(abs(changes - len(script.TURNS_S)) for changes in counted)
    count, turns = len(nights), len(nights) * len(script.TURNS_S)
    longest = f"the longest took {max(found_s, default=np.nan):.0f} s"
    yield at_least(
        100,
        Unit.PERCENT,
        f"Exits told within {within_s:g} s",
        100 * in_time / len(delays_s),
        f"{in_time} of {len(delays_s)}; {longest}",
    )
    occasions = f"in {count * len(script.APNEAS_S)} apneas, {turns} turns and {count} arrests"
    yield at_most(0, Unit.COUNT, "False exits", false_exits, occasions)
    yield at_most(0, Unit.COUNT, "Apnea, asystole or poor signal from an empty bed", when_empty)
    yield share(100, "Apneas with an alarm", at_rest, count)
    yield share(100, "Apneas straight after a turn with an alarm", after_turn, count)
    yield share(100, "Arrests with an alarm", arrests, count)
    yield at_most(0, Unit.COUNT, "False heart alarms", false_heart, f"in {count * script.ARREST_S / 3600:.1f} h")
    spread = f"{min(errors_s):+d} to {max(errors_s):+d} s in {script.BED_S} s with two absences"
    yield at_most(30, Unit.SECONDS, "Time in bed: largest error", max(map(abs, errors_s)), spread)
    yield at_most(
        5, Unit.COUNT, "Changes of position: too many or too few", miscounted, f"{sum(counted)} for {turns} turns"
    )


def _delay_s(night: Progress, kinds: tuple[AlarmKind, ...], start_s: float, end_s: float) -> float:
    delays_s = (a.raised_s - start_s for a in night.alarms if a.kind in kinds and start_s <= a.raised_s <= end_s)
    return min(delays_s, default=np.inf)
