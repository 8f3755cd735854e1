import json
from datetime import UTC, datetime

import numpy as np
import pytest

from vitalward import Signal, detect_alarms
from vitalward.monitoring.limits import Limits, limits_in_force
from vitalward.monitoring.monitor import LONGEST_WINDOW_S, advance, monitor_recording
from vitalward.simulator import Episode, simulate

WATCHED = {"bed_exit": True}


def bed(seconds, *episodes, seed=0):
    return simulate("bed-sensor", seconds, seed=seed, episodes=episodes).signals


def kinds(alarms):
    return [alarm.kind for alarm in alarms]


def test_exit_is_told_within_five_seconds_and_ends_with_the_return():
    progress = monitor_recording(bed(140, Episode("bed_exit", 40, 110)), WATCHED)
    (alarm,) = progress.alarms
    assert (alarm.kind, alarm.onset_s) == ("bed_exit", pytest.approx(40, abs=1))
    assert alarm.raised_s <= 43
    assert 110 < alarm.cleared_s < 125
    assert [window.presence for window in progress.bed][2:13] == ["in_bed"] * 2 + ["empty"] * 7 + ["in_bed"] * 2
    assert {(v.value, v.reason) for v in progress.vitals if 44 <= v.time_s <= 110} == {(None, "bed_empty")}
    assert progress.vitals[-1].value == pytest.approx(14, abs=1.5)


def test_empty_bed_raises_nothing_unless_exits_are_watched_and_never_when_it_starts_empty():
    assert detect_alarms(bed(100, Episode("bed_exit", 30))) == []
    assert detect_alarms(bed(100, Episode("bed_exit", 0)), WATCHED) == []


@pytest.mark.parametrize("noise", ["pink", "walk", "drift"])
def test_empty_bed_with_wandering_noise_stays_empty(noise):
    def channel(name, seed):
        white = np.random.default_rng(seed).normal(size=(2, 15_000))
        pink = np.fft.irfft(np.fft.rfft(white[1]) / np.sqrt(np.arange(7501) + 1)) * 100
        slow = {"pink": pink, "walk": 0.3 * white[1].cumsum(), "drift": 40 * np.sin(np.arange(15_000) / 800)}[noise]
        return Signal(name, "mi", 50, 0.2 + 1e-4 * (white[0] + slow))

    progress = monitor_recording([channel("magnitude", 1), channel("phase", 2)], WATCHED)
    assert progress.alarms == []
    assert sum(window.in_bed_s for window in progress.bed) == 0


@pytest.mark.parametrize(
    "before",
    [[], [Episode("turn_over", 55, 60)], [Episode("bed_exit", 0, 20)], [Episode("bed_exit", 20, 35)]],
    ids=["at rest", "after a turn", "in a bed that started empty", "after a return"],
)
def test_patient_who_stops_breathing_is_an_apnea_and_no_exit(before):
    alarms = [a for a in detect_alarms(bed(100, *before, Episode("apnea", 60)), WATCHED) if a.raised_s > 50]
    assert kinds(alarms) == ["apnea"]
    assert alarms[0].raised_s <= 85


def test_arrest_in_bed_is_no_exit():
    assert kinds(detect_alarms(bed(80, Episode("apnea", 45), Episode("asystole", 45)), WATCHED)) == [
        "asystole",
        "apnea",
    ]


def test_slow_heart_in_bed_is_still_told_in_time():
    (alarm,) = detect_alarms(bed(60, Episode("heart_rate", 40, value=42)), {"heart_rate": (55, 130)})
    assert (alarm.kind, alarm.raised_s <= 48) == ("bradycardia", True)


def test_stream_that_starts_in_an_apnea_raises_it():
    assert kinds(detect_alarms(bed(50, Episode("apnea", 0)), WATCHED)) == ["apnea"]


def test_getting_up_ends_an_apnea_alarm():
    apnea, _ = detect_alarms(bed(90, Episode("apnea", 40, 68), Episode("bed_exit", 70)), WATCHED)
    assert (apnea.kind, apnea.cleared_s) == ("apnea", pytest.approx(72, abs=2))


def test_turns_are_counted_and_mere_stirring_is_not():
    script = [Episode("turn_over", 30, 34), Episode("motion", 55, 60, value=2), Episode("turn_over", 80, 84)]
    progress = monitor_recording(bed(100, *script), WATCHED)
    assert progress.alarms == []
    assert [window.time_s for window in progress.bed if window.position_changes] == [40, 90]
    assert {window.time_s for window in progress.bed if window.moving_s} - {70} == {40, 60, 90}


def test_worn_sensors_go_on_beside_an_empty_bed_and_its_own_faults_are_told():
    belts = simulate("textile-belts", 90, episodes=[Episode("apnea", 50)]).signals
    stopped = bed(90, Episode("bed_exit", 30), Episode("dropout", 80))
    assert kinds(detect_alarms([*belts, *stopped])) == ["apnea", "signal_lost"]


def test_worker_that_restarts_every_second_finds_what_is_found_offline():
    script = [Episode("slow_walking", 0, 20), Episode("bed_exit", 30, 50), Episode("fall", 36), Episode("apnea", 75)]
    signals = bed(100, *script) + simulate("accelerometer", 100, episodes=script).signals
    state, raised, activity, windows = {}, [], [], []
    for second in range(100):
        pieces = [signal.between(second - LONGEST_WINDOW_S, second + 1) for signal in signals]
        state = advance([], second, second, Limits(), state).state  # a wake-up that brings no whole second
        progress = advance(pieces, second, second + 1, Limits.of(WATCHED), state)
        state = json.loads(json.dumps(progress.state, allow_nan=False))
        raised += [(a.kind, a.onset_s, a.trace) for a in progress.alarms if a.raised_s == second + 1]
        activity, windows = activity + progress.activity, windows + progress.bed

    offline = monitor_recording(signals, WATCHED)
    assert kinds(offline.alarms) == ["bed_exit", "fall", "apnea"]
    assert raised == [(alarm.kind, alarm.onset_s, alarm.trace) for alarm in offline.alarms]
    assert (activity, windows) == (offline.activity, offline.bed)


@pytest.mark.parametrize(
    ("hours", "utc", "watched"),
    [
        (["22:00", "06:30"], "2026-03-28T20:59:59", False),
        (["22:00", "06:30"], "2026-03-28T21:00:00", True),
        (["22:00", "06:30"], "2026-03-29T04:29:59", True),  # the clocks have gone forward
        (["22:00", "06:30"], "2026-03-29T04:30:00", False),
        (["13:00", "15:00"], "2026-01-10T12:30:00", True),
        (["13:00", "15:00"], "2026-01-10T22:00:00", False),
    ],
)
def test_hours_follow_the_patients_clock(hours, utc, watched):
    origin_s = int(datetime.fromisoformat(utc).replace(tzinfo=UTC).timestamp()) - 100
    assert limits_in_force(WATCHED | {"bed_exit_hours": hours}, "Europe/Berlin", origin_s)(100).bed_exit is watched


def test_exit_counts_only_within_the_hours():
    signals = bed(100, Episode("bed_exit", 25, 40), Episode("bed_exit", 80))
    limits = limits_in_force(WATCHED | {"bed_exit_hours": ["00:01", "06:00"]}, "UTC", 0)
    assert [round(alarm.onset_s) for alarm in advance(signals, 0, 100, limits, {}).alarms] == [80]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"bed_exit": "yes"}, "true or false"),
        ({"bed_exit_hours": ["22:00", "24:00"]}, "two clock times"),
        ({"bed_exit_hours": ["22:00", "22:00"]}, "for all day"),
        (WATCHED | {"bed_exit_hours": ["22:00", "06:00"]}, "no clock time"),
    ],
)
def test_bad_bed_limits_are_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        detect_alarms(bed(1), limits)
