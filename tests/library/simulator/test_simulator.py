import numpy as np
import pytest
from scipy.signal import find_peaks

from vitalward.simulator import Episode, simulate, simulate_night
from vitalward.wire.profiles import PROFILES


def rate_between(times_s, from_s, to_s):
    return 60 / np.diff(times_s[(times_s >= from_s) & (times_s < to_s)]).mean()


@pytest.mark.parametrize("profile", PROFILES)
def test_every_profile_gives_its_channels_and_the_same_samples_for_a_seed(profile):
    first, again, other = (simulate(profile, 20, seed=seed).signals for seed in (1, 1, 2))
    assert [(s.name, s.kind, s.rate_hz) for s in first] == [
        (name, spec.kind, spec.usual_rate_hz) for name, spec in PROFILES[profile].items()
    ]
    for a, b, c in zip(first, again, other, strict=True):
        assert a.end_s == pytest.approx(20, abs=0.02)
        assert np.array_equal(a.samples, b.samples, equal_nan=True)
        assert not np.array_equal(a.samples, c.samples, equal_nan=True)


def test_r_waves_lie_at_the_true_beat_times():
    simulation = simulate("ecg-patch", 30)
    peaks, _ = find_peaks(simulation.signals[0].samples, height=0.6, distance=50)
    assert peaks / 250 == pytest.approx(simulation.truth.beat_times_s, abs=0.005)


def test_rates_step_when_the_script_says():
    steps = [Episode("heart_rate", 60, value=120), Episode("respiration_rate", 60, value=30)]
    truth = simulate("ecg-patch", 120, heart_rate=80, episodes=steps).truth
    assert rate_between(truth.beat_times_s, 55, 60) == pytest.approx(80, abs=2)
    assert rate_between(truth.beat_times_s, 60, 63) == pytest.approx(120, abs=3)
    assert rate_between(truth.breath_times_s, 0, 60) == pytest.approx(14, abs=0.5)
    assert rate_between(truth.breath_times_s, 60, 120) == pytest.approx(30, abs=1)


def test_asystole_has_no_beats_but_is_not_a_flat_line():
    ecg = simulate("ecg-patch", 30, episodes=[Episode("asystole", 10)]).signals[0]
    assert 0 < np.ptp(ecg.between(11, 30).samples) < 0.2


def test_belts_rest_in_a_central_apnea_and_oppose_in_an_obstructive_one():
    script = [Episode("apnea", 20, 45), Episode("obstructive_apnea", 70, 95)]
    _, thorax, abdomen = simulate("textile-belts", 100, episodes=script).signals
    assert np.ptp(thorax.between(20, 45).samples) < 0.1
    assert np.ptp(thorax.between(17, 20).samples) > 0.5
    assert np.corrcoef(thorax.between(70, 95).samples, abdomen.between(70, 95).samples)[0, 1] < -0.9


def test_sensor_faults_reach_only_the_channels_named():
    script = [Episode("lead_off", 5, 10, channels=["ecg"]), Episode("dropout", 12, 15), Episode("motion", 20, 30)]
    ecg, thorax, _ = simulate("textile-belts", 30, episodes=script).signals
    assert np.ptp(ecg.between(5, 10).samples) == 0
    assert np.ptp(thorax.between(5, 10).samples) > 0.5
    assert np.isnan(thorax.samples).sum() == 3 * 25
    assert np.ptp(thorax.between(20, 30).samples) > 4


def test_coils_count_in_steps_of_their_frequency_counter():
    coil = simulate("main-shirt", 5).signals[1]
    assert coil.samples.mean() == pytest.approx(20e6, rel=1e-3)
    assert not (coil.samples % 3.125).any()


def test_straps_and_oximeters_report_what_the_body_does():
    strap = simulate("heart-rate-strap", 40, heart_rate=75, episodes=[Episode("asystole", 30)])
    rates, intervals = strap.signals
    assert rates.between(5, 30).samples == pytest.approx(75, abs=3)
    assert not rates.between(34, 40).samples.any()
    reported = intervals.samples[np.isfinite(intervals.samples)]
    assert reported == pytest.approx(np.diff(strap.truth.beat_times_s), abs=0.001)
    spo2 = simulate("pulse-oximeter", 120, episodes=[Episode("apnea", 20, 60), Episode("spo2", 110, value=80)]).signals[
        0
    ]
    assert spo2.between(0, 30).samples.min() > 94 > 92 > spo2.between(60, 80).samples.min()
    assert set(spo2.between(110, 120).samples) == {80}


def test_night_has_the_apneas_asked_for_and_a_heart_that_follows_them_and_the_stages():
    truth = simulate_night("textile-belts", 2 * 3600, apneas_per_hour=20).truth
    stages, beats_s = np.array(truth.stages), truth.beat_times_s
    assert len(stages) == 240
    assert len(truth.episodes) / ((stages != "wake").sum() / 120) == pytest.approx(20, abs=1)
    intervals_s, stage_of_beat = np.diff(beats_s), stages[(beats_s[1:] // 30).astype(int)]
    assert intervals_s[stage_of_beat == "deep"].mean() > 1.1 * intervals_s[stage_of_beat == "wake"].mean()
    ends_s = [apnea.end_s for apnea in truth.episodes]
    assert np.median([rate_between(beats_s, t + 2, t + 8) - rate_between(beats_s, t - 8, t) for t in ends_s]) > 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate("toaster", 10), "use one of ecg-patch"),
        (lambda: simulate("ecg-patch", 0), "above 0"),
        (lambda: simulate("ecg-patch", 10, heart_rate=0), "script asystole"),
        (lambda: simulate("ecg-patch", 10, episodes=[Episode("motion", 1, channels=["ppg"])]), "no channel 'ppg'"),
        (lambda: Episode("sneeze", 1), "not an episode kind"),
        (lambda: Episode("apnea", 5, 2), "end after"),
        (lambda: simulate_night("ecg-patch", 600, apneas_per_hour=500), "from 0 to 70"),
    ],
)
def test_bad_script_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
