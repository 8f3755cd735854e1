"""Ventricular rhythms, atrial fibrillation and ectopic beats. Each fold is scored by networks that never saw it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.signal import resample_poly

from validation import ordinary_data
from validation import rhythm_data as data
from validation.figures import Figure, Unit, at_least, at_most
from validation.heart_data import MATCH_S, LabelledEcg, with_noise
from validation.rhythm_data import FIBRILLATION, TACHYCARDIA, VENTRICULAR_BEATS, Record, Span, within
from validation.rhythm_examples import ALARM_S, Example, wave_examples
from validation.rhythm_fitting import fit_intervals, fit_waves, interval_examples
from vitalward import Signal, detect_alarms, detect_rhythms, label_beats, stage_sleep
from vitalward.arrhythmia import networks
from vitalward.arrhythmia.labels import early_beats
from vitalward.filtering.convolution import Layer
from vitalward.monitoring.rules import VENTRICULAR_ALARMS, VITAL_SIGNS
from vitalward.signals import Samples
from vitalward.vocabulary import Alarm, AlarmKind, BeatLabel, RhythmKind

PROMISE_S, LASTING_S = 10, 10
NIGHT_S, DAY_S = 8 * 3600, 86_400
HEART_ALARMS = (*VENTRICULAR_ALARMS, *VITAL_SIGNS[0])
RHYTHMS = {
    "fibrillation": (FIBRILLATION, AlarmKind.VENTRICULAR_FIBRILLATION),
    "tachycardia": (TACHYCARDIA, AlarmKind.VENTRICULAR_TACHYCARDIA),
}
OUTCOMES = ("alarmed", "named as ventricular", "given its own name")
LEADS = {"both leads": 2, "one lead": 1}
STRIPS = {"A": ("fibrillation", 85), "N": ("normal", 1), "O": ("other", 8), "~": ("noisy", 8)}

Tally = Counter[tuple[str, ...]]
Networks = Mapping[str, list[Layer]]


def measure(data_dir: Path) -> Iterator[Figure]:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield from figures(sum(pool.map(partial(_fit_and_score, data_dir), range(data.FOLDS)), Tally()))


@cache
def _examples(data_dir: Path) -> tuple[list[Example], list[Example]]:
    return wave_examples(data_dir), interval_examples(data_dir)


def fit(data_dir: Path, without_fold: int | None = None) -> Networks:
    waves, intervals = ([each for each in own if each.fold != without_fold] for own in _examples(data_dir))
    return {"waves": fit_waves(waves), "intervals": fit_intervals(intervals)}


def _fit_and_score(data_dir: Path, fold: int) -> Tally:
    with patch.object(networks, "network", fit(data_dir, fold).__getitem__):
        return sum((score(data_dir, fold) for score in (ventricular_rhythms, ectopy, atrial_fibrillation)), Tally())


def _of_fold(records: Iterator[Record], fold: int) -> Iterator[Record]:
    return (record for record in records if record.fold == fold)


def _is_active(alarms: list[Alarm], kinds: tuple[AlarmKind, ...], from_s: float, to_s: float) -> bool:
    return any(a.kind in kinds and a.raised_s <= to_s and (a.cleared_s or np.inf) > from_s for a in alarms)


def _false_alarms(alarms: list[Alarm], true: list[Span]) -> int:
    ventricular = (alarm for alarm in alarms if alarm.kind in VENTRICULAR_ALARMS)
    return sum(not any(a <= alarm.raised_s and b >= alarm.onset_s - 2 for a, b in true) for alarm in ventricular)


def ventricular_rhythms(data_dir: Path, fold: int) -> Tally:
    tally = Tally()
    for record in _of_fold(data.vfdb(data_dir), fold):
        for leads, count in LEADS.items():
            alarms = detect_alarms(record.leads[:count])
            for name, (labels, own_kind) in RHYTHMS.items():
                for start_s, _ in (span for span in record.spans(*labels) if span[1] - span[0] >= LASTING_S):
                    for what, kinds in zip(OUTCOMES, (HEART_ALARMS, VENTRICULAR_ALARMS, (own_kind,)), strict=True):
                        tally[name, leads, what, str(_is_active(alarms, kinds, start_s, start_s + PROMISE_S))] += 1
            tally["false", "vfdb", leads] += _false_alarms(alarms, record.spans(*FIBRILLATION, *TACHYCARDIA, "NOISE"))
        tally["seconds", "vfdb"] += int(record.leads[0].end_s)
    for record in _of_fold(data.mitdb(data_dir), fold):
        true = record.spans(*FIBRILLATION) + record.ventricular_runs(5, 95)
        alarms = detect_alarms(record.leads[:1])
        tally["false", "mitdb"] += _false_alarms(alarms, true)
        tally["seconds", "mitdb"] += int(record.leads[0].end_s)
        for start_s, end_s in record.ventricular_runs(5):
            tally["runs", str(_is_active(alarms, VENTRICULAR_ALARMS, start_s, end_s + PROMISE_S))] += 1
        labelled = LabelledEcg(record.name, record.leads, record.beats_s[record.beats_s < 1799], np.empty(0, bool), [])
        noisy = with_noise(data_dir, labelled, "em", 6).leads[0].between(0, 600)
        tally["false", "noisy"] += _false_alarms(detect_alarms([noisy]), true)
        tally["seconds", "noisy"] += 600
    for record in _of_fold(data.bedside_alarms(data_dir), fold):
        alarms, end_s = detect_alarms(record.signals), record.signals[0].end_s
        for what, kinds in (("named", VENTRICULAR_ALARMS), ("rate", VITAL_SIGNS[0])):
            tally[
                "bedside", str(bool(record.verdict)), what, str(_is_active(alarms, kinds, end_s - ALARM_S, end_s))
            ] += 1
    return tally


def ectopy(data_dir: Path, fold: int) -> Tally:
    """As ANSI/AAMI EC57 counts: fusion beats and flutter are left out."""
    tally = Tally()
    for record in _of_fold(data.mitdb(data_dir), fold):
        first, second = record.leads
        for name, samples, rate_hz in (
            ("first", first.samples, first.rate_hz),
            ("slow", resample_poly(first.samples, 16, 45), 128.0),
            ("second", resample_poly(second.samples, 16, 45), 128.0),
        ):
            beats = label_beats(samples, rate_hz)
            times_s, labels = np.array([beat.time_s for beat in beats]), np.array([beat.label for beat in beats])
            for what, found, symbols in (
                ("ventricular", labels == BeatLabel.VENTRICULAR, VENTRICULAR_BEATS),
                ("early", early_beats(times_s), VENTRICULAR_BEATS),
                ("supraventricular", labels == BeatLabel.SUPRAVENTRICULAR, list("AaJS")),
            ):
                found_s = times_s[found & ~within(record.spans(*FIBRILLATION), times_s)]
                nearest = np.searchsorted((record.beats_s[1:] + record.beats_s[:-1]) / 2, found_s)
                met = np.where(np.abs(record.beats_s[nearest] - found_s) <= MATCH_S, record.symbols[nearest], "")
                tally[name, what, "right"] += len(set(nearest[np.isin(met, symbols)].tolist()))
                tally[name, what, "found"] += int(np.count_nonzero(~np.isin(met, ["F", "Q"])))
                tally[name, what, "true"] += int(np.count_nonzero(np.isin(record.symbols, symbols)))
    return tally


def _fibrillation(signals: list[Signal]) -> list[Span]:
    return [(r.start_s, r.end_s) for r in detect_rhythms(signals) if r.kind is RhythmKind.ATRIAL_FIBRILLATION]


def _by_plain_rule(beats_s: Samples, seconds: Samples) -> NDArray[np.bool_]:
    """The baseline: the median step between 65 intervals is over 7 %."""
    steps = ndimage.median_filter(np.abs(np.diff(np.log(np.diff(beats_s) + 1e-3))), 65)
    return np.asarray(np.interp(seconds, beats_s[2:], steps) > 0.07)


def atrial_fibrillation(data_dir: Path, fold: int) -> Tally:
    tally = Tally()
    for name, records in (("ltafdb", data.days(data_dir, "ltafdb")), ("mitdb", data.mitdb(data_dir))):
        for record in _of_fold(records, fold):
            seconds = np.arange(record.beats_s[0], record.beats_s[-1])
            is_true, is_flutter = (within(record.spans(label), seconds) for label in ("AFIB", "AFL"))
            found = {"intervals": within(_fibrillation([ordinary_data.as_intervals(record.beats_s)]), seconds)}
            found |= {"plain": _by_plain_rule(record.beats_s, seconds)}
            found |= {"ecg": within(_fibrillation(record.leads[:1]), seconds)} if record.leads else {}
            for what, own in found.items():
                for key, counted in (("right", own & is_true), ("found", own & ~is_flutter), ("true", is_true)):
                    tally[name, what, key] += int(np.count_nonzero(counted))
            for start_s, _ in [span for span in record.spans("AFIB") if span[1] - span[0] >= NIGHT_S][:1]:
                stages = stage_sleep(record.beats_s[within([(start_s, start_s + NIGHT_S)], record.beats_s)] - start_s)
                tally.update(("staged", str(stage != "unscored")) for stage in stages)
    for record in _of_fold(data.days(data_dir, "nsrdb"), fold):
        intervals = [ordinary_data.as_intervals(record.beats_s)]
        tally["healthy", "episodes"] += len(_fibrillation(intervals))
        tally["healthy", "alerts"] += _is_active(detect_alarms(intervals), (AlarmKind.ATRIAL_FIBRILLATION,), 0, np.inf)
        tally["healthy", "plain"] += ndimage.label(
            _by_plain_rule(record.beats_s, np.arange(0.0, intervals[0].end_s, 30))
        )[1]
        tally["seconds", "healthy"] += int(intervals[0].end_s)
    for signals in list(ordinary_data.strap_nights(data_dir))[fold :: data.FOLDS]:
        tally["straps", "episodes"] += len(_fibrillation(signals))
        tally["seconds", "straps"] += int(signals[0].end_s)
    for record in _of_fold(data.strips(data_dir), fold):
        if record.signals[0].end_s >= 30:
            tally["strips", record.verdict, str(bool(_fibrillation(record.signals)))] += 1
    return tally


def figures(tally: Tally) -> Iterator[Figure]:
    def share(*key: str, of: str = "True") -> tuple[float, str]:
        count = tally[*key, "True"] + tally[*key, "False"]
        return 100 * tally[*key, of] / max(count, 1), f"{tally[*key, of]} of {count}"

    def both(title: str, key: tuple[str, str], goal: float, plain: tuple[str, str] | None = None) -> Iterator[Figure]:
        for name, whole in (("sensitivity", "true"), ("positive predictivity", "found")):
            beside = f"plain rule {100 * tally[*plain, 'right'] / max(tally[*plain, whole], 1):.1f} %" if plain else ""
            value = 100 * tally[*key, "right"] / max(tally[*key, whole], 1)
            yield at_least(goal, Unit.FITTED_SHARE, f"{title}: {name}", value, beside)

    def daily(goal: float, title: str, count: int, of: str, beside: str = "") -> Figure:
        seen = f"{count} in {tally['seconds', of] / 3600:.1f} h"
        return at_most(goal, Unit.FITTED_RARE, title, count * DAY_S / max(tally["seconds", of], 1), seen + beside)

    for name, goals in (("fibrillation", (97, 92, 80)), ("tachycardia", (90, 80, 80))):
        for leads in LEADS:
            for what, goal in zip(OUTCOMES, goals, strict=True):
                title = f"`vfdb`, ventricular {name}, {leads}: {what} in 10 s"
                yield at_least(goal, Unit.FITTED_FEW, title, *share(name, leads, what))
    yield at_least(80, Unit.FITTED_FEW, "`mitdb`: runs of five or more beats named", *share("runs"))
    yield daily(1, "False ventricular alarms a day, `mitdb`", tally["false", "mitdb"], "mitdb")
    yield daily(1, "False ventricular alarms a day, `mitdb` with motion at 6 dB", tally["false", "noisy"], "noisy")
    for leads in LEADS:
        yield daily(
            1, f"Ventricular alarms a day outside `vfdb`'s labels, {leads}", tally["false", "vfdb", leads], "vfdb"
        )
    for is_true, title, goal in (("True", "true alarms named", 85), ("False", "false alarms not named", 78)):
        (value, counts), (plain, _) = (share("bedside", is_true, what, of=is_true) for what in ("named", "rate"))
        yield at_least(
            goal, Unit.FITTED_FEW, f"Challenge 2015: {title}", value, f"{counts}; by rate alarms {plain:.0f} %"
        )
    for name, title, goal in (
        ("first", "first lead", 92),
        ("slow", "at 128 Hz", 80),
        ("second", "second lead at 128 Hz", 80),
    ):
        yield from both(f"Ventricular beats, `mitdb`, {title}", (name, "ventricular"), goal, (name, "early"))
    yield from both("Supraventricular beats, `mitdb`", ("first", "supraventricular"), 50)
    for name, what in (("ltafdb", "intervals"), ("mitdb", "intervals"), ("mitdb", "ecg")):
        yield from both(
            f"Atrial fibrillation, `{name}`, from {what.replace('ecg', 'ECG')}", (name, what), 96, (name, "plain")
        )
    beside = f"; alerts {tally['healthy', 'alerts']}; plain rule {tally['healthy', 'plain']}"
    yield daily(1, "False atrial fibrillation a day, `nsrdb`", tally["healthy", "episodes"], "healthy", beside)
    yield daily(1, "Atrial fibrillation a day, `home-nights`", tally["straps", "episodes"], "straps")
    for verdict, (name, goal) in STRIPS.items():
        bound = at_least if verdict == "A" else at_most
        yield bound(
            goal, Unit.FITTED_SHARE, f"`challenge2017`, {name} strips called fibrillation", *share("strips", verdict)
        )
    yield at_most(
        3, Unit.FITTED_PERCENT, "Nights of unbroken atrial fibrillation: epochs given a stage", *share("staged")
    )
