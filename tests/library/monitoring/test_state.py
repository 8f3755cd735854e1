import pytest

from vitalward.monitoring.limits import Limits
from vitalward.monitoring.monitor import advance
from vitalward.monitoring.state import MonitorState
from vitalward.simulator import Episode, simulate

# As the first version stored it, with every field. A change that cannot read this would reset alarms in an upgrade.
VERSION_1 = {
    "episodes": {
        "asystole": {"breach_s": 11, "well_s": 1, "repeats": 1, "told": True, "extent": 11, "worst": 2, "active_s": 11}
    },
    "heights": {"ecg": 0.268},
    "off_s": {"ppg": 3},
    "breath_pause_s": 0.3,
    "since_apnea_s": 30,
    "slow_in_bed_s": 1,
    "movement": {
        "wearer": {"x+y+z": {"upright": [0, 1, 0], "stance": "standing", "stance_s": 90, "unread_s": 10}},
        "since_fall_s": 11,
        "on_foot_s": 10,
        "bed": {"presence": "in_bed", "tally": [5, 0, 0], "may_turn": True}
        | {name: [0.9, 0.8] for name in ("scale", "level", "empty_level", "rest")}
        | dict.fromkeys(("pulse", "depth", "agreement", "since_s", "calm_s", "unread_s", "faint_s", "unproven_s"), 1)
        | dict.fromkeys(("elsewhere_s", "stirred_s", "back_s", "quiet_s", "alive_looks"), 1),
    },
}


def test_state_of_the_first_version_loses_nothing_and_its_alarm_goes_on():
    assert MonitorState.load(VERSION_1 | {"resting": ["effort"]}).saved() == VERSION_1 | {"version": 1}
    signals = simulate("ecg-patch", 40, episodes=[Episode("asystole", 15)]).signals
    assert [(alarm.kind, alarm.raised_s) for alarm in advance(signals, 30, 40, Limits(), VERSION_1).alarms] == [
        ("asystole", 19)
    ]


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        ({"episode": {}}, "episode"),
        ({"episodes": {"asystole": {"active": 3}}}, "asystole.active"),
        ({"movement": {"bed": {"levels": [1, 2]}}}, "bed.levels"),
        ({"version": 2}, "version 2"),
    ],
)
def test_state_that_is_not_understood_is_refused_and_resets_nothing(saved, words):
    with pytest.raises(ValueError, match=words):
        MonitorState.load(saved)
