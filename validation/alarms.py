"""Alarms: true and false ones at the bedside, false ones on ordinary recordings, and how soon they come."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from validation.heart_data import (
    LabelledEcg,
    bidmc_names,
    challenge_alarms,
    mean_rate,
    mitdb_names,
    read_bidmc,
    read_bidmc_references,
    read_challenge,
    read_mitdb,
    with_noise,
)
from validation.report import Row
from vitalward import detect_alarms
from vitalward.simulator import Episode, simulate, simulate_night
from vitalward.vocabulary import Alarm, AlarmKind

TECHNICAL = (AlarmKind.SIGNAL_LOST, AlarmKind.POOR_SIGNAL)
NEAR = 0.05  # a reference this close to the limit supports an alarm
NOISY_S = 600  # of each record
STEP_BUDGET_S = 7.0  # of the 10 s from the patient to the webhook


def run(data_dir: Path) -> list[Row]:
    names = mitdb_names(data_dir)
    parts = [read_mitdb(data_dir, name, NOISY_S) for name in names]
    return [
        *_challenge_rows(data_dir),
        _mitdb_row("one lead", [read_mitdb(data_dir, name) for name in names]),
        *(
            _mitdb_row(f"{title} at {snr_db} dB", [with_noise(data_dir, part, noise, snr_db) for part in parts])
            for noise, title, snr_db in (("em", "motion", 6), ("em", "motion", 0), ("ma", "muscle noise", 0))
        ),
        _bidmc_row(data_dir, ("ecg", "ppg", "effort")),
        _bidmc_row(data_dir, ("ppg",)),
        _step_row("ECG", "ecg-patch", 0),
        _step_row("PPG", "flexpock", 1),
        _apnea_night_row(),
    ]


def _challenge_rows(data_dir: Path) -> list[Row]:
    """An alarm counts as raised if one of its kind is active at some time in the 10 s before the bedside's."""
    outcomes: Counter[tuple[bool, bool]] = Counter()
    for name, kind, is_true in challenge_alarms(data_dir):
        alarms = detect_alarms(read_challenge(data_dir, name), {"heart_rate": (45, 130)})
        outcomes[is_true, any(alarm.kind == kind and (alarm.cleared_s or 300) > 290 for alarm in alarms)] += 1
    rows = []
    for is_true, title, goal in ((True, "true alarms raised", 0.95), (False, "false alarms not raised", 0.8)):
        right, count = outcomes[is_true, is_true], outcomes[is_true, True] + outcomes[is_true, False]
        result = f"{right / count:.1%} ({right} of {count})"
        rows.append(Row(f"challenge2015, {title}", result, f"{goal:.0%}", met=right / count >= goal))
    return rows


def _mitdb_row(title: str, records: Sequence[LabelledEcg]) -> Row:
    judged = [
        (alarm, _labels_support(record, alarm)) for record in records for alarm in detect_alarms(record.leads[:1])
    ]
    return _hourly_row(f"mitdb, {title}", judged, sum(record.leads[0].end_s for record in records))


def _labels_support(record: LabelledEcg, alarm: Alarm) -> bool:
    in_flutter = any(start_s < alarm.raised_s < end_s + 5 for start_s, end_s in record.flutter_s)
    if in_flutter and alarm.kind is AlarmKind.TACHYCARDIA:
        return True
    if alarm.kind is AlarmKind.ASYSTOLE:
        return not in_flutter and not np.any(
            (record.beats_s > alarm.raised_s - 3.5) & (record.beats_s < alarm.raised_s)
        )
    return _rates_support([mean_rate(record.beats_s, alarm.raised_s - ago_s, 6.0) for ago_s in range(-1, 3)], alarm)


def _rates_support(rates: Sequence[float], alarm: Alarm) -> bool:
    if alarm.kind in (AlarmKind.BRADYCARDIA, AlarmKind.BRADYPNEA):
        return any(rate < (alarm.limit or 0) * (1 + NEAR) for rate in rates)
    return alarm.kind is not AlarmKind.ASYSTOLE and any(rate > (alarm.limit or 0) * (1 - NEAR) for rate in rates)


def _bidmc_row(data_dir: Path, kinds: Sequence[str]) -> Row:
    judged, names = [], bidmc_names(data_dir)
    for name in names:
        signals, (heart_rates, breaths_s) = read_bidmc(data_dir, name), read_bidmc_references(data_dir, name)
        for alarm in detect_alarms([signals[kind] for kind in kinds]):
            at_s = round(alarm.raised_s)
            if alarm.kind is AlarmKind.APNEA:
                supported = not np.any((breaths_s > at_s - 15) & (breaths_s < at_s))
            elif alarm.kind in (AlarmKind.BRADYPNEA, AlarmKind.TACHYPNEA):
                supported = _rates_support([mean_rate(breaths_s, at_s - ago_s, 30) for ago_s in (0, 10, 20)], alarm)
            else:
                supported = _rates_support(heart_rates[max(at_s - 5, 0) : at_s + 10].tolist(), alarm)
            judged.append((alarm, supported))
    return _hourly_row(f"bidmc, {' + '.join(kinds)}", judged, 480 * len(names))


def _hourly_row(title: str, judged: Sequence[tuple[Alarm, bool]], seconds: float) -> Row:
    clinical = [(alarm, supported) for alarm, supported in judged if alarm.kind not in TECHNICAL]
    false = Counter(alarm.kind.value for alarm, supported in clinical if not supported)
    hours, kinds = seconds / 3600, ", ".join(f"{count} {kind}" for kind, count in false.most_common()) or "none"
    true_count, technical_count = len(clinical) - false.total(), len(judged) - len(clinical)
    result = f"{false.total() / hours:.2f} ({kinds} in {hours:.1f} h, beside {true_count} true)"
    return Row(f"False alarms an hour, {title}", f"{result}; technical {technical_count / hours:.2f}")


def _step_row(title: str, profile: str, channel: int) -> Row:
    worst_s = []
    for rate, limits, kind in (
        (120, (40, 100), "tachycardia"),
        (40, (60, 130), "bradycardia"),
        (0, (60, 100), "asystole"),
    ):
        delays_s = []
        for seed, at_s in enumerate(np.arange(40, 43, 0.15)):
            episode = Episode("heart_rate", at_s, value=rate) if rate else Episode("asystole", at_s)
            signal = simulate(profile, 60, seed=seed, heart_rate=80, episodes=[episode]).signals[channel]
            alarms = detect_alarms([signal], {"heart_rate": limits})
            delays_s.append(alarms[0].raised_s - at_s if [alarm.kind for alarm in alarms] == [kind] else np.inf)
        worst_s.append(max(delays_s))
    measure = f"Longest delay from {title} for 80 to 120, 40 and 0 bpm, simulated"
    result = ", ".join(f"{delay_s:.1f} s" for delay_s in worst_s)
    return Row(measure, result, f"{STEP_BUDGET_S:g} s", met=max(worst_s) <= STEP_BUDGET_S)


def _apnea_night_row() -> Row:
    night = simulate_night("textile-belts", 8 * 3600, apneas_per_hour=40)
    alarms = detect_alarms([signal for signal in night.signals if signal.kind == "effort"])
    counts = ", ".join(f"{count} {kind}" for kind, count in Counter(alarm.kind.value for alarm in alarms).items())
    apneas = sum("apnea" in episode.kind for episode in night.truth.episodes)
    return Row(f"Alarms in a simulated night of {apneas} apneas", counts, "under 20", met=len(alarms) < 20)
