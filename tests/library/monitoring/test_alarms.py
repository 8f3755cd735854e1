import numpy as np
import pytest

from tests.library.heart.heart_waves import beats_at, belt, bumps, ecg, intervals, ppg, replaced
from validation.heart_data import read_challenge, read_mitdb, with_noise
from vitalward import Signal, detect_alarms, measure_vitals
from vitalward.monitoring.episodes import Breach, Episodes
from vitalward.monitoring.limits import Limits
from vitalward.simulator import Episode, simulate
from vitalward.vocabulary import AlarmKind

STEADY_S = beats_at((90, 75))
LEAD, PULSE = ecg(STEADY_S, 90), ppg(STEADY_S, 90)
NOISE = np.random.default_rng(0).normal(size=len(LEAD.samples))
TIMES_S = np.arange(len(LEAD.samples)) / 250


def kinds(signals, limits=None):
    return [alarm.kind for alarm in detect_alarms(signals, limits)]


@pytest.mark.parametrize("make", [ecg, ppg])
@pytest.mark.parametrize(("rate", "kind"), [(120, "tachycardia"), (40, "bradycardia"), (0, "asystole")])
def test_a_step_in_heart_rate_raises_its_one_alarm_within_7_s(make, rate, kind):
    for step_s in np.arange(20, 23, 0.4):
        signal = make(beats_at((step_s, 80), (20, rate)), 36)
        (alarm,) = detect_alarms([signal], {"heart_rate": (60, 100)})
        assert (alarm.kind, alarm.cleared_s) == (kind, None)
        assert step_s < alarm.raised_s <= step_s + 7
        assert alarm.onset_s == pytest.approx(step_s, abs=2.5)


def test_an_alarm_ends_when_the_rate_is_back_and_the_next_episode_has_its_own():
    first, second = detect_alarms([ecg(beats_at((15, 80), (15, 150), (30, 80), (15, 150)), 75)])
    assert first.kind == second.kind == "tachycardia"
    assert 30 < first.cleared_s < 50 < second.raised_s
    assert (first.value > 130, first.limit, first.source) == (True, 130, "ecg")


def test_a_rate_that_hovers_at_the_limit_is_one_episode():
    assert kinds([ecg(beats_at(*[(8, 134), (14, 128)] * 4), 88)]) == ["tachycardia"]


def test_one_dropped_or_extra_beat_is_no_alarm():
    assert kinds([ecg(np.sort(np.append(np.delete(STEADY_S, 30), 50.4)), 90)], {"heart_rate": (65, 85)}) == []


def test_a_limit_can_be_switched_off():
    assert kinds([ecg(beats_at((30, 150)), 30)], {"heart_rate": (40, None)}) == []


@pytest.mark.parametrize(
    "values",
    [0.0, 0.3, NOISE * 0.03, NOISE * 0.01 + bumps(STEADY_S, 0.022, 0.2, 90, 250)],
    ids=["zeros", "constant", "low noise", "P waves"],
)
def test_an_ecg_without_beats_is_asystole_for_as_long_as_it_lasts(values):
    lead = replaced(LEAD, 20, 90, values)
    (alarm,) = detect_alarms([lead])
    assert (alarm.kind, alarm.cleared_s) == ("asystole", None)
    assert alarm.raised_s <= STEADY_S[STEADY_S < 20][-1] + 5
    assert {v.value for v in measure_vitals([lead]) if v.metric == "heart_rate" and v.time_s >= 24} == {None}


@pytest.mark.parametrize("samples", [np.zeros(5000), NOISE[:5000] * 0.01])
def test_an_ecg_that_never_had_a_beat_is_asystole(samples):
    assert kinds([Signal("ecg", "ecg", 250, samples)]) == ["asystole"]


def test_asystole_ends_with_the_beats_and_leaves_no_bradycardia():
    (alarm,) = detect_alarms([ecg(beats_at((20, 75), (10, 0), (30, 75)), 60)])
    assert alarm.kind == "asystole"
    assert 30 < alarm.cleared_s < 45


@pytest.mark.parametrize("gain", [0.1, 0.25, 8])
def test_a_sudden_change_of_amplitude_is_no_alarm(gain):
    assert kinds([replaced(LEAD, 30, 90, LEAD.samples * gain)]) == []


def test_normal_beats_after_a_huge_artefact_are_not_asystole():
    assert kinds([replaced(LEAD, 20, 55, NOISE * 20)]) == ["poor_signal"]


@pytest.mark.parametrize("rate", [150, 250])
def test_ventricular_flutter_is_tachycardia(rate):
    alarms = detect_alarms([replaced(LEAD, 30, 90, 0.8 * np.sin(2 * np.pi * rate / 60 * TIMES_S) + NOISE / 100)])
    (alarm,) = (alarm for alarm in alarms if not alarm.kind.startswith("ventricular"))
    assert len(alarms) > 1
    assert (alarm.kind, alarm.value) == ("tachycardia", pytest.approx(rate, abs=5))
    assert alarm.raised_s <= 37


def test_a_tremor_over_normal_beats_is_no_alarm():
    assert kinds([replaced(LEAD, 30, 90, LEAD.samples + 0.5 * np.sin(2 * np.pi * 5 * TIMES_S))]) == []


@pytest.mark.parametrize("other", [PULSE, ecg(STEADY_S, 90, name="V"), intervals(STEADY_S, 90)], ids=lambda s: s.name)
def test_a_flat_lead_beside_a_good_pulse_is_a_lead_off(other):
    (alarm,) = detect_alarms([replaced(LEAD, 20, 60, 0.0), other])
    assert (alarm.kind, alarm.source) == ("signal_lost", "ecg")
    assert alarm.raised_s <= 30 < 60 < alarm.cleared_s


def test_a_lead_known_to_be_off_is_not_asystole_when_the_pulse_is_disturbed():
    assert "asystole" not in kinds([replaced(LEAD, 20, 90, 0.0), replaced(PULSE, 60, 90, NOISE)])


def test_an_arrest_is_seen_by_the_pulse_while_a_lead_is_off():
    alarms = detect_alarms([replaced(LEAD, 20, 90, 0.0), ppg(STEADY_S[STEADY_S < 60], 90)])
    assert [alarm.kind for alarm in alarms] == ["signal_lost", "asystole"]
    assert alarms[1].raised_s <= 66


@pytest.mark.parametrize(
    "other",
    [ppg(STEADY_S[STEADY_S < 30], 90), replaced(PULSE, 25, 90, NOISE), replaced(PULSE, 25, 90, np.nan)],
    ids=["stopped", "noisy", "missing"],
)
def test_only_a_good_pulse_silences_asystole(other):
    alarms = detect_alarms([replaced(LEAD, 30, 90, 0.0), other])
    assert [alarm.raised_s for alarm in alarms if alarm.kind == "asystole"] == [34]


def test_a_device_that_goes_on_showing_its_last_rate_only_delays_asystole():
    device = Signal("hr", "heart_rate", 1, [75] * 38 + [np.nan] * 52)
    assert "asystole" in kinds([replaced(LEAD, 30, 90, 0.0), device])


@pytest.mark.parametrize("signal", [LEAD, PULSE, belt(90), intervals(STEADY_S, 90)], ids=lambda signal: signal.name)
def test_missing_samples_are_a_lost_signal_and_nothing_else(signal):
    (alarm,) = detect_alarms([replaced(signal, 30, 70, np.nan)])
    assert (alarm.kind, alarm.source) == ("signal_lost", signal.name)
    assert alarm.cleared_s > 70


@pytest.mark.parametrize("signal", [LEAD, PULSE], ids=lambda signal: signal.name)
def test_lasting_noise_is_a_poor_signal_and_a_short_burst_is_nothing(signal):
    assert kinds([replaced(signal, 30, 90, NOISE)]) == ["poor_signal"]
    assert kinds([replaced(signal, 30, 38, NOISE)]) == []


def test_noise_does_not_end_an_alarm():
    alarms = detect_alarms([replaced(ecg(beats_at((90, 150)), 90), 20, 90, NOISE)])
    assert (alarms[0].kind, alarms[0].cleared_s) == ("tachycardia", None)


def test_devices_that_report_their_own_values_raise_the_same_alarms():
    assert kinds([intervals(beats_at((20, 70), (20, 30)), 40)]) == ["bradycardia"]
    assert kinds([Signal("hr", "heart_rate", 1, [70] * 20 + [150] * 20)]) == ["tachycardia"]
    assert kinds([Signal("hr", "heart_rate", 1, [70] * 20 + [0] * 40)]) == ["signal_lost"]


def test_a_real_spo2_of_80_is_alarmed_on_and_a_two_second_dip_is_not():
    (alarm,) = detect_alarms([Signal("spo2", "spo2", 1, [97] * 20 + [85] * 2 + [97] * 18 + [80] * 30 + [97] * 30)])
    assert (alarm.kind, alarm.value, alarm.limit) == ("low_spo2", 80, 92)
    assert 40 < alarm.raised_s <= 48 < 70 < alarm.cleared_s


@pytest.mark.parametrize("limit_s", [10, 20, 90])
def test_apnea_is_raised_within_1_s_of_its_duration_and_lasts_as_long_as_the_pause(limit_s):
    (alarm,) = detect_alarms([belt(200, pauses=[(60, 110)])], {"apnea_s": limit_s})
    assert alarm.kind == "apnea"
    assert alarm.raised_s == pytest.approx(60 + limit_s, abs=1)
    assert alarm.cleared_s > 170


@pytest.mark.parametrize(("rate", "kind"), [(5, "bradypnea"), (32, "tachypnea")])
def test_a_sustained_breathing_rate_is_one_alarm(rate, kind):
    signals = simulate("textile-belts", 150, episodes=[Episode("respiration_rate", 60, value=rate)]).signals[1:]
    assert kinds(signals) == [kind]


def test_a_run_of_apneas_is_one_episode_that_hides_no_long_pause():
    pauses = [(60 + 60 * i, 28) for i in range(10)]
    alarms = detect_alarms([belt(800, pauses=[*pauses, (660, 100)])])
    assert [alarm.kind for alarm in alarms] == ["apnea"] * 4
    assert alarms[2].raised_s < 210
    assert 690 < alarms[2].cleared_s == alarms[3].raised_s <= 710


def test_a_whole_night_of_ever_longer_apneas_raises_few_alarms():
    episodes, time_s = Episodes({}, 0, Limits()), 0
    for pause_s in np.linspace(22, 80, 350).astype(int):
        for since_s in [*range(pause_s), *[0] * 30]:
            time_s += 1
            breach = Breach(since_s, 20, "thorax", since_s) if since_s >= 20 else None
            episodes.step(AlarmKind.APNEA, time_s, breach, well=since_s < 10)
    assert len(episodes.alarms) == 3


def test_a_run_of_desaturations_is_one_episode_that_hides_no_deeper_or_lasting_one():
    dips = ([96] * 40 + [88] * 20) * 10
    for graver in ([75] * 20, [88] * 150):
        alarms = detect_alarms([Signal("spo2", "spo2", 1, dips + [96] * 40 + graver)])
        assert [alarm.raised_s > 640 for alarm in alarms] == [False, False, False, True]


@pytest.mark.parametrize(
    ("name", "kind", "is_true"),
    [
        ("a142s", "asystole", True),
        ("a103l", "asystole", False),
        ("b124s", "bradycardia", True),
        ("t106s", "tachycardia", True),
    ],
)
def test_real_bedside_alarms_are_judged_as_the_experts_did(data_dir, name, kind, is_true):
    signals = [signal.between(250, 300) for signal in read_challenge(data_dir, name)]
    assert (kind in kinds(signals, {"heart_rate": (45, 130)})) == is_true


def test_real_ectopic_beats_in_real_noise_raise_no_false_alarm(data_dir):
    record = with_noise(data_dir, read_mitdb(data_dir, "119", 300), "em", snr_db=6)
    assert set(kinds(record.leads[:1])) <= {"poor_signal"}


@pytest.mark.parametrize(("beats_return_s", "expected"), [(36, []), (90, ["asystole"])])
def test_a_saturated_amplifier_gets_a_few_seconds_to_recover(beats_return_s, expected):
    knock = 4 * np.exp(-np.abs(TIMES_S - 30) / 2) * (TIMES_S >= 30)
    alarms = detect_alarms([Signal("ecg", "ecg", 250, replaced(LEAD, 30, beats_return_s, NOISE / 100).samples + knock)])
    assert [alarm.kind for alarm in alarms] == expected
    assert all(alarm.raised_s <= 40 for alarm in alarms)


def test_a_lead_that_is_off_from_the_start_waits_for_a_slower_sensor():
    shirt = simulate("main-shirt", 40).signals
    assert kinds([Signal("ecg", "ecg", 250, np.zeros(10_000)), *shirt]) == ["signal_lost"]


@pytest.mark.parametrize("gain", [0.05, 0.2])
def test_a_pulse_that_suddenly_shrinks_is_not_asystole(gain):
    assert set(kinds([replaced(PULSE, 30, 90, PULSE.samples * gain)])) <= {"poor_signal"}


def test_an_arrest_ends_when_smaller_beats_return():
    lead = replaced(ecg(beats_at((20, 75), (40, 0), (40, 75)), 100), 20, 100, 0.0)
    (alarm,) = detect_alarms([replaced(lead, 60, 100, ecg(beats_at((100, 75)), 100).samples * 0.15)])
    assert alarm.kind == "asystole"
    assert 60 < alarm.cleared_s < 80


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("make", [ecg, ppg])
def test_stray_missing_samples_neither_raise_nor_hide_an_alarm(make, noise):
    signal = make(beats_at((30, 75)), 50, 125.0, noise=noise)
    signal.samples[::61] = np.nan
    (alarm,) = detect_alarms([signal])
    assert (alarm.kind, alarm.raised_s) == ("asystole", pytest.approx(34.5, abs=1))
