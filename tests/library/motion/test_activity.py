import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.library.motion.test_falls import trial, worn
from validation.motion_data import as_axes, as_cheap_sensor
from vitalward import Signal, classify_activity, detect_alarms, measure_vitals
from vitalward.monitoring.monitor import monitor_recording
from vitalward.simulator import Episode, simulate

DAY = [
    Episode("slow_walking", 10, 30),
    Episode("sitting", 40, 60),
    Episode("fast_walking", 70, 80),
    Episode("jogging", 80, 90),
    Episode("lying", 100),
]
CLASSES = "still slow_walking slow_walking standing sitting sitting standing fast_walking jogging standing lying lying"


@pytest.mark.parametrize("rate_hz", [25, 32, 50, 129.7, 200])
def test_classes_follow_the_script_at_any_rate_and_orientation(rate_hz):
    values = Rotation.from_quat(np.random.default_rng(int(rate_hz)).normal(size=4)).apply(worn(120, *DAY))
    values = np.transpose([np.interp(np.arange(0, 120, 1 / rate_hz) * 50, np.arange(6000), axis) for axis in values.T])
    assert classify_activity(as_axes(values, rate_hz)) == CLASSES.split()


@pytest.mark.parametrize("person", ["SA03", "SE02"])
def test_real_walking_and_jogging_are_told_apart(data_dir, person):
    for task, expected in (("D01", "slow_walking"), ("D03", "jogging")):
        values = trial(data_dir, f"{task}_{person}")
        assert set(classify_activity(as_axes(values, 200))) == {expected}
        assert set(classify_activity(as_axes(as_cheap_sensor(np.random.default_rng(0), values), 25))) == {expected}


def test_posture_is_given_only_while_the_upright_direction_is_known():
    lying = as_axes(worn(30, Episode("lying", 0)), 50)
    assert classify_activity(lying) == ["still"] * 3
    assert classify_activity(lying, upright=(0, 1, 0)) == ["lying"] * 3
    taken_off = worn(110, Episode("slow_walking", 0, 10), Episode("lying", 10), Episode("dropout", 30, 100))
    assert classify_activity(as_axes(taken_off, 50)) == ["slow_walking", "lying", "lying", *["unknown"] * 7, "still"]


def test_level_is_the_mean_amplitude_deviation_and_a_gap_lowers_the_quality():
    values = np.zeros((1500, 3))
    values[:, 2] = 1 + 0.3 * np.sin(2 * np.pi * 1.5 * np.arange(1500) / 50)
    values[600:700], values[1000:1300] = np.nan, np.nan
    whole, holed, lost = monitor_recording(as_axes(values, 50)).activity
    assert (whole.level_g, holed.level_g) == pytest.approx((0.6 / np.pi,) * 2, rel=0.02)
    assert whole.activity == holed.activity == "slow_walking"
    assert whole.quality > holed.quality > lost.quality == 0
    assert (lost.activity, lost.level_g) == ("unknown", None)


def test_other_sensors_give_unknown_and_a_missing_axis_is_refused():
    assert classify_activity(simulate("main-shirt", 25).signals) == ["unknown"] * 2
    assert classify_activity([]) == []
    with pytest.raises(ValueError, match="three acceleration channels"):
        classify_activity(as_axes(worn(10), 50)[:2])
    with pytest.raises(ValueError, match="divide m/s²"):
        classify_activity(as_axes(worn(10) * 9.81, 50))
    with pytest.raises(ValueError, match="upright must be"):
        classify_activity(as_axes(worn(10), 50), upright=(0, 0, 0))


def test_jogging_lowers_the_quality_of_a_rate_and_leaves_its_value():
    lead, *axes = simulate("polar-h10", 20, episodes=[Episode("jogging", 0)]).signals
    alone, jogging = ([v for v in measure_vitals(s) if v.metric == "heart_rate"][-1] for s in ([lead], [lead, *axes]))
    assert jogging.value == alone.value
    assert 0.5 * alone.quality < jogging.quality < 0.9 * alone.quality


def test_steps_on_the_shirt_do_not_pass_for_the_pulse_where_an_accelerometer_shows_them():
    script = [Episode("jogging", 0)]
    signals = [s for profile in ("main-shirt", "accelerometer") for s in simulate(profile, 30, episodes=script).signals]
    progress = monitor_recording(signals)
    assert "tachycardia" not in [alarm.kind for alarm in progress.alarms]
    assert {(v.value, v.reason) for v in progress.vitals if v.metric == "heart_rate" and v.time_s >= 10} == {
        (None, "artefact")
    }


def test_walking_excuses_an_unreadable_belt_for_five_minutes_only():
    belt = Signal("belt", "effort", 10, np.random.default_rng(0).normal(size=3400))
    (at_rest,) = detect_alarms([belt.between(0, 70), *as_axes(worn(70), 50)])
    (walking,) = detect_alarms([belt, *as_axes(worn(340, Episode("slow_walking", 0)), 50)])
    assert at_rest.kind == walking.kind == "poor_signal"
    assert walking.raised_s > 300


@pytest.mark.parametrize("strength", [1, 5])
def test_restless_swaying_is_no_walk(strength):
    restless = simulate("accelerometer", 300, episodes=[Episode("motion", 0, 300, value=strength)])
    assert not {"slow_walking", "fast_walking", "jogging"}.intersection(classify_activity(restless.signals))
