import numpy as np
import pytest

from tests.library.heart.heart_waves import beats_at, belt, ecg, intervals, ppg, replaced
from validation.heart_data import mean_rate, read_bidmc, read_mitdb, with_noise
from vitalward import Signal, detect_beats, measure_vitals
from vitalward.arrhythmia.variability import METRICS, measure_variability
from vitalward.heart.train import BeatTrain

BEATS_S = beats_at((60, 72))
NOISE = np.random.default_rng(0).normal(size=30_000)


def vitals(signals, metric="heart_rate", from_s=10):
    return [vital for vital in measure_vitals(signals) if vital.metric == metric and vital.time_s >= from_s]


def errors(signals, beats_s):
    return np.abs([(vital.value or np.nan) - mean_rate(beats_s, vital.time_s) for vital in vitals(signals)])


def test_real_heart_rate_is_within_2_bpm_of_the_labels(data_dir):
    record = read_mitdb(data_dir, "101", 600)
    found = errors(record.leads[:1], record.beats_s)
    assert np.nanmax(found) <= 2
    assert np.isfinite(found).mean() >= 0.97


def test_heart_rate_in_real_noise_is_right_or_absent(data_dir):
    record = with_noise(data_dir, read_mitdb(data_dir, "112", 200), "em", snr_db=0)
    found = errors(record.leads[:1], record.beats_s)
    assert np.nanmax(found) <= 5


def test_real_pulse_agrees_with_the_ecg(data_dir):
    signals = read_bidmc(data_dir, "12")
    found = errors([signals["ppg"].between(0, 200)], detect_beats(signals["ecg"].samples, 125))
    assert found.mean() <= 0.4


@pytest.mark.parametrize(("name", "rate"), [("3a", 80), ("3b", 60)])
def test_bigeminy_test_waveforms_give_their_rates(data_dir, name, rate):
    signal = Signal("ecg", "ecg", 720, np.loadtxt(data_dir / "aami-ec13" / f"aami{name}.csv"))
    assert [vital.value for vital in vitals([signal], from_s=20)] == pytest.approx([rate] * 20, abs=5)


@pytest.mark.parametrize(("rate_hz", "gain", "rate"), [(25.0, 1, 35), (32.0, -1, 72), (129.7, 3000, 180)])
def test_pulse_rate_holds_at_any_sampling_rate_polarity_and_unit(rate_hz, gain, rate):
    beats_s = beats_at((40, rate))
    signal = Signal("ppg", "ppg", rate_hz, 50_000 + gain * ppg(beats_s, 40, rate_hz).samples)
    assert errors([signal], beats_s).max() < 1


@pytest.mark.parametrize("kind", ["ecg", "ppg"])
def test_noise_gives_no_rate(kind):
    assert {(vital.value, vital.reason) for vital in vitals([Signal(kind, kind, 100, NOISE)])} == {(None, "artefact")}


@pytest.mark.parametrize(
    ("values", "reason"),
    [(np.nan, "missing_samples"), (0.0, "flat_signal"), (NOISE / 100, "no_beats"), (NOISE, "artefact")],
)
def test_a_missing_value_says_why(values, reason):
    found = vitals([replaced(ecg(BEATS_S, 60), 30, 60, values)], from_s=36)
    assert {(vital.value, vital.quality, vital.reason) for vital in found} == {(None, 0, reason)}


@pytest.mark.parametrize("make", [ecg, ppg])
def test_a_short_signal_is_not_enough_data(make):
    assert [(vital.value, vital.reason) for vital in vitals([make(BEATS_S, 3)], from_s=0)] == [
        (None, "not_enough_data")
    ]
    assert measure_vitals([make(BEATS_S, 0.1)]) == []


def test_a_channel_that_is_too_slow_is_refused_alone_and_passed_over_among_others():
    slow = ecg(BEATS_S, 60, 32.0)
    with pytest.raises(ValueError, match="50 Hz"):
        measure_vitals([slow])
    assert {vital.reason for vital in vitals([slow, belt(60)])} == {"sampling_rate_too_low"}


def test_the_rate_comes_from_the_best_sensor_and_names_it():
    found = {v.time_s: v for v in vitals([ppg(BEATS_S, 60), replaced(ecg(BEATS_S, 60), 30, 60, NOISE)])}
    assert (found[28].source, found[50].source) == ("ecg", "ppg")
    assert [vital.value for vital in found.values()] == pytest.approx([72] * len(found), abs=1)


def test_two_leads_give_a_rate_where_neither_does_alone():
    leads = [ecg(BEATS_S, 60, name=name) for name in ("I", "II")]
    for start_s in range(0, 60, 10):
        leads = [replaced(lead, start_s + 5 * i, start_s + 5 * i + 4, np.nan) for i, lead in enumerate(leads)]
    assert all(vital.value is None for vital in vitals(leads[:1]) if vital.time_s % 10 in (6, 8))
    assert errors(leads, BEATS_S).max() < 1


def test_a_clean_lead_that_hides_every_other_beat_does_not_halve_the_rate():
    hiding, whole = ecg(BEATS_S[::2], 60, name="I"), ecg(BEATS_S, 60, name="II")
    for start_s in range(0, 60, 10):
        whole = replaced(whole, start_s, start_s + 1, np.nan)
    assert {round(vital.value) for vital in vitals([hiding]) if vital.value} == {36}
    assert {round(vital.value) for vital in vitals([hiding, whole]) if vital.value} == {72}


def test_devices_that_report_their_own_values_feed_the_same_vitals():
    for device in (intervals(BEATS_S, 60), intervals(BEATS_S, 60, per_s=1), Signal("hr", "heart_rate", 1, [72] * 60)):
        assert [vital.value for vital in vitals([device])] == pytest.approx([72] * 26, abs=0.1)


def test_a_low_spo2_is_kept_and_an_oximeters_error_code_is_not():
    found = vitals([Signal("spo2", "spo2", 1, [80] * 20 + [0] * 10 + [127] * 10)], "spo2")
    assert [vital.value for vital in found if vital.time_s in (20, 30, 40)] == [80, None, None]


def test_breathing_comes_from_the_ecg_only_when_nothing_better_is_worn():
    lead = ecg(BEATS_S, 60, height=1 + 0.15 * np.sin(2 * np.pi * BEATS_S * 12 / 60))
    alone, beside = (vitals(signals, "respiration_rate")[-1] for signals in ([lead], [lead, belt(60, per_minute=18)]))
    assert (alone.source, alone.value) == ("ecg", pytest.approx(12, abs=1))
    assert (beside.source, beside.value) == ("thorax", pytest.approx(18, abs=1))


def swaying_beats(lf_ms=40, hf_ms=20):
    beats_s = [0.4]
    while beats_s[-1] < 300:
        phase = 2 * np.pi * beats_s[-1]
        beats_s.append(beats_s[-1] + 0.8 + (lf_ms * np.sin(0.1 * phase) + hf_ms * np.sin(0.25 * phase)) / 1000)
    return np.array(beats_s[:-1])


def variability_at(signal, time_s):
    return [vital for vital in measure_vitals([signal]) if vital.time_s == time_s and vital.metric in METRICS]


def variability(signal):
    return {vital.metric: vital.value for vital in variability_at(signal, 300)}


@pytest.mark.parametrize("make", [ecg, ppg, intervals])
def test_variability_is_that_of_the_true_intervals(make):
    beats_s = swaying_beats(60, 40)
    steps_ms = 1000 * np.diff(beats_s, 2)
    expected = {
        "sdnn": 1000 * np.diff(beats_s).std(),
        "rmssd": np.sqrt(np.mean(steps_ms**2)),
        "pnn50": 100 * np.mean(np.abs(steps_ms) > 50),
        "lf_power": 60**2 / 2,
        "hf_power": 40**2 / 2,
    }
    assert variability(make(beats_s, 300)) == pytest.approx(expected, rel=0.06)


def test_ectopic_beats_and_a_gap_hardly_change_variability():
    beats_s = swaying_beats()
    expected = variability(ecg(beats_s, 300))
    beats_s[20::40] -= 0.2
    assert variability(replaced(ecg(beats_s, 300), 100, 112, np.nan)) == pytest.approx(expected, rel=0.1, abs=1)


def test_no_successive_difference_is_taken_across_skipped_beats():
    """Steady runs at two rates, with beats left out between them, as an Empatica wristband does."""
    lengths_s = np.tile([0.8] * 20 + [0.86] * 20, 9)
    ends_s = np.cumsum(lengths_s)
    samples = np.full(3000, np.nan)
    reported = np.arange(len(ends_s)) % 20 >= 2
    samples[np.round(ends_s[reported] * 10).astype(int)] = lengths_s[reported]
    found = variability(Signal("ibi", "rr_interval", 10, samples))
    assert (found["rmssd"], found["sdnn"]) == (0, pytest.approx(30, abs=1))


def test_variability_needs_five_readable_minutes():
    lead = ecg(swaying_beats(), 300)
    assert {(vital.value, vital.reason) for vital in variability_at(lead, 240)} == {(None, "not_enough_data")}
    assert set(variability(replaced(lead, 100, 220, np.nan)).values()) == {None}


def test_beats_that_span_a_whole_number_of_grid_steps_have_a_spectrum():
    """A strap's intervals are round numbers, so rounding can put the last step on the last beat."""
    for first_s in np.arange(0, 30, 0.1):
        train = BeatTrain(first_s + 0.8 * np.arange(302), np.ones(302))
        assert [vital.value for vital in measure_variability(train, [], 300.0, "rr")] == [0] * 5
