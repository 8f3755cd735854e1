"""A stopped heart is one open alarm, in time, whatever else happens. `HISTORIES` says how many are tried."""

import os
import tracemalloc
from datetime import datetime

import pytest

from tests.services.worker.histories import (
    WEEK_S,
    Gateway,
    History,
    Sensor,
    draw,
    ecg_sensor,
    fault_of,
    oximeter,
    play,
    slow_sensor,
)
from vitalward.monitoring import observation
from vitalward.simulator import Episode, simulate
from vitalward.wire import Channel
from vitalward.wire.timeline.stretches import Track

COUNT, PARTS = int(os.environ.get("HISTORIES", 200)), 8
ARREST_S = 20


def faults_of(seeds):
    return {seed: fault for seed in seeds if (fault := fault_of(history := draw(seed), play(history)))}


@pytest.mark.parametrize("part", range(PARTS))
def test_no_asystole_is_missed_late_doubled_or_false(part):
    assert faults_of(range(part, COUNT, PARTS)) == {}


def test_nor_in_the_rare_histories_that_only_the_long_run_reaches():
    assert faults_of([216, 225, 519, 527, 1001, 1450, 1466, 3239, 3358, 4173, 4962, 6293, 7797, 7928]) == {}


def test_the_histories_catch_a_monitor_that_takes_no_notice_of_steps(monkeypatch):
    monkeypatch.setattr(Track, "_has_stepped", lambda *_: False)
    assert any(faults_of([seed]) for seed in range(50))


def test_memory_does_not_depend_on_the_size_of_a_step():
    def peak_bytes(step_s):
        stepping = Gateway([(0, 0), (10, step_s)])
        history = History([ecg_sensor(stepping, ARREST_S), oximeter(Gateway(), ARREST_S)], ARREST_S)
        tracemalloc.start()
        outcome, (_, peak) = play(history, length_s=28), tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert fault_of(history, outcome) is None
        return peak

    peak_bytes(0)  # compiles
    peaks = [peak_bytes(step_s) for step_s in (-130, 130, -WEEK_S, WEEK_S, -1000 * WEEK_S)]
    assert max(peaks) < 1.2 * min(peaks) < 3e6


def test_clock_that_stands_still_silences_no_alarm():
    stuck = Gateway([(0, 0), *((second, 10 - second) for second in range(10, 40))])
    history = History([ecg_sensor(stuck, ARREST_S)], ARREST_S)
    assert fault_of(history, play(history, length_s=36)) is None


@pytest.mark.parametrize("lag_s", [4, 10])
def test_ecg_behind_a_prompt_oximeter_raises_nothing_but_its_asystole(lag_s):
    home = Gateway()
    sensors = [ecg_sensor(home, ARREST_S, lag=(8, lag_s)), oximeter(home, ARREST_S, pulse=80, no_pulse=0)]
    outcome = play(history := History(sensors, ARREST_S), length_s=42)
    assert fault_of(history, outcome) is None
    ((_, alarm),) = outcome.raised
    assert alarm["onset"].timestamp() == pytest.approx(home.clock_us(ARREST_S) / 1e6, abs=1)


@pytest.mark.parametrize("habits", [{"lag": (0, 4)}, {"chunk_s": 5}])
def test_lead_that_is_off_is_no_asystole_beside_a_pulse_that_is_a_little_behind(habits):
    sensors = [ecg_sensor(home := Gateway(), ARREST_S, noise=0), oximeter(home, None, pulse=80, **habits)]
    outcome = play(History(sensors, None), length_s=45)
    assert [(row["kind"], row["source"]) for _, row in outcome.raised] == [("signal_lost", "ecg")]


@pytest.mark.parametrize("kind", ["acceleration", "effort", "ppg", "ecg"])
def test_channel_that_is_too_slow_to_read_is_reported(kind):
    history = History([ecg_sensor(home := Gateway(), 30), slow_sensor(home, kind, 0.2)], 30)
    outcome = play(history, length_s=40)
    assert fault_of(history, outcome) is None
    assert [row["source"] for _, row in outcome.of("poor_signal")] == ["+".join(history.sensors[1].kinds)]


def test_channel_whose_analysis_fails_costs_only_itself_and_is_reported(monkeypatch):
    monkeypatch.setattr(observation, "_read_spo2", lambda *_: 1 / 0)
    history = History([ecg_sensor(home := Gateway(), 30), oximeter(home, 30)], 30)
    outcome = play(history, length_s=40)
    assert fault_of(history, outcome) is None
    assert [row["source"] for _, row in outcome.of("poor_signal")] == ["spo2"]


def test_fall_on_a_sensor_that_is_behind_keeps_its_own_times():
    axes = simulate("accelerometer", 45, episodes=[Episode("fall", 20)]).signals

    def read(from_s, to_s):
        return {axis.name: Channel(axis.rate_hz, axis.between(from_s, to_s).samples) for axis in axes}

    behind = Sensor("accelerometer", {axis.name: axis.kind for axis in axes}, read, home := Gateway(), lag=(0, 6))
    ((_, fall),) = play(History([ecg_sensor(home, None), behind], None), length_s=40).of("fall")
    assert fall["onset"].timestamp() == pytest.approx(home.clock_us(20) / 1e6, abs=1)
    assert (fall["onset"] - datetime.fromisoformat(fall["trace"]["start"])).total_seconds() == pytest.approx(4, abs=0.1)
