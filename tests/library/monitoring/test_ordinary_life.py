"""What ordinary life does to sensors, and the ways in which a true alarm could hide behind it."""

import numpy as np
import pytest

from tests.library.heart.heart_waves import beats_at, belt, bumps, ecg, intervals, ppg, replaced
from validation import ordinary_data
from validation.hard_signals import breathing as breathing_from_ppg
from validation.motion_data import high_passed
from vitalward import Signal, classify_activity, detect_alarms, measure_vitals
from vitalward.simulator import Episode, simulate

SECONDS = 100
TIMES_S = np.arange(SECONDS * 250) / 250
NOISE = np.random.default_rng(0).normal(size=len(TIMES_S))
LEAD = ecg(beats_at((SECONDS, 72)), SECONDS)
STOPPED = ecg(beats_at((40, 72)), SECONDS)


def kinds(signals, limits=None):
    return [alarm.kind for alarm in detect_alarms(signals, limits)]


def values(signals, metric, from_s):
    return [v.value for v in measure_vitals(signals) if v.metric == metric and v.time_s >= from_s]


def changed(signal, samples, name=None):
    return Signal(name or signal.name, signal.kind, signal.rate_hz, samples)


def scaled(signal, from_s, to_s, factor, shift=0.0):
    return replaced(
        signal, from_s, to_s, (signal.samples - signal.samples.mean()) * factor + signal.samples.mean() + shift
    )


def swinging(per_minute, seconds=150, before=None):
    times_s = np.arange(seconds * 25) / 25
    rates = np.where(times_s < 60, before or per_minute, per_minute)
    wave = np.sin(2 * np.pi * np.cumsum(rates / 60) / 25)
    return Signal("belt", "effort", 25, wave + 0.02 * np.random.default_rng(0).normal(size=len(wave)))


def test_breaths_after_a_sigh_still_count():
    sighing = scaled(belt(200), 80, 88, 6)
    assert kinds([sighing]) == []
    assert values([sighing], "respiration_rate", 124) == pytest.approx([15] * 39, abs=0.5)


@pytest.mark.parametrize(("factor", "shift"), [(0.2, 0), (0.05, 8)], ids=["slipped", "turned over"])
def test_breathing_goes_on_after_the_swing_has_dropped_and_an_apnea_is_still_seen(factor, shift):
    (alarm,) = detect_alarms([scaled(belt(300, pauses=[(240, 40)]), 80, 300, factor, shift)])
    assert (alarm.kind, alarm.raised_s) == ("apnea", pytest.approx(260, abs=3))


def test_faint_efforts_never_end_a_long_apnea():
    alarms = detect_alarms([scaled(belt(400), 80, 400, 0.06)])
    assert [(alarm.kind, alarm.cleared_s) for alarm in alarms] == [("apnea", None)]


def test_obstruction_is_seen_through_a_belt_that_is_wired_in_reverse():
    thorax, abdomen = simulate("textile-belts", 240, episodes=[Episode("obstructive_apnea", 180, 220)]).signals[1:]
    (alarm,) = detect_alarms([thorax, changed(abdomen, -abdomen.samples)])
    assert (alarm.kind, alarm.raised_s) == ("apnea", pytest.approx(200, abs=4))


@pytest.mark.parametrize("before", [None, 15])
@pytest.mark.parametrize("per_minute", [45, 55, 80])
def test_fast_breathing_has_its_rate_and_its_alarm(per_minute, before):
    panting = swinging(per_minute, before=before)
    assert kinds([panting]) == ["tachypnea"]
    assert values([panting], "respiration_rate", 100) == pytest.approx([per_minute] * 26, abs=1)


def test_a_heartbeat_as_large_as_a_breath_is_no_fast_breathing_beside_an_ecg():
    assert "tachypnea" not in kinds([swinging(72, SECONDS, before=15), LEAD])


@pytest.mark.parametrize("pulse", [0.0, 0.3])
@pytest.mark.parametrize("steps_hz", [1.8, 2.7])
def test_steps_are_never_the_pulse(steps_hz, pulse):
    times_s, random = np.arange(SECONDS * 100) / 100, np.random.default_rng(1)
    phase = 2 * np.pi * steps_hz * times_s + 0.3 * np.sin(times_s / 3)
    axes = [0.4 * np.sin(phase / 2), 1 + 0.6 * np.sin(phase), 0.2 * np.sin(phase + 1)]
    worn = [
        Signal(n, "acceleration", 100, a + 0.02 * random.normal(size=len(a))) for n, a in zip("xyz", axes, strict=True)
    ]
    light = ppg(beats_at((SECONDS, 135)), SECONDS)
    light = changed(light, pulse * light.samples + np.sin(phase + 2) + 0.03 * random.normal(size=len(phase)))
    rates = [rate for rate in values([light, *worn], "heart_rate", 0) if rate]
    assert rates == pytest.approx([135] * len(rates), abs=3) and (len(rates) > 35) == (pulse > 0)


def test_real_contact_free_sensors_give_a_technical_alarm_at_most_as_the_sleeper_turns(data_dir):
    leads, lights, _ = next(ordinary_data.beds(data_dir))
    assert {*kinds(leads), *kinds(lights), *kinds(leads + lights)} <= {"poor_signal", "signal_lost"}


def test_saturated_lead_leaves_the_rate_to_the_good_one():
    rails = 8.0 * np.sign(np.sin(2 * np.pi * 0.4 * TIMES_S))
    signals = [replaced(LEAD, 40, SECONDS, rails), changed(LEAD, LEAD.samples, "other")]
    assert values(signals, "heart_rate", 12) == pytest.approx([72] * 45, abs=1)
    assert set(kinds(signals[:1])) <= {"poor_signal", "signal_lost"} and kinds(signals[:1])


@pytest.mark.parametrize("until_s", [46, 52])
def test_rate_is_back_soon_after_a_lead_has_been_between_its_rails(until_s):
    rails = 200.0 * np.sign(np.sin(2 * np.pi * 1.3 * TIMES_S)) + NOISE / 100
    rates = values([replaced(LEAD, 40, until_s, rails)], "heart_rate", until_s + 12)
    assert rates == pytest.approx([72] * len(rates), abs=1)


def test_lead_that_is_held_at_rest_after_a_wild_swing_is_off():
    wild = 8 * np.sin(2 * np.pi * 3.1 * TIMES_S) * np.sin(2 * np.pi * 0.7 * TIMES_S) * (TIMES_S < 42)
    assert kinds([replaced(LEAD, 40, SECONDS, wild)]) == ["signal_lost"]


@pytest.mark.parametrize("phase_s", [0.0, 0.2, 0.4, 0.6, 0.8])
def test_pause_past_the_limit_is_asystole_wherever_it_lies_between_two_seconds(phase_s):
    def with_pause(length_s):
        return [ecg(np.append(np.arange(1.0, 40), np.arange(39 + length_s, 59)) + phase_s, 60)]

    assert "asystole" in kinds(with_pause(4.3)) and "asystole" not in kinds(with_pause(3.8))


def test_beats_that_one_lead_hides_now_and_then_are_no_bradycardia_beside_a_pulse():
    beats_s = beats_at((SECONDS, 64))
    lead = ecg(np.delete(beats_s, [50, 51, 53, 54, 57, 59, 60]), SECONDS)
    assert kinds([lead]) == ["bradycardia"] and kinds([lead, ppg(beats_s, SECONDS)]) == []


def test_no_asystole_before_the_electrodes_are_on():
    handling = 2 * np.sin(2 * np.pi * 50 * TIMES_S) + bumps(np.array([3, 4.1, 5.2, 16]), 0.02, 30, SECONDS, 250)
    assert kinds([replaced(LEAD, 0, 50, handling)]) == ["signal_lost"]


@pytest.mark.parametrize(
    "off", [3.3, -5 + NOISE / 500, 2 * np.sin(2 * np.pi * 60 * TIMES_S)], ids=["rail", "noisy", "hum"]
)
def test_the_only_ecg_is_seen_to_be_off(off):
    (alarm,) = detect_alarms([replaced(LEAD, 40, SECONDS, off)])
    assert (alarm.kind, alarm.cleared_s) == ("signal_lost", None) and alarm.raised_s <= 50


def test_asystole_is_doubtful_only_where_a_lead_that_is_off_looks_the_same():
    (sure,), (doubtful,) = detect_alarms([STOPPED]), detect_alarms([replaced(LEAD, 40, SECONDS, 0.0)])
    assert [(a.kind, a.priority, a.doubtful) for a in (sure, doubtful)] == [
        ("asystole", "high", False),
        ("asystole", "high", True),
    ]


def test_arrest_is_told_in_time_although_another_lead_falls_off_with_it():
    alarms = detect_alarms([STOPPED, changed(LEAD, replaced(LEAD, 40, SECONDS, 4.0).samples, "other")])
    assert any(alarm.kind == "asystole" and alarm.raised_s <= 49 for alarm in alarms)


@pytest.mark.parametrize("hz", [0.15, 0.3, 0.8])
def test_asystole_with_a_swinging_baseline(hz):
    swing = 1.5 * np.sin(2 * np.pi * hz * (TIMES_S - 40)) * (TIMES_S > 40)
    first = detect_alarms([changed(STOPPED, STOPPED.samples + swing)])[0]
    assert first.kind == "asystole" and first.raised_s <= 49


@pytest.mark.parametrize("shape", [[1], [1, 1], np.sinc(np.arange(-12, 13) / 2)], ids=["4 ms", "8 ms", "ringing"])
def test_pacing_that_no_longer_captures_is_asystole(shape):
    spikes = np.zeros(len(TIMES_S))
    spikes[(250 * (beats_at((SECONDS, 72)) - 0.06)).astype(int)] = 2.0
    spikes = np.convolve(spikes, shape, "same")
    assert kinds([changed(LEAD, LEAD.samples + spikes)]) == []
    (alarm,) = detect_alarms([changed(LEAD, STOPPED.samples + spikes)])
    assert alarm.kind == "asystole" and alarm.raised_s <= 45


@pytest.mark.parametrize(("nonsense", "alarm"), [(0, "signal_lost"), (255, "poor_signal")])
def test_strap_that_has_lost_contact_has_no_reading_and_no_asystole(nonsense, alarm):
    strap = Signal("hr", "heart_rate", 1, [70] * 30 + [nonsense] * 40)
    assert kinds([strap]) == [alarm] and set(values([strap], "heart_rate", 36)) == {None}


def test_beats_that_a_strap_misses_are_no_bradycardia_and_an_uneven_slow_heart_is():
    beats_s = beats_at((SECONDS, 66))
    assert kinds([intervals(np.delete(beats_s, [50, 52, 53, 55, 57, 58]), SECONDS)]) == []
    slow_s = np.append(beats_s[:50], beats_s[49] + np.cumsum(np.resize([1.7, 2.4, 1.9], 24)))
    assert kinds([intervals(slow_s, SECONDS)]) == ["bradycardia"]


@pytest.mark.parametrize("order", [1, 2])
def test_getting_out_of_a_high_passed_bed(order):
    bed = [
        high_passed(channel, order)
        for channel in simulate("bed-sensor", 150, episodes=[Episode("bed_exit", 80)]).signals
    ]
    assert set(kinds(bed, {"bed_exit": True})) - {"poor_signal"} == {"bed_exit"} and kinds(bed) == ["poor_signal"]


def test_arrest_in_a_high_passed_bed_is_no_exit():
    arrest = simulate("bed-sensor", 100, episodes=[Episode("asystole", 80), Episode("apnea", 80)])
    assert kinds([high_passed(channel, 1) for channel in arrest.signals], {"bed_exit": True})[0] == "asystole"


def test_a_shuffle_is_walking():
    bounce = 0.05 * np.sin(2 * np.pi * 0.8 * TIMES_S) + 0.004 * NOISE
    axes = [
        Signal(n, "acceleration", 250, a) for n, a in zip("xyz", (0.004 * NOISE, 1 + bounce, 0 * NOISE), strict=True)
    ]
    assert set(classify_activity(axes)) == {"slow_walking"}


def test_a_real_ppg_alone_gives_the_breathing_rate(data_dir):
    error, time = breathing_from_ppg(data_dir)
    assert error.value < 1 and time.value > 70
