import json

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from validation.motion_data import as_axes, as_cheap_sensor, read_trial
from vitalward import Signal, detect_alarms, detect_falls
from vitalward.simulator import Episode, simulate


def worn(seconds, *episodes):
    return np.transpose([axis.samples for axis in simulate("accelerometer", seconds, episodes=episodes).signals])


def trial(data_dir, name):
    return read_trial(next((data_dir / "sisfall" / name[4:]).glob(f"{name}_R01.txt*"))).acceleration_g


@pytest.mark.parametrize("person", ["SA02", "SE06"])
def test_real_falls_are_found_once_and_daily_life_is_not_also_on_a_cheap_sensor(data_dir, person):
    rng = np.random.default_rng(0)
    for task in ["F01", "F05", "F10", "F13", "D06", "D10", "D11", "D13", "D14", "D17", "D18", "D19"]:
        values = trial(data_dir, f"{task}_{person}")
        horizontal = np.abs(np.convolve(values[:, 1], np.ones(100) / 100, "same")) < 0.3  # y is up in this data set
        impact_s = [(100 + horizontal[100:].argmax()) / 200] if task[0] == "F" else []
        assert detect_falls(values, 200).tolist() == pytest.approx(impact_s, abs=1.5), task
        assert detect_falls(as_cheap_sensor(rng, values), 25).tolist() == pytest.approx(impact_s, abs=1.5), task


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 1000), st.floats(25, 200), st.floats(2, 8), st.floats(12, 16))
def test_fall_is_the_same_however_the_sensor_is_turned_sampled_and_clipped(seed, rate_hz, range_g, impact_s):
    values, times_s = worn(25, Episode("jogging", 0, impact_s - 1), Episode("fall", impact_s)), np.arange(1250) / 50
    values = np.transpose([np.interp(np.arange(0, 25, 1 / rate_hz), times_s, axis) for axis in values.T])
    values = Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).apply(values).clip(-range_g, range_g)

    (alarm,) = detect_alarms(as_axes(values, rate_hz))
    assert (alarm.kind, alarm.onset_s) == ("fall", pytest.approx(impact_s, abs=0.15))
    assert alarm.raised_s - impact_s <= 7.5
    assert detect_falls(values, rate_hz).tolist() == pytest.approx([alarm.onset_s], abs=0.002)
    (early,) = detect_alarms(as_axes(values[: int(np.ceil(alarm.raised_s * rate_hz))], rate_hz))
    assert (early.raised_s, early.trace) == (alarm.raised_s, alarm.trace)


def test_each_of_two_falls_has_its_alarm_and_a_small_trace_of_its_impact():
    alarms = detect_alarms(as_axes(worn(60, Episode("fall", 10, 20), Episode("fall", 40, value=6)), 50))
    assert [(alarm.kind, round(alarm.onset_s)) for alarm in alarms] == [("fall", 10), ("fall", 40)]
    trace = alarms[1].trace
    sizes = np.linalg.norm(trace.axes_g, axis=0)
    assert (trace.start_s + sizes.argmax() / trace.rate_hz, sizes.max()) == pytest.approx((40, 7), abs=0.1)
    assert len(json.dumps(trace.axes_g)) < 10_000


@pytest.mark.parametrize("filling", [np.nan, np.inf, 0.0])
def test_gaps_hide_no_fall_and_make_none(filling):
    values = worn(60, Episode("lying", 10, 20), Episode("fall", 40))
    for from_s, to_s in ((0, 2), (9, 13), (37, 38), (41, 42.5)):
        values[int(from_s * 50) : int(to_s * 50)] = filling
    assert detect_falls(values, 50).tolist() == pytest.approx([40], abs=0.1)


def test_lying_down_jogging_and_a_shaken_sensor_are_no_falls():
    values = worn(70, Episode("jogging", 0, 20), Episode("lying", 22, 40), Episode("lying", 55))
    values[55 * 50 : 57 * 50, 0] += 6 * np.sin(np.arange(100) * 0.6)
    assert detect_falls(values, 50).size == 0


@pytest.mark.parametrize("values", [[], [[0, 1, 0]], np.full((500, 3), np.nan), np.zeros((500, 3))])
def test_too_little_data_has_no_falls(values):
    assert detect_falls(values, 50).size == 0


@pytest.mark.parametrize(
    ("change", "rate_hz", "message"),
    [
        (lambda values: values.T, 50, "transpose it"),
        (lambda values: values[:, 0], 50, r"shape \(500,\)"),
        (lambda values: [["a", "b", "c"]], 50, "must be numbers"),
        (lambda values: values * 9.81, 50, "divide m/s² by 9.81"),
        (lambda values: values * 1000, 50, "scale counts or mg"),
        (lambda values: values - [0, 1, 0], 50, "with gravity"),
        (lambda values: values, 5, "10 Hz or more"),
        (lambda values: values, 0, "above 0 Hz"),
    ],
)
def test_wrong_shape_unit_or_rate_is_refused_with_the_cure(change, rate_hz, message):
    with pytest.raises(ValueError, match=message):
        detect_falls(change(worn(10)), rate_hz)


def test_accelerometer_that_cannot_show_a_fall_is_an_alarm():
    oximeter = Signal("spo2", "spo2", 1, [97] * 60)
    assert [alarm.kind for alarm in detect_alarms([oximeter, *as_axes(worn(60) * 9.81, 50)])] == ["poor_signal"]
    assert [alarm.kind for alarm in detect_alarms([oximeter, *as_axes(worn(20), 50)])] == ["signal_lost"]
    with pytest.raises(ValueError, match="divide"):
        detect_alarms(as_axes(worn(60) * 9.81, 50))
