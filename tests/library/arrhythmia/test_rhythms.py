"""Beats and rhythms by name. The shipped networks have seen the real records here; `make validate` uses folds."""

import json
import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.library.heart.heart_waves import intervals
from vitalward import Recording, Signal, detect_alarms, detect_beats, detect_rhythms, label_beats, measure_vitals
from vitalward.arrhythmia.holter import report_on
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.monitor import advance
from vitalward.monitoring.reception import Reception
from vitalward.simulator import Episode, simulate

VT, VF, AF = "ventricular_tachycardia", "ventricular_fibrillation", "atrial_fibrillation"


def worn(seconds, *episodes, profile="ecg-patch", **options):
    return simulate(profile, seconds, episodes=[Episode(*each) for each in episodes], **options).signals


def light(seconds, *episodes):
    return worn(seconds, *episodes, profile="flexpock")[1]


def raised(signals, limits=None):
    return [(alarm.kind, alarm.priority) for alarm in detect_alarms(signals, limits)]


def mitdb(data_dir, name, seconds=300):
    path = str(data_dir / "mitdb" / name)
    labels = wfdb.rdann(path, "atr", sampto=seconds * 360)
    return wfdb.rdrecord(path, sampto=seconds * 360).p_signal[:, 0], labels.sample / 360, np.array(labels.symbol)


@pytest.mark.parametrize("preset", ["acute", "home"])
@pytest.mark.parametrize("episode", [(VF, 40.3), (VT, 40.3), (VT, 40.3, 90, 115)])
def test_lasting_ventricular_rhythm_is_named_high_in_time_and_still_a_tachycardia(preset, episode):
    high = [a for a in detect_alarms(worn(70, episode), {"preset": preset}) if a.priority == "high" and not a.cleared_s]
    assert {alarm.kind for alarm in high} == {episode[0], "tachycardia"}
    assert all(alarm.raised_s < 40.3 + 8 for alarm in high)
    assert next(alarm.onset_s for alarm in high if alarm.kind == episode[0]) == pytest.approx(40.3, abs=1.5)


@pytest.mark.parametrize(
    ("beats", "rate", "kind"), [(6, 120, VT), (6, 200, VT), (3, 120, "ventricular_run"), (6, 80, "ventricular_run")]
)
def test_only_five_fast_beats_are_a_tachycardia(beats, rate, kind):
    signals = worn(70, (VT, 40.2, 40.2 + (beats - 0.5) * 60 / rate, rate), heart_rate=60)
    (rhythm,) = detect_rhythms(signals)
    assert rhythm.kind == kind and rhythm.rate == pytest.approx(rate, rel=0.06)
    assert ((VT, "high") in raised(signals)) == (kind == VT)
    assert [priority for name, priority in raised(signals, {"preset": "home"}) if name == VT] == ["medium"] * (
        kind == VT
    )


def test_tachycardia_whose_beats_alternate_in_shape_is_counted_beat_by_beat(data_dir):
    lead = Signal("ecg", "ecg", 360, mitdb(data_dir, "223", 640)[0]).between(500, 640)  # labelled from 578 s, at 107
    (rhythm,) = [rhythm for rhythm in detect_rhythms([lead]) if rhythm.kind == VT and rhythm.start_s < 590]
    assert rhythm.rate == pytest.approx(107, abs=6)
    assert any(alarm.kind == VT and alarm.raised_s < 588 for alarm in detect_alarms([lead]))


@pytest.mark.parametrize("seed", range(3))
def test_early_beats_at_random_are_no_fibrillation_even_in_intervals_alone(seed):
    random, beats_s = np.random.default_rng(seed), np.arange(1, 900, 0.8)
    beats_s -= (random.random(len(beats_s)) < 0.3) * random.normal(0.25, 0.02, len(beats_s))
    assert detect_rhythms([intervals(beats_s + random.normal(0, 0.008, len(beats_s)), 900)]) == []


def test_fast_beats_of_the_usual_shape_are_not_ventricular():
    assert raised(worn(90, ("heart_rate", 40, 90, 190))) == [("tachycardia", "high")]


def test_fibrillation_gives_no_invented_rate():
    rates = [v for v in measure_vitals(worn(70, (VF, 40))) if v.metric == "heart_rate" and v.time_s > 46]
    assert {(rate.value, rate.reason) for rate in rates} == {(None, "fibrillation")}


@pytest.mark.parametrize("kind", [VT, VF])
def test_clean_lead_or_steady_pulse_holds_the_alarm_back_unless_it_is_behind(kind):
    (odd,), (clean,) = worn(60, (kind, 40)), worn(60)
    for witness in (replace(clean, name="other"), light(60)):
        assert not {VT, VF} & {alarm.kind for alarm in detect_alarms([odd, witness])}
        behind = advance([odd, witness], 0, 60, Limits(), {}, reception=Reception({witness.name: 8.0}))
        assert kind in {alarm.kind for alarm in behind.alarms}
    assert (kind, "high") in raised([odd, light(60, (kind, 40))])


@pytest.mark.parametrize("strength", [0.3, 1, 3])
def test_movement_raises_no_rhythm_alarm(strength):
    assert not {VT, VF, AF} & {kind for kind, _ in raised(worn(200, ("motion", 40, 170, strength)))}


def test_atrial_fibrillation_is_found_by_each_sensor_and_only_an_ecg_is_sure():
    episode = (AF, 120, 360)
    for signals, needs_ecg in (
        (worn(480, episode), False),
        ([light(480, episode)], True),
        (worn(480, episode, profile="heart-rate-strap"), True),
    ):
        (rhythm,) = detect_rhythms(signals)
        assert (rhythm.kind, rhythm.needs_ecg) == (AF, needs_ecg)
        assert (rhythm.start_s, rhythm.end_s) == pytest.approx((120, 360), abs=15)
        (alarm,) = [alarm for alarm in detect_alarms(signals) if alarm.kind == AF]
        assert (alarm.priority, alarm.doubtful) == ("medium", needs_ecg) and alarm.raised_s < 300


def test_fibrillation_that_comes_and_goes_is_one_alarm_and_none_once_known():
    signals = worn(1500, (AF, 60, 300), (AF, 1100, 1400), profile="heart-rate-strap")
    assert [rhythm.kind for rhythm in detect_rhythms(signals)] == [AF, AF]
    assert [kind for kind, _ in raised(signals)].count(AF) == 1
    assert AF not in [kind for kind, _ in raised(signals, {"known_atrial_fibrillation": True})]


def test_variability_is_not_given_in_fibrillation_and_leaves_ectopic_beats_out():
    def sdnn(*episodes):
        return [vital for vital in measure_vitals(worn(300, *episodes)) if vital.metric == "sdnn"][-1]

    assert (sdnn((AF, 0)).value, sdnn((AF, 0)).reason) == (None, "fibrillation")
    assert sdnn(("ventricular_ectopy", 100, 200)).value == pytest.approx(sdnn().value, rel=0.1)


def test_ectopy_is_labelled_and_is_no_fibrillation():
    made = simulate("ecg-patch", 300, episodes=[Episode("ventricular_ectopy", 0)])
    beats = label_beats(made.signals[0].samples, 250)
    assert [beat.time_s for beat in beats] == detect_beats(made.signals[0].samples, 250).tolist()
    assert [beat.label for beat in beats[:-1]] == [
        "ventricular" if k % 4 == 1 else "normal" for k in range(len(beats) - 1)
    ]
    assert detect_rhythms(made.signals) == []


@pytest.mark.parametrize("name", ["102", "107", "109", "118", "119"])
def test_paced_and_bundle_branch_beats_are_not_ventricular_whatever_the_lead(data_dir, name):
    samples, times_s, symbols = mitdb(data_dir, name)
    for lead in (samples, 2048 - 200 * samples):
        found_s = np.array([beat.time_s for beat in label_beats(lead, 360) if beat.label == "ventricular"])
        true_s = times_s[symbols == "V"]
        right = sum(np.abs(found_s - time_s).min(initial=1) < 0.15 for time_s in true_s)
        assert right >= 0.95 * len(true_s) - 1 and len(found_s) - right <= 3


def test_pause_needs_a_quiet_lead_and_no_pulse_elsewhere():
    made = simulate("ecg-patch", 90, episodes=[Episode("asystole", 58, 61.5)])
    (pause,), gap = detect_rhythms(made.signals), np.diff(made.truth.beat_times_s).argmax()
    assert (pause.start_s, pause.end_s) == pytest.approx(tuple(made.truth.beat_times_s[gap : gap + 2]), abs=0.05)
    for other in (worn(90, ("dropout", 58, 61.5)), worn(90, ("lead_off", 58, 61.5)), [*made.signals, light(90)]):
        assert detect_rhythms(other) == []


@settings(max_examples=8)
@given(st.lists(st.integers(1, 149), max_size=4))
def test_any_cut_gives_the_same_rhythm_alarms(cuts):
    signals = worn(150, (AF, 10, 100), (VT, 104, 108), (VF, 130))
    whole, state, found = {(a.kind, a.raised_s) for a in detect_alarms(signals)}, {}, set()
    for from_s, to_s in pairwise([0, *sorted(set(cuts)), 150]):
        progress = advance([signals[0].between(0, to_s)], from_s, to_s, Limits(), state)
        state = json.loads(json.dumps(progress.state))
        found |= {(alarm.kind, alarm.raised_s) for alarm in progress.alarms if alarm.raised_s > from_s}
    assert found == whole and {AF, VT, VF} <= {kind for kind, _ in whole}


@pytest.mark.parametrize("samples", [[], [0.5] * 30, np.zeros(20_000), np.full(20_000, np.nan)])
def test_signal_with_no_beats_has_no_labels_and_no_rhythm(samples):
    assert label_beats(samples, 250) == detect_rhythms([Signal("ecg", "ecg", 250, samples)]) == []


def test_signals_that_show_no_rhythm_are_refused():
    with pytest.raises(ValueError, match="no signal can show a rhythm"):
        detect_rhythms([Signal("belt", "effort", 25, np.zeros(500))])


def test_report_splits_the_days_at_the_recording_s_midnight_and_has_a_true_size_strip_of_each_finding():
    signals = worn(600, (AF, 60, 300), ("ventricular_ectopy", 330, 360), (VT, 400, 404), ("asystole", 500, 504))
    start = datetime(2026, 3, 1, 23, 57, tzinfo=ZoneInfo("Asia/Kathmandu"))
    page = report_on(Recording([replace(signals[0], name="<b>")], start), title="<script>")
    assert "<script>" not in page and "; <b>;" not in page
    shares = [float(share) for share in re.findall(r"<td>([\d.]+) % <span", page)]
    assert shares == pytest.approx([100 * 120 / 180, 100 * 120 / 420, 40], abs=5)
    titles = re.findall(r"<figcaption><b>([\w ]+)", page)
    assert titles == ["Ventricular tachycardia", "Atrial fibrillation", "Pause", "Ventricular ectopic beat"]
    assert page.count("25 mm/s, 10 mm/mV") == 4
    assert "height uncalibrated" in report_on(Recording([replace(signals[0], unit="")]), title="")
