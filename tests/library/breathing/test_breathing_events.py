import numpy as np
import pytest

from validation.breathing_data import belts_with_apneas, read_cpap, read_santa_fe
from validation.breathing_events import match
from vitalward import Signal
from vitalward.breathing.events import detect_breathing_events
from vitalward.breathing.oxygen import summarise_oxygen
from vitalward.simulator import Episode, simulate, simulate_night

TIMES_S = np.arange(25 * 400) / 25


def wave(name, kind, *changes, start_s=0.0):
    """Breathing at 15 a minute, whose size is changed by each (from, to, gain)."""
    gain = np.ones(len(TIMES_S))
    for from_s, to_s, value in changes:
        gain[25 * from_s : 25 * to_s] = value
    noise = 0.01 * np.random.default_rng(len(name)).standard_normal(len(gain))
    return Signal(name, kind, 25, gain * np.sin(np.pi / 2 * TIMES_S) + noise, start_s=start_s)


def found(*signals):
    return [
        (event.kind, round(event.start_s / 4) * 4, round(event.end_s / 4) * 4)
        for event in detect_breathing_events(signals)
    ]


def spo2(*dips):
    """97 %, with a dip of each (time of the lowest value, drop)."""
    values = np.full(400, 97.0)
    for lowest_s, drop in dips:
        values -= drop * np.interp(np.arange(400), lowest_s + np.array([-15, -2, 2, 10]), (0, 1, 1, 0))
    return Signal("spo2", "spo2", 1, np.round(values))


def test_two_belts_tell_the_three_kinds_apart():
    thorax = wave("thorax", "effort", (100, 120, 0), (200, 220, -0.5), (300, 312, 0), (312, 328, -0.5))
    abdomen = wave("abdomen", "effort", (100, 120, 0), (200, 220, 0.7), (300, 312, 0), (312, 328, 0.7))
    expected = [("central_apnea", 100, 120), ("obstructive_apnea", 200, 220), ("mixed_apnea", 300, 328)]
    assert found(thorax, abdomen) == expected
    assert found(thorax, Signal("reversed", "effort", 25, -abdomen.samples)) == expected


def test_airflow_and_one_belt_tell_the_three_kinds_apart():
    flow = wave("flow", "airflow", (100, 120, 0), (200, 220, 0), (300, 328, 0))
    kinds = [kind for kind, *_ in found(flow, wave("belt", "effort", (100, 120, 0), (200, 220, 0.5), (300, 312, 0)))]
    assert kinds == ["central_apnea", "obstructive_apnea", "mixed_apnea"]


@pytest.mark.parametrize("kind", ["airflow", "effort", "mi"])
def test_one_sensor_leaves_the_kind_unspecified(kind):
    assert found(wave("only", kind, (100, 112, 0.03), start_s=1000)) == [("apnea", 1100, 1112)]


def test_pause_under_ten_seconds_is_no_event():
    assert found(wave("flow", "airflow", (100, 108, 0))) == []


def test_hypopnea_needs_a_desaturation_where_spo2_is_readable():
    flow = wave("flow", "airflow", (100, 124, 0.5), (260, 284, 0.5))
    both = [("hypopnea", 100, 124), ("hypopnea", 260, 284)]
    assert found(flow) == both
    assert found(flow, Signal("spo2", "spo2", 1, np.zeros(400))) == both
    assert found(flow, spo2((140, 2), (300, 4))) == both[1:]


@pytest.mark.parametrize("profile", ["textile-belts", "main-shirt", "chair-fm"])
@pytest.mark.parametrize("fault", ["lead_off", "dropout", "motion"])
def test_sensor_loss_and_movement_are_no_events(profile, fault):
    script = [Episode(fault, 150, 180), Episode("apnea", 300, 320)]
    (event,) = detect_breathing_events(simulate(profile, 400, episodes=script).signals)
    assert (event.start_s, event.end_s) == pytest.approx((300, 320), abs=1)


def test_lasting_change_of_size_is_no_event():
    assert found(wave("belt", "effort", (200, 400, 0.15))) == []


@pytest.mark.parametrize(
    "samples",
    [[], [1.0] * 50, np.zeros(9000), np.full(9000, np.nan), *np.random.default_rng(0).standard_normal((1, 90_000))],
    ids=["empty", "short", "flat", "missing", "noise"],
)
def test_signal_without_breaths_has_no_events(samples):
    assert found(Signal("belt", "effort", 25, samples), Signal("drift", "effort", 25, np.cumsum(samples))) == []


def test_signal_too_slow_for_breaths_is_refused_with_the_lowest_rate():
    with pytest.raises(ValueError, match="at least 1 Hz"):
        detect_breathing_events([Signal("belt", "effort", 0.2, np.zeros(500))])


def test_severe_simulated_night_has_each_apnea_with_its_kind():
    night = simulate_night("textile-belts", 3600, apneas_per_hour=55)
    apneas = [event for event in detect_breathing_events(night.signals) if event.kind != "hypopnea"]
    kinds = {"apnea": "central_apnea", "obstructive_apnea": "obstructive_apnea"}
    assert [event.kind for event in apneas] == [kinds[episode.kind] for episode in night.truth.episodes]


def test_real_recordings_meet_the_accuracy_floors(data_dir):
    for night, floor in ((read_cpap(data_dir)[1], 1.0), (read_santa_fe(data_dir), 0.7)):
        apneas = [event for event in detect_breathing_events([night.signal]) if event.kind != "hypopnea"]
        paired, extra = match(night.apneas_s, apneas)
        assert paired >= floor * len(night.apneas_s)
        assert len(extra) < 0.6 * len(night.apneas_s)
    belts, built = belts_with_apneas(data_dir, "23")
    assert [event.kind for event in detect_breathing_events(belts)] == [event.kind for event in built]


def test_desaturations_are_counted_by_their_depth():
    summary = summarise_oxygen(spo2((50, 2), (120, 3), (200, 4), (300, 17)))
    assert [dip.drop for dip in summary.desaturations] == [3, 4, 17]
    assert (summary.desaturations_3_per_hour, summary.desaturations_4_per_hour) == pytest.approx((27, 18))
    assert summary.lowest == 80
    assert summary.below_90_s == pytest.approx(16, abs=1)


def test_probe_off_and_slips_are_no_desaturations():
    values = np.full(4 * 600, 0.96)
    values[400:800], values[1200:1204], values[1600:1700] = 0, 0.6, np.nan
    summary = summarise_oxygen(Signal("spo2", "spo2", 4, values))
    assert (summary.desaturations, summary.lowest, summary.below_90_s) == ([], 96, 0)
    assert summary.readable_s == pytest.approx(475, abs=2)


def test_slow_drift_is_no_desaturation():
    assert summarise_oxygen(Signal("spo2", "spo2", 1, np.linspace(98, 92, 3600))).desaturations == []


@pytest.mark.parametrize("values", [[], [np.nan] * 60, [127.0] * 60])
def test_unreadable_spo2_gives_no_figures(values):
    summary = summarise_oxygen(Signal("spo2", "spo2", 1, values))
    assert (summary.readable_s, summary.lowest, summary.desaturations_3_per_hour) == (0, None, None)


def test_apnea_with_effort_at_first_is_obstructive():
    flow, belt = wave("flow", "airflow", (100, 140, 0)), wave("belt", "effort", (116, 140, 0))
    assert found(flow, belt) == [("obstructive_apnea", 100, 140)]


@pytest.mark.parametrize("length_s", [160, 200])
def test_apnea_of_minutes_is_one_event_if_breathing_comes_back(length_s):
    times_s = np.arange(12_000) / 10
    breaths = np.sin(np.pi / 2 * times_s) * ((times_s < 500) | (times_s > 500 + length_s))
    flow = Signal("flow", "airflow", 10, breaths + np.random.default_rng(0).normal(0, 0.01, len(times_s)))
    assert found(flow) == [("apnea", 500, 500 + length_s)]
