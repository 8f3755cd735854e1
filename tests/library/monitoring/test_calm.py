import pytest

from vitalward import detect_alarms, measure_vitals
from vitalward.monitoring import monitor, observation
from vitalward.monitoring.limits import Limits
from vitalward.simulator import Episode, simulate

LIMITS = {"heart_rate": (60, 100)}


def test_a_calm_patient_is_read_only_at_the_seconds_that_are_reported(monkeypatch):
    read, times_s = observation.read_waveform, []
    monkeypatch.setattr(
        observation, "read_waveform", lambda s, at_s, height: times_s.append(at_s) or read(s, at_s, height)
    )
    assert detect_alarms(simulate("textile-belts", 60, heart_rate=80).signals, LIMITS) == []
    assert [time_s for time_s in times_s if time_s >= 20] == list(range(20, 61, 2))


@pytest.mark.parametrize("onset_s", [30.0, 30.6, 31.3])
@pytest.mark.parametrize(
    ("kind", "value"), [("heart_rate", 120), ("heart_rate", 40), ("asystole", None), ("apnea", None)]
)
def test_resting_delays_none_of_the_promised_alarms(monkeypatch, onset_s, kind, value):
    signals = simulate("textile-belts", 56, heart_rate=80, episodes=[Episode(kind, onset_s, value=value)]).signals
    alarms = detect_alarms(signals, LIMITS)
    monkeypatch.setattr(monitor, "kinds_at_rest", lambda *_: [])
    assert alarms and alarms == detect_alarms(signals, LIMITS)


def in_a_hurry(signals, step_s):
    state, vitals, kinds, put_off = {}, [], [], []
    for from_s in range(0, 60, step_s):
        progress = monitor.advance(signals, from_s, from_s + step_s, Limits.of(LIMITS), state, hurried=True)
        state = progress.state
        vitals, put_off = vitals + progress.vitals, put_off + progress.put_off
        kinds += [(alarm.kind, alarm.onset_s) for alarm in progress.alarms if alarm.raised_s > from_s]
    return vitals, kinds, put_off


@pytest.mark.parametrize(
    ("step_s", "read_s"),
    [
        (4, [24, 28, 30, 32, 36, 40, 44, 48, 52, 56, 60]),
        (5, [24, 30, 34, 40, 44, 50, 54, 60]),
        (20, [22, 28, 30, 34, 40, 42, 48, 54, 60]),
    ],
)
def test_a_hurry_reads_a_calm_patient_once_in_a_short_turn_and_changes_no_vital(step_s, read_s):
    signals = simulate("textile-belts", 60, heart_rate=80).signals
    vitals, alarms, put_off = in_a_hurry(signals, step_s)
    assert not alarms and [second for second in range(22, 61, 2) if second not in put_off] == read_s
    assert vitals == [vital for vital in measure_vitals(signals) if vital.time_s not in put_off]


@pytest.mark.parametrize("onset_s", [35.5, 36.5, 38.0, 40.0])
@pytest.mark.parametrize(("kind", "value", "length_s"), [("asystole", None, 4.5), ("heart_rate", 160, 4.0)])
@pytest.mark.parametrize("step_s", [5, 12, 20])
def test_a_hurry_misses_no_episode_that_ends_between_two_looks(onset_s, kind, value, length_s, step_s):
    episode = Episode(kind, onset_s, onset_s + length_s, value)
    signals = simulate("textile-belts", 60, heart_rate=80, episodes=[episode]).signals
    expected = [(alarm.kind, alarm.onset_s) for alarm in detect_alarms(signals, LIMITS)]
    assert expected and in_a_hurry(signals, step_s)[1] == expected
