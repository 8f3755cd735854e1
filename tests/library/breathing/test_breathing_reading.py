import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from validation.breathing_data import annotated_rates, reported
from validation.breathing_rate import rate_errors
from validation.figures import error_and_coverage
from validation.heart_data import read_bidmc
from vitalward import Signal, detect_alarms, detect_beats
from vitalward.breathing.from_ecg import read_breathing_from_ecg
from vitalward.breathing.reading import read_breathing
from vitalward.simulator import Episode, simulate
from vitalward.vocabulary import Metric, Reason
from vitalward.wire.profiles import PROFILES

COIL_PROFILES = [name for name, channels in PROFILES.items() if any(c.kind == "mi" for c in channels.values())]


def belt(rate=15, *, pause=(0, 0), left=0.0, ripple=0.0, heart_rate=66, noise=0.01, rate_hz=25.0, seconds=200, seed=0):
    """A sine from -1 to 1, of which `left` remains in the pause."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    gain = np.where((times_s >= pause[0]) & (times_s < pause[1]), left, 1.0)
    wave = gain * np.sin(2 * np.pi * rate / 60 * times_s) + ripple * np.sin(2 * np.pi * heart_rate / 60 * times_s)
    return wave + noise * np.random.default_rng(seed).standard_normal(len(wave))


def efforts(*waves, rate_hz=25.0):
    return [Signal(f"belt{number}", "effort", rate_hz, wave) for number, wave in enumerate(waves)]


def apnea_alarms(signals, limits=None):
    return [alarm for alarm in detect_alarms(signals, limits) if alarm.kind == "apnea"]


@pytest.mark.parametrize("rate", [4, 6, 12, 20, 30, 40])
def test_rate_is_read_from_slow_to_fast(rate):
    assert read_breathing(efforts(belt(rate, ripple=0.1)), 90).rate == pytest.approx(rate, abs=0.3)


@pytest.mark.parametrize("profile", ["textile-belts", *COIL_PROFILES])
def test_every_breathing_profile_gives_its_rate_and_its_pause(profile):
    signals = simulate(profile, 90, respiration_rate=17, episodes=[Episode("apnea", 60)]).signals
    assert read_breathing(signals, 58).rate == pytest.approx(17, abs=0.6)
    paused = read_breathing(signals, 80)
    assert (paused.rate, paused.reason) == (None, Reason.NO_BREATHS)
    assert paused.pause_s == pytest.approx(20, abs=0.6)


@pytest.mark.parametrize("rate_hz", [2, 32, 50, 129.7, 999.99])
def test_sampling_rate_offset_and_sign_change_nothing(rate_hz):
    counts = 3e6 - 1000 * belt(rate_hz=rate_hz, seconds=70)
    assert read_breathing(efforts(counts, rate_hz=rate_hz), 70).rate == pytest.approx(15, abs=0.1)


def test_each_missing_rate_has_its_reason():
    gap, stuck = belt(), belt()
    gap[2000:], stuck[2000:] = np.nan, 0.0
    assert read_breathing([Signal("ecg", "ecg", 250, np.zeros(5000))], 10) is None
    assert read_breathing(efforts(belt()), 3).reason is Reason.NOT_ENOUGH_DATA
    assert read_breathing(efforts([]), 60).reason is Reason.MISSING_SAMPLES
    assert read_breathing(efforts(belt(rate_hz=0.5), rate_hz=0.5), 60).reason is Reason.RATE_TOO_LOW
    for wave, reason in ((gap, Reason.MISSING_SAMPLES), (stuck, Reason.FLAT_SIGNAL)):
        reading = read_breathing(efforts(wave), 110)
        assert (reading.rate, reading.reason, reading.pause_s) == (None, reason, None)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1e6])
def test_constant_or_missing_start_has_no_effect_on_the_rest(value):
    wave = belt() + 500
    wave[:1000] = value
    assert read_breathing(efforts(wave), 72).rate == pytest.approx(15, abs=0.1)


@pytest.mark.parametrize("colour", [0, 1, 2])
def test_noise_gives_no_rate_and_no_pause(colour):
    spectrum = np.fft.rfft(np.random.default_rng(colour).standard_normal(25 * 1800))
    noise = efforts(np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** (colour / 2)))
    readings = [read_breathing(noise, time_s) for time_s in range(10, 1800, 10)]
    assert [r for r in readings if r.rate or (r.pause_s or 0) >= 10] == []


def test_pause_is_a_pause_and_never_interpolated_over():
    signals = efforts(belt(pause=(100, 116)))
    assert read_breathing(signals, 114).rate is None
    assert read_breathing(signals, 114).pause_s == pytest.approx(14, abs=0.5)
    assert read_breathing(signals, 124).rate < 8  # three breaths in 30 s


@pytest.mark.parametrize(("ripple", "heart_rate"), [(0.1, 60), (0.3, 72), (0.5, 90), (0.2, 50), (0.15, 42)])
def test_heartbeat_ripple_in_a_pause_is_not_counted_as_breaths(ripple, heart_rate):
    signals = efforts(belt(pause=(60, 200), ripple=ripple, heart_rate=heart_rate))
    assert [read_breathing(signals, time_s).rate for time_s in range(72, 105, 4)] == [None] * 9
    assert read_breathing(signals, 80).pause_s == pytest.approx(20, abs=0.6)


@pytest.mark.parametrize("limit_s", [20, 120])
@pytest.mark.parametrize(
    "waves",
    [
        [belt(pause=(40, 200))],
        [belt(pause=(40, 200), ripple=0.2)],
        [belt(pause=(40, 200), left=0.7), belt(pause=(40, 200), left=-0.5, seed=1)],
    ],
    ids=["noise", "ripple", "paradox"],
)
def test_apnea_alarm_comes_within_a_second_of_its_limit_and_stays(waves, limit_s):
    (alarm,) = apnea_alarms(efforts(*waves), {"apnea_s": limit_s})
    assert 0 <= alarm.raised_s - (40 + limit_s) <= 1
    assert alarm.cleared_s is None


@pytest.mark.parametrize("left", [0.0, 0.08])
def test_pause_in_a_noiseless_signal_is_no_stuck_sensor(left):
    assert read_breathing(efforts(belt(pause=(60, 200), left=left, noise=0)), 85).pause_s == pytest.approx(25, abs=0.5)


@pytest.mark.parametrize(
    "waves",
    [
        [belt(pause=(60, 120), left=0.3)],
        [belt(), belt(pause=(60, 200), seed=1)],
        [belt(), -belt(seed=1)],
    ],
    ids=["shallow breaths", "one belt slips", "one belt reversed"],
)
def test_breathing_that_goes_on_gives_its_rate_and_no_pause(waves):
    for reading in (read_breathing(efforts(*waves), time_s) for time_s in range(70, 130, 3)):
        assert reading.rate == pytest.approx(15, abs=0.5)
        assert (reading.pause_s or 0) < 5


def test_reversed_belt_hides_no_central_apnea():
    signals = efforts(belt(pause=(60, 200)), -belt(pause=(60, 200), seed=1))
    assert read_breathing(signals, 80).pause_s == pytest.approx(20, abs=0.6)


@pytest.mark.parametrize("strength", [1, 5])
def test_breaths_after_movement_are_no_pause(strength):
    signals = simulate("textile-belts", 130, episodes=[Episode("motion", 50, 65, strength)]).signals
    assert max(read_breathing(signals, time_s).pause_s or 0 for time_s in range(50, 130)) < 5
    assert read_breathing(signals, 90).rate == pytest.approx(14, abs=0.6)


@pytest.mark.parametrize("profile", COIL_PROFILES)
def test_empty_chair_or_bed_gives_no_rate_and_no_pause(profile):
    signals = simulate(profile, 130, episodes=[Episode("lead_off", 40)]).signals
    readings = [read_breathing(signals, time_s) for time_s in range(50, 130, 2)]
    assert [r for r in readings if r.rate or r.pause_s] == []


def test_heart_and_breathing_stopping_together_is_no_empty_bed():
    signals = simulate("bed-sensor", 70, episodes=[Episode("apnea", 40), Episode("asystole", 40)]).signals
    assert read_breathing(signals, 62).pause_s == pytest.approx(22, abs=1)


def test_airflow_overrules_a_belt_that_goes_on_moving():
    signals = [Signal("flow", "airflow", 25, belt(pause=(60, 200))), *efforts(belt())]
    reading = read_breathing(signals, 85)
    assert (reading.source, reading.rate) == ("flow", None)
    assert reading.pause_s == pytest.approx(25, abs=0.6)


def test_device_rate_is_used_where_no_waveform_can_be_read_until_it_falls_silent():
    device = Signal("watch", "respiration_rate", 1.0, [16.0, 0.0, 18.0, 255.0] * 10)
    reading = read_breathing([*efforts(np.zeros(2000)), device], 40)
    assert (reading.source, reading.rate) == ("watch", pytest.approx(17, abs=0.1))
    assert read_breathing([device], 60).reason is Reason.MISSING_SAMPLES


OBSTRUCTED = simulate("textile-belts", 150, episodes=[Episode("obstructive_apnea", 70, 100)]).signals


@given(st.integers(1, 150))
def test_reading_depends_on_the_last_minute_only(time_s):
    cut = [signal.between(time_s - 60, time_s) for signal in OBSTRUCTED]
    assert read_breathing(cut, time_s) == read_breathing(OBSTRUCTED, time_s)


@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(1, 700), st.sampled_from([np.nan, 0, 1, -40, 1e9]))))
def test_any_damage_gives_a_rate_or_a_reason(damage):
    waves = [belt(seconds=60), belt(seconds=60, seed=1)]
    for start, length, value in damage:
        waves[length % 2][start : start + length] = value
    reading = read_breathing(efforts(*waves), 60)
    assert (reading.rate is None) != (reading.reason is None)


@pytest.mark.parametrize("rate", [8, 14, 26])
def test_ecg_alone_gives_the_breathing_rate(rate):
    simulation = simulate("ecg-patch", 50, respiration_rate=rate)
    reading = read_breathing_from_ecg(simulation.signals[0], simulation.truth.beat_times_s, 50)
    assert (reading.rate, reading.pause_s) == (pytest.approx(rate, abs=0.7), None)


def test_ecg_that_breathing_does_not_touch_gives_no_rate():
    times_s = np.arange(250 * 50) / 250
    ecg = np.exp(-0.5 * ((times_s % 0.8571 - 0.4) / 0.012) ** 2)
    assert read_breathing_from_ecg(Signal("ecg", "ecg", 250, ecg), detect_beats(ecg, 250), 50).rate is None
    assert read_breathing_from_ecg(Signal("ecg", "ecg", 250, ecg), [], 50).reason is Reason.NOT_ENOUGH_DATA


def test_real_impedance_meets_the_accuracy_floor(data_dir):
    names, times_s = ["01", "05", "23", "33"], np.arange(30.0, 480.0, 2.0)
    rates = [reported([read_bidmc(data_dir, name)["effort"]], Metric.RESPIRATION_RATE, times_s) for name in names]
    truth = [annotated_rates(data_dir, name, times_s) for name in names]
    error, coverage = error_and_coverage(rate_errors(rates, truth))
    assert error < 0.4
    assert coverage > 0.95
