"""Alarms: true and false ones at the bedside, false ones on ordinary recordings, and how soon they come."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from validation import rhythm_data
from validation.figures import Figure, Unit, at_most, share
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
from vitalward import detect_alarms
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.rules import RHYTHM_ALARMS
from vitalward.simulator import Episode, simulate, simulate_night
from vitalward.vocabulary import Alarm, AlarmKind

TECHNICAL = (AlarmKind.SIGNAL_LOST, AlarmKind.POOR_SIGNAL)
NEAR = 0.05  # a reference this close to the limit supports an alarm
NOISY_S = 600  # of each record
STEP_BUDGET_S = 7.0  # of the 10 s from the patient to the webhook
FALSE_AN_HOUR = 0.02  # one in two days
EPISODE_S = 10  # a labelled rate that is past a limit for this long must have an alarm
LONG_APNEA_S = 25  # past the default limit of 20 s


def measure(data_dir: Path) -> Iterator[Figure]:
    yield from _challenge(data_dir)
    names = mitdb_names(data_dir)
    runs = {record.name: record.ventricular_runs(5, 95) for record in rhythm_data.mitdb(data_dir)}
    yield from _mitdb("`mitdb`", [read_mitdb(data_dir, name) for name in names], runs, technical_goal=1)
    parts = [read_mitdb(data_dir, name, NOISY_S) for name in names]
    for noise, title, snr_db in (("em", "motion", 6), ("em", "motion", 0), ("ma", "muscle noise", 0)):
        noisy = [with_noise(data_dir, part, noise, snr_db) for part in parts]
        yield from _mitdb(f"`mitdb` with {title} at {snr_db} dB", noisy, runs, technical_goal=6)
    yield from _bidmc(data_dir, "`bidmc`, ECG, PPG and impedance", ("ecg", "ppg", "effort"))
    yield from _bidmc(data_dir, "`bidmc`, PPG alone", ("ppg",))
    yield from _steps("ECG", "ecg-patch", 0)
    yield from _steps("PPG", "flexpock", 1)
    yield from apnea_nights(8)


def _challenge(data_dir: Path) -> Iterator[Figure]:
    """An alarm counts as raised if one of its kind is active at some time in the 10 s before the bedside's."""
    outcomes: Counter[tuple[bool, bool]] = Counter()
    for name, kind, is_true in challenge_alarms(data_dir):
        alarms = detect_alarms(read_challenge(data_dir, name), {"heart_rate": (45, 130)})
        outcomes[is_true, any(alarm.kind == kind and (alarm.cleared_s or 300) > 290 for alarm in alarms)] += 1
    for is_true, title, goal in ((True, "true alarms raised", 97), (False, "false alarms not raised", 91)):
        count = outcomes[is_true, True] + outcomes[is_true, False]
        yield share(goal, f"`challenge2015`: {title}", outcomes[is_true, is_true], count)


def _mitdb(
    title: str, records: Sequence[LabelledEcg], runs: Mapping[str, list[rhythm_data.Span]], technical_goal: float
) -> Iterator[Figure]:
    """The alarms that name a rhythm are judged in `rhythms`. A `tachycardia` that comes with one is judged here too."""
    judged, alarmed = [], []
    for record in records:
        alarms = detect_alarms(record.leads[:1])
        judged += [(a, _labels_support(record, runs[record.name], a)) for a in alarms if a.kind not in RHYTHM_ALARMS]
        alarmed += [_is_active(alarms, *episode) for episode in _labelled_episodes(record)]
    yield share(90, f"{title}: slow and fast episodes with an alarm", sum(alarmed), len(alarmed))
    yield from _hourly(title, judged, sum(record.leads[0].end_s for record in records), technical_goal)


def _labelled_episodes(record: LabelledEcg) -> Iterator[tuple[AlarmKind, float, float]]:
    rates = np.array([mean_rate(record.beats_s, time_s, 6.0) for time_s in range(int(record.leads[0].end_s))])
    low, high = Limits().heart_rate
    slow, fast = rates < (low or 0) * (1 - NEAR), rates > (high or np.inf) * (1 + NEAR)
    for kind, past in ((AlarmKind.BRADYCARDIA, slow), (AlarmKind.TACHYCARDIA, fast)):
        spans = (span for (span,) in ndimage.find_objects(ndimage.label(past)[0]))
        yield from ((kind, span.start, span.stop) for span in spans if span.stop - span.start >= EPISODE_S)


def _is_active(alarms: Sequence[Alarm], kind: AlarmKind, start_s: float, end_s: float) -> bool:
    return any(a.kind is kind and a.raised_s <= end_s and (a.cleared_s or np.inf) > start_s for a in alarms)


def _labels_support(record: LabelledEcg, runs: list[rhythm_data.Span], alarm: Alarm) -> bool:
    in_flutter = any(start_s < alarm.raised_s < end_s + 5 for start_s, end_s in record.flutter_s)
    in_run = any(start_s < alarm.raised_s < end_s + 5 for start_s, end_s in runs)
    if (in_flutter or in_run) and alarm.kind is AlarmKind.TACHYCARDIA:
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


def _bidmc(data_dir: Path, title: str, kinds: Sequence[str]) -> Iterator[Figure]:
    judged, names = [], bidmc_names(data_dir)
    for name in names:
        signals, (heart_rates, breaths_s) = read_bidmc(data_dir, name), read_bidmc_references(data_dir, name)
        for alarm in detect_alarms([signals[kind] for kind in kinds]):
            at_s = round(alarm.raised_s)
            if alarm.kind is AlarmKind.ATRIAL_FIBRILLATION:  # some have it, and no label says who
                continue
            if alarm.kind in RHYTHM_ALARMS:
                supported = False
            elif alarm.kind is AlarmKind.APNEA:
                supported = not np.any((breaths_s > at_s - 15) & (breaths_s < at_s))
            elif alarm.kind in (AlarmKind.BRADYPNEA, AlarmKind.TACHYPNEA):
                supported = _rates_support([mean_rate(breaths_s, at_s - ago_s, 30) for ago_s in (0, 10, 20)], alarm)
            else:
                supported = _rates_support(heart_rates[max(at_s - 5, 0) : at_s + 10].tolist(), alarm)
            judged.append((alarm, supported))
    yield from _hourly(title, judged, 480 * len(names), technical_goal=1)


def _hourly(
    title: str, judged: Sequence[tuple[Alarm, bool]], seconds: float, technical_goal: float
) -> Iterator[Figure]:
    clinical = [(alarm, supported) for alarm, supported in judged if alarm.kind not in TECHNICAL]
    false = Counter(alarm.kind.value for alarm, supported in clinical if not supported)
    hours, kinds = seconds / 3600, ", ".join(f"{count} {kind}" for kind, count in false.most_common()) or "none"
    true_count, technical_count = len(clinical) - false.total(), len(judged) - len(clinical)
    beside = f"{kinds} in {hours:.1f} h; {true_count} true"
    yield at_most(FALSE_AN_HOUR, Unit.PER_HOUR, f"{title}: false alarms", false.total() / hours, beside)
    yield at_most(technical_goal, Unit.PER_HOUR, f"{title}: technical alarms", technical_count / hours)


def _steps(title: str, profile: str, channel: int) -> Iterator[Figure]:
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
        name = f"Simulated {title}, from 80 to {rate} bpm: longest delay"
        yield at_most(STEP_BUDGET_S, Unit.SECONDS, name, max(delays_s))


def apnea_nights(hours: float) -> Iterator[Figure]:
    """Few alarms are good only if the long apneas have one, and that only if a night without apneas has none."""
    alarms, apneas = _night(hours, apneas_per_hour=40)
    counts = ", ".join(f"{count} {kind}" for kind, count in Counter(alarm.kind.value for alarm in alarms).items())
    yield at_most(19, Unit.COUNT, "Simulated night of apneas: alarms", len(alarms), f"{counts}; {len(apneas)} apneas")
    long = [apnea for apnea in apneas if apnea.kind == "apnea" and apnea.end_s - apnea.start_s >= LONG_APNEA_S]
    alarmed = sum(_is_active(alarms, AlarmKind.APNEA, apnea.start_s, apnea.end_s) for apnea in long)
    yield share(100, f"Simulated night of apneas: central ones of {LONG_APNEA_S} s under an alarm", alarmed, len(long))
    yield at_most(0, Unit.COUNT, "Simulated night without apneas: alarms", len(_night(hours, apneas_per_hour=0)[0]))


def _night(hours: float, apneas_per_hour: float) -> tuple[list[Alarm], list[Episode]]:
    night = simulate_night("textile-belts", hours * 3600, apneas_per_hour=apneas_per_hour)
    alarms = detect_alarms([signal for signal in night.signals if signal.kind == "effort"])
    return alarms, [episode for episode in night.truth.episodes if "apnea" in episode.kind]
