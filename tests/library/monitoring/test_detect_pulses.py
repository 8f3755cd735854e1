import numpy as np
import pytest

from vitalward import Signal, detect_pulses
from vitalward.simulator import Episode, simulate


def errors_s(found_s, true_s):
    """Of each found beat from the nearest true one, after a constant lag."""
    lag_s = np.median(found_s - true_s[np.searchsorted(true_s, found_s + 0.05) - 1])
    return np.abs(found_s[:, None] - lag_s - true_s).min(axis=1)


@pytest.mark.parametrize("profile", ["ecg-patch", "flexpock", "main-shirt", "chair-fm", "bed-sensor"])
def test_each_kind_of_sensor_gives_the_beats(profile):
    patient = simulate(profile, 70, seed=2)
    found_s = detect_pulses(patient.signals)
    assert len(found_s) == pytest.approx(len(patient.truth.beat_times_s), abs=2)
    assert errors_s(found_s, patient.truth.beat_times_s).max() < 0.05


def test_coils_stand_in_for_an_ecg_that_is_off_and_keep_its_timing():
    ecg = simulate("ecg-patch", 90, seed=2, episodes=[Episode("lead_off", 40, 55)])
    found_s = detect_pulses([*simulate("main-shirt", 90, seed=2).signals, *ecg.signals])
    true_s = ecg.truth.beat_times_s
    assert found_s[(found_s > 5) & (found_s < 85)] == pytest.approx(true_s[(true_s > 5) & (true_s < 85)], abs=0.04)


def test_empty_chair_has_no_beats():
    found_s = detect_pulses(simulate("chair-am", 100, episodes=[Episode("lead_off", 30, 70)]).signals)
    assert not ((found_s > 30.5) & (found_s < 69.5)).any()
    assert len(found_s) > 60


def test_times_count_from_the_recording_and_not_from_the_first_sample():
    coils = simulate("main-shirt", 40).signals
    later = [Signal(s.name, s.kind, s.rate_hz, s.samples, start_s=1000.5) for s in coils]
    assert detect_pulses(later) - 1000.5 == pytest.approx(detect_pulses(coils), abs=0.005)


@pytest.mark.parametrize("count", [0, 1, 300])
def test_recording_too_short_to_read_has_no_beats(count):
    assert len(detect_pulses([Signal("coil", "mi", 100, np.sin(np.arange(count) / 12))])) == 0


@pytest.mark.parametrize("signals", [[], [Signal("belt", "effort", 25, [0.0])], [Signal("coil", "mi", 2, [0.0])]])
def test_signals_that_cannot_show_beats_are_refused(signals):
    with pytest.raises(ValueError, match=r"mi \(10 Hz or more\)"):
        detect_pulses(signals)
