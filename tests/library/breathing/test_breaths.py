import subprocess
import sys

import numpy as np
import pytest

from validation.breathing_data import annotated_breaths
from validation.breathing_rate import count_breaths
from validation.coils_data import SECONDS, read_patient, shirt
from validation.heart_data import f1_percent
from vitalward import Signal, detect_breaths
from vitalward.breathing.breaths import breaths_between
from vitalward.simulator import Episode, simulate

TIMES_S = np.arange(0, 150, 0.04)


def inside(times_s, from_s, to_s):
    return times_s[(times_s >= from_s) & (times_s < to_s)]


def sine(rate, top_s=0.0):
    noise = np.random.default_rng(0).standard_normal(len(TIMES_S))
    return np.cos(2 * np.pi * rate / 60 * (TIMES_S - top_s)) + 0.01 * noise


@pytest.mark.parametrize("profile", ["textile-belts", "main-shirt", "bed-sensor", "chair-fm", "ecg-patch"])
def test_each_breath_is_found_once(profile):
    patient = simulate(profile, 100, respiration_rate=17)
    true_s = patient.truth.breath_times_s[1:-1]
    assert inside(detect_breaths(patient.signals), true_s[0] - 1, true_s[-1] + 1) == pytest.approx(true_s, abs=0.5)


@pytest.mark.parametrize("rate", [4, 12, 40])
def test_airflow_and_volume_give_the_same_times(rate):
    period_s = 60 / rate
    true_s = inside(np.arange(0.7, 150, period_s), 20, 130)
    for kind, top_s in (("effort", 0.7), ("airflow", 0.7 - period_s / 4)):
        found_s = detect_breaths([Signal("wave", kind, 25, sine(rate, top_s), start_s=1000)])
        assert inside(found_s - 1000, 20, 130) == pytest.approx(true_s, abs=0.15)


@pytest.mark.parametrize(
    ("profile", "kind", "end_s"),
    [
        *(("textile-belts", kind, 100) for kind in ("apnea", "obstructive_apnea", "lead_off", "dropout")),
        ("textile-belts", "obstructive_apnea", 170),
        ("textile-belts", "motion", 170),
        ("main-shirt", "apnea", 170),
        ("flexpock", "apnea", 85),
        ("ecg-patch", "apnea", 100),
    ],
)
def test_apneas_and_unreadable_stretches_hold_no_breaths(profile, kind, end_s):
    found_s = detect_breaths(simulate(profile, end_s + 70, episodes=[Episode(kind, 65, end_s)]).signals)
    assert len(inside(found_s, 66, end_s - 1)) == 0
    assert min(len(inside(found_s, 0, 65)), len(inside(found_s, end_s, np.inf))) >= 12


def test_obstructed_efforts_are_no_breaths_live():
    signals = simulate("textile-belts", 100, episodes=[Episode("obstructive_apnea", 68, 100)]).signals
    assert 60 < breaths_between(signals, 60, 90)[1].max() < 68


def test_noise_has_no_breaths():
    assert len(detect_breaths([Signal("belt", "effort", 25, np.random.default_rng(0).standard_normal(30_000))])) == 0


def test_signals_that_cannot_show_breaths():
    spo2, slow = Signal("spo2", "spo2", 1, np.full(100, 97)), Signal("belt", "effort", 0.2, np.arange(100))
    assert breaths_between([spo2, slow], 30, 60) is None
    assert len(detect_breaths([])) == len(detect_breaths([spo2, Signal("belt", "effort", 25, [])])) == 0
    with pytest.raises(ValueError, match="at least 1 Hz"):
        detect_breaths([slow])
    assert len(detect_breaths([slow, *simulate("ecg-patch", 60).signals])) > 10


def test_stretch_depends_on_its_surroundings_only():
    signals = simulate("main-shirt", 130, episodes=[Episode("motion", 20, 34), Episode("apnea", 95)]).signals
    whole, cut = (breaths_between(s, 60, 90) for s in (signals, [signal.between(35, 94) for signal in signals]))
    assert len(whole[1]) == 7
    assert (whole[0], whole[1].tolist()) == (cut[0], cut[1].tolist())
    assert whole[2] == pytest.approx(cut[2])


@pytest.mark.parametrize("second_coil", [(1, 0.3), (1, -0.3), (-1, 0.2)], ids=["lags", "leads", "is inverted"])
def test_stretches_join_where_the_best_channel_changes(second_coil):
    sign, lag_s = second_coil
    for top_s in np.arange(-0.8, 0.8, 0.05):
        one, other = sine(15, top_s), sign * sine(15, top_s + lag_s)
        one[(TIMES_S > 70) & (TIMES_S < 80)] = other[(TIMES_S > 30) & (TIMES_S < 34)] = np.nan
        coils = [Signal("one", "mi", 25, one), Signal("other", "mi", 25, other)]
        (first, first_s, _), (second, second_s, _) = (breaths_between(coils, t, t + 30) for t in (30, 60))
        assert (first, second) == ("one", "other")
        assert first_s.max() < 60 <= second_s.min()
        assert inside(np.append(first_s, second_s), 50, 70) == pytest.approx(top_s + np.arange(52, 70, 4), abs=0.35)


def test_breath_after_a_gap_is_not_known_to_follow_the_one_before():
    wave = sine(15)
    wave[(TIMES_S > 69) & (TIMES_S < 77)] = np.nan
    _, times_s, quality = breaths_between([Signal("belt", "effort", 25, wave)], 58, 88)
    assert times_s == pytest.approx([60, 64, 68, 80, 84], abs=0.15) or times_s == pytest.approx(
        [60, 64, 80, 84], abs=0.15
    )
    assert (quality > 0.5).tolist() == [abs(time_s - 80) > 1 for time_s in times_s]


def test_shirt_gives_the_annotated_breaths_past_its_loose_and_moving_coils(data_dir):
    found_s = detect_breaths(shirt(data_dir, read_patient(data_dir, "01")))
    assert f1_percent(*count_breaths(found_s, *annotated_breaths(data_dir, "01"), SECONDS)) > 98


def test_no_live_step_is_left_to_compile_after_warming_up():
    code = """
import sys, vitalward.breathing.warming as warming
warming.warm_up_breathing()
from numba.core.event import install_recorder
from vitalward.simulator import Episode, simulate
script = [Episode(kind, t, t + 25) for t, kind in zip((60, 130, 200, 270), sys.argv[1:])] + [Episode("apnea", 340)]
with install_recorder("numba:compiler_lock") as compiling:
    for profile in ("textile-belts", "chair-am"):
        signals = simulate(profile, 420, episodes=script).signals
        for time_s in range(0, 420, 3):
            warming.read_breathing(signals, time_s), warming.breaths_between(signals, time_s, time_s + 30)
print(len(compiling.buffer))
"""
    command = [sys.executable, "-c", code, "apnea", "obstructive_apnea", "motion", "lead_off"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "0"
