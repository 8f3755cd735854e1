"""Falls and activity, on `sisfall` (waist, staged falls) and `uci-chest`."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from validation.figures import Figure, Unit, at_most, share
from validation.motion_data import SISFALL_HZ, UCI_HZ, Trial, as_axes, as_cheap_sensor, read_sisfall, read_uci
from vitalward.monitoring.monitor import detect_alarms
from vitalward.motion.activity import classify_activity
from vitalward.motion.falls import FallRule, as_accelerometer, detect_falls, seconds_after_peaks
from vitalward.motion.gait import along_gravity, read_gait
from vitalward.motion.impacts import find_impacts
from vitalward.motion.results import ON_FOOT, WINDOW_S, Activity
from vitalward.signals import Samples

RULES = list(product(np.arange(0.5, 1.65, 0.1).tolist(), range(40, 80, 5)))  # speeds and turns to choose from
WALKING = (Activity.SLOW_WALKING, Activity.FAST_WALKING)
AT_REST = (Activity.STILL, Activity.LYING, Activity.SITTING, Activity.STANDING)
CHAIR_TASKS = ("D07", "D08", "D09", "D10")


def measure(data_dir: Path) -> Iterator[Figure]:
    trials, people = read_sisfall(data_dir), read_uci(data_dir)
    rng = np.random.default_rng(0)
    cheap = [as_cheap_sensor(rng, trial.acceleration_g) for trial in trials]
    shipped = [len(detect_falls(trial.acceleration_g, SISFALL_HZ)) > 0 for trial in trials]
    false_falls = sum(len(detect_falls(acceleration_g, UCI_HZ)) for acceleration_g, _ in people)
    hours = sum(len(labels) for _, labels in people) / UCI_HZ / 3600
    yield from _falls("`sisfall`, folds by person", trials, _alarms_by_folds(trials))
    yield from _falls("`sisfall`, as shipped", trials, shipped)
    yield from _falls("`sisfall`, cheap sensor", trials, [len(detect_falls(a, 25.0)) > 0 for a in cheap])
    yield from _delay(trials)
    yield at_most(0, Unit.COUNT, "`uci-chest`: false falls", false_falls, f"in {hours:.1f} h")
    for how, (right, count) in (
        ("folds by person", _jogging_by_folds(trials)),
        ("as shipped", _jogging(trials, [trial.acceleration_g for trial in trials], SISFALL_HZ)),
        ("cheap sensor", _jogging(trials, cheap, 25.0)),
        ("made slow and faint", _jogging(trials, list(map(_as_frail, trials)), SISFALL_HZ)),
    ):
        yield share(99, f"`sisfall`, {how}: walking and jogging windows right", right, count)
    yield from _uci(people)
    yield from _chair(trials)


def _falls(title: str, trials: Sequence[Trial], alarmed: Sequence[bool]) -> Iterator[Figure]:
    is_fall, alarms = np.array([trial.is_fall for trial in trials]), np.array(alarmed)
    found, quiet = alarms[is_fall], ~alarms[~is_fall]
    yield share(98, f"{title}: falls found", found.sum(), len(found))
    yield share(99, f"{title}: daily activities with no alarm", quiet.sum(), len(quiet))


def _alarms_by_folds(trials: Sequence[Trial]) -> list[bool]:
    """Each person is judged by the middle one of the rules that make the fewest errors on all the others."""
    alarms = np.zeros((len(trials), len(RULES)), dtype=bool)
    for row, trial in zip(alarms, trials, strict=True):
        sensor = as_accelerometer(trial.acceleration_g, SISFALL_HZ)
        impacts = [impact for second in seconds_after_peaks(sensor) for impact in find_impacts(sensor, second)]
        row[:] = [any(map(FallRule(*rule).accepts, impacts)) for rule in RULES]
    wrong = alarms != np.array([[trial.is_fall] for trial in trials])
    persons, chosen = np.array([trial.person for trial in trials]), {}
    for person in set(persons):
        errors = wrong[persons != person].sum(axis=0)
        best = np.flatnonzero(errors == errors.min())
        places = np.array(RULES)[best] / np.ptp(RULES, axis=0)
        chosen[person] = best[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
    return [bool(row[chosen[person]]) for row, person in zip(alarms, persons, strict=True)]


def _delay(trials: Sequence[Trial]) -> Iterator[Figure]:
    falls = [trial for trial in trials if trial.is_fall]
    alarms = [detect_alarms(as_axes(trial.acceleration_g, SISFALL_HZ)) for trial in falls]
    delays_s = [alarm.raised_s - alarm.onset_s for found in alarms for alarm in found if alarm.kind == "fall"]
    alarmed = sum(any(alarm.kind == "fall" for alarm in found) for found in alarms)
    yield share(95, "`sisfall`: falls with an alarm before the recording ends", alarmed, len(falls))
    longest_s, median = max(delays_s, default=np.nan), f"median {np.median(delays_s or np.nan):.1f} s"
    yield at_most(7.5, Unit.SECONDS, "`sisfall`: longest time from impact to alarm", longest_s, median)


def _as_frail(trial: Trial) -> Samples:
    """Semi-synthetic: a shuffle at 60 % of the pace and a third of the bounce, or a jog at 88 % and a half."""
    pace, bounce = (0.88, 0.5) if trial.task == "D03" else (0.6, 1 / 3)
    gravity, steps = trial.acceleration_g.mean(axis=0), np.arange(len(trial.acceleration_g))
    slowed = [np.interp(np.arange(0, steps[-1], pace), steps, axis) for axis in trial.acceleration_g.T]
    return np.asarray(gravity + bounce * (np.transpose(slowed) - gravity))


def _jogging(trials: Sequence[Trial], recordings: Sequence[Samples], rate_hz: float) -> tuple[int, int]:
    expected = {"D01": WALKING, "D03": (Activity.JOGGING,)}
    right = [
        activity in expected[trial.task]
        for trial, acceleration_g in zip(trials, recordings, strict=True)
        if trial.task in expected
        for activity in classify_activity(as_axes(acceleration_g, rate_hz))
    ]
    return sum(right), len(right)


def _jogging_by_folds(trials: Sequence[Trial]) -> tuple[int, int]:
    """The threshold lies midway between the others' briskest walking and gentlest jogging. No gait is an error."""
    windows = []
    for trial in (trial for trial in trials if trial.task in ("D01", "D03")):
        sensor = as_accelerometer(trial.acceleration_g, SISFALL_HZ)
        for end_s in range(WINDOW_S, int(sensor.axes[0].end_s) + 1, WINDOW_S):
            values, rate_hz = sensor.coarse_window(end_s - WINDOW_S, end_s)
            gait = read_gait(along_gravity(values, values.mean(axis=1)), rate_hz)
            windows.append((trial.person, trial.task == "D03", gait.vigour if gait else np.nan))
    persons, jogs, vigours = map(np.array, zip(*windows, strict=True))
    right = 0
    for person in set(persons):
        own = persons == person
        threshold = (np.nanmax(vigours[~own & ~jogs]) + np.nanmin(vigours[~own & jogs])) / 2
        right += int(np.where(jogs, vigours >= threshold, vigours < threshold)[own].sum())
    return right, len(windows)


def _uci(people: Sequence[tuple[Samples, Samples]]) -> Iterator[Figure]:
    """Windows that lie within one label. Label 3 is left out: it often runs on into the walks beside it."""
    size, by_label = round(WINDOW_S * UCI_HZ), dict[int, list[Activity]]()
    for acceleration_g, labels in people:
        for number, activity in enumerate(classify_activity(as_axes(acceleration_g, UCI_HZ))):
            if len(within := np.unique(labels[number * size : (number + 1) * size])) == 1:
                by_label.setdefault(int(within[0]), []).append(activity)

    def count(activities: list[Activity], among: Sequence[Activity]) -> int:
        return sum(activity in among for activity in activities)

    still, walking, standing = by_label[1] + by_label[7], by_label[4], by_label[7]
    yield share(95, "`uci-chest`: desk work and standing called at rest", count(still, AT_REST), len(still))
    yield share(95, "`uci-chest`: walking called on foot", count(walking, ON_FOOT), len(walking))
    right, unsure, wrong = (100 * count(standing, a) / len(standing) for a in (AT_REST[3:], AT_REST[:1], AT_REST[1:3]))
    beside = f"`standing` {right:.1f} %; `still` {unsure:.1f} %"
    yield at_most(5, Unit.PERCENT, "`uci-chest`: standing called `sitting` or `lying`", wrong, beside)


def _chair(trials: Sequence[Trial]) -> Iterator[Figure]:
    """A walk, then a trial of sitting down and rising, with its three rests drawn out to fill whole windows."""
    walks = {trial.person: trial.acceleration_g[4000:8000] for trial in trials if trial.task == "D01"}
    rng, answers = np.random.default_rng(0), []
    for trial in (trial for trial in trials if trial.task in CHAIR_TASKS):
        values = trial.acceleration_g
        unrest = uniform_filter1d(np.linalg.norm(values - uniform_filter1d(values, 200, axis=0), axis=1), 200)
        seated = 900 + int(unrest[900:1450].argmin())  # the calmest moment in the middle of the 12 s
        first, middle, last = (
            values[at - 50 : at + 50].mean(axis=0) + 0.004 * rng.standard_normal((count, 3))
            for at, count in ((60, 4000), (seated, 6000 - seated), (len(values) - 60, 6000))
        )
        spliced = np.vstack([walks[trial.person], first, values[:seated], middle, values[seated:], last])
        answers.append(classify_activity(as_axes(spliced, SISFALL_HZ)))
    sitting, standing = sum(a[6] is Activity.SITTING for a in answers), sum(a[9] is Activity.STANDING for a in answers)
    yield share(90, "`sisfall`, spliced to a walk: `sitting` after sitting down", sitting, len(answers))
    yield share(90, "`sisfall`, spliced to a walk: `standing` after rising", standing, len(answers))
