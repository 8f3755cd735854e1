import numpy as np
import pytest

from tests.library.heart.heart_waves import beats_at, belt, ecg, intervals
from tests.library.monitoring.test_monitor_streaming import eventful
from vitalward import Signal, detect_alarms
from vitalward.monitoring.limits import Limits
from vitalward.monitoring.monitor import advance
from vitalward.monitoring.rules import RULES
from vitalward.simulator import Episode, simulate
from vitalward.vocabulary import AlarmKind, Preset

HOME = {"preset": "home"}


def told(signals, limits=HOME):
    return [(alarm.kind, alarm.priority) for alarm in detect_alarms(signals, limits)]


def oximeter(*stages):
    return Signal("spo2", "spo2", 1, np.concatenate([[value] * seconds for seconds, value in stages]))


def test_each_preset_has_a_rule_for_every_kind_and_acute_is_the_default():
    assert all(RULES[preset].keys() == set(AlarmKind) for preset in Preset)
    assert detect_alarms(eventful()[0]) == detect_alarms(eventful()[0], {"preset": "acute"})


def test_home_lists_each_episode_of_acute_at_the_same_moment():
    acute, home = (detect_alarms(eventful()[0], limits) for limits in (None, HOME))
    assert len(acute) > 7 and {(a.kind, a.raised_s) for a in acute} <= {(a.kind, a.raised_s) for a in home}
    assert [alarm.kind for alarm in home if alarm.priority == "high"] == ["asystole", "apnea"]


@pytest.mark.parametrize(("make", "within_s"), [(ecg, 9), (intervals, 29)])
@pytest.mark.parametrize(("rate", "kind"), [(28, "bradycardia"), (186, "tachycardia")])
def test_extreme_rate_is_high_in_time(make, within_s, rate, kind):
    last = detect_alarms([make(beats_at((40, 75), (50, rate)), 90)], HOME)[-1]
    assert (last.kind, last.priority, last.cleared_s) == (kind, "high", None) and last.raised_s <= 40 + within_s


def test_graver_turn_ends_one_alarm_and_raises_the_next():
    alarms = detect_alarms([belt(180, pauses=[(80, 75)])], HOME)
    assert [alarm.priority for alarm in alarms] == ["low", "medium", "high"]
    assert [alarm.raised_s for alarm in alarms] == pytest.approx([100, 120, 140], abs=2)
    assert [alarm.cleared_s for alarm in alarms[:2]] == [alarm.raised_s for alarm in alarms[1:]]


def test_levels_are_timed_across_calls():
    signals, state, raised = [oximeter((20, 96), (60, 78))], {}, []
    for second in range(80):
        progress = advance(signals, second, second + 1, Limits.of(HOME), state)
        state = progress.state
        raised += [(alarm.priority, alarm.raised_s) for alarm in progress.alarms if alarm.raised_s > second]
    assert raised == [(alarm.priority, alarm.raised_s) for alarm in detect_alarms(signals, HOME)]
    assert raised[1][0] == "high" and 50 <= raised[1][1] <= 52


def test_two_hundred_desaturations_wake_nobody_and_a_grave_one_does():
    night = [(40, 95), (25, 84)] * 200
    assert {priority for _, priority in told([oximeter(*night)])} == {"low"} and len(told([oximeter(*night)])) <= 3
    assert told([oximeter(*night, (40, 77))])[-1] == ("low_spo2", "high")


def test_rate_that_swings_across_its_limit_for_hours_becomes_one_alarm():
    alarms = detect_alarms([intervals(beats_at(*[(150, 110), (40, 145)] * 20), 3800)], HOME)
    assert [(alarm.priority, alarm.cleared_s is None) for alarm in alarms] == [("low", False)] * 2 + [("low", True)]


def test_racing_heart_is_low_on_a_run_and_high_once_the_patient_has_rested():
    run = simulate("polar-h10", 200, heart_rate=190, episodes=[Episode("jogging", 0, 70)]).signals
    alarms = [alarm for alarm in detect_alarms(run, HOME) if alarm.kind == "tachycardia"]
    assert [alarm.priority for alarm in alarms] == ["low", "high"] and 100 < alarms[1].raised_s < 165


def test_another_vital_sign_past_its_limit_makes_a_fast_heart_medium():
    fast = intervals(beats_at((20, 80), (70, 145)), 90)
    assert told([fast, oximeter((90, 97))]) == [("tachycardia", "low")]
    assert told([fast, oximeter((90, 89))])[-1] == ("tachycardia", "medium")


def test_own_delay_and_priority_hold_at_the_limit_and_leave_the_gravest_level():
    limits = HOME | {"delays_s": {"low_spo2": 60}, "priorities": {"low_spo2": "medium"}}
    assert told([oximeter((20, 96), (55, 89), (20, 96))], limits) == []
    assert told([oximeter((20, 96), (70, 89))], limits) == [("low_spo2", "medium")]
    assert told([oximeter((20, 96), (40, 75))], limits) == [("low_spo2", "high")]


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"preset": "ward"}, "one of acute, home"),
        (HOME | {"heart_rate": (25, 130)}, "bradycardia under 30 is always a high alarm"),
        (HOME | {"spo2": (None, None)}, "cannot be off"),
        (HOME | {"apnea_s": 90}, "apnea over 60"),
        ({"priorities": {"asystole": "low"}}, "always a high alarm"),
        ({"priorities": {"apnea": "urgent"}}, "one of high, medium, low"),
        ({"priorities": {"sneeze": "low"}}, "a kind in priorities"),
        ({"delays_s": {"apnea": 5}}, "set its limit apnea_s"),
        ({"delays_s": {"fall": 5}}, "takes no delay"),
        ({"delays_s": {"tachycardia": 601}}, "from 0 to 600"),
        ({"delays_s": 5}, "must name kinds"),
    ],
)
def test_bad_combination_is_refused_with_its_cause(limits, cause):
    with pytest.raises(ValueError, match=cause):
        Limits.of(limits)
