import numpy as np
import pytest
from scipy.signal import resample_poly

from tests.library.heart.heart_waves import beats_at, ecg, ppg, replaced
from validation.heart_data import count_matches, f1_percent, read_mitdb, with_noise
from vitalward import Signal, detect_beats
from vitalward.monitoring.pulses import detect_pulses

BEATS_S = beats_at((59.5, 72))
LEAD = ecg(BEATS_S, 60)


def assert_beats(found_s, true_s, within_s=0.02):
    np.testing.assert_allclose(found_s, true_s, atol=within_s, rtol=0)


def outside(beats_s, from_s, to_s):
    return beats_s[(beats_s < from_s) | (beats_s > to_s)]


@pytest.mark.parametrize("rate", [20, 40, 80, 150, 240])
def test_each_beat_is_found_once_at_any_heart_rate(rate):
    beats_s = beats_at((59.5, rate))
    assert_beats(detect_beats(ecg(beats_s, 60, t_wave=0.2).samples, 250), beats_s)


def test_t_waves_three_times_as_tall_as_wide_beats_seldom_pass_for_beats():
    beats_s = np.arange(1, 59, 0.9)
    found_s = detect_beats(ecg(beats_s, 60, t_wave=3, qrs_s=0.02).samples, 250)
    assert np.abs(found_s[:, None] - beats_s).min(axis=0).max() < 0.02
    assert len(found_s) <= len(beats_s) + 2


def test_beats_are_timed_between_samples():
    assert_beats(detect_beats(ecg(BEATS_S, 60, 125.0).samples, 125), BEATS_S, within_s=0.002)


@pytest.mark.parametrize("rate_hz", [50.0, 125.0, 129.7, 999.99])
def test_sampling_rate_does_not_change_the_beats(rate_hz):
    assert_beats(detect_beats(ecg(BEATS_S, 60, rate_hz).samples, rate_hz), BEATS_S)


def test_too_low_a_sampling_rate_is_refused_with_the_lowest():
    with pytest.raises(ValueError, match="50 Hz"):
        detect_beats(ecg(BEATS_S, 60, 32.0).samples, 32)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (2000, 8_000_000)])
def test_polarity_unit_and_offset_do_not_change_the_beats(gain, offset):
    assert_beats(detect_beats(LEAD.samples * gain + offset, 250), detect_beats(LEAD.samples, 250), within_s=1e-4)


@pytest.mark.parametrize("rate", [40, 80, 120])
def test_tall_t_waves_are_not_beats(rate):
    """The waveform of ANSI/AAMI EC13: a QRS of 1 mV and 100 ms, and a T wave of 1.2 mV and 180 ms."""
    beats_s = beats_at((29.5, rate))
    since_s = np.arange(7500)[:, None] / 250 - beats_s
    qrs, t_wave = np.maximum(1 - np.abs(since_s) / 0.05, 0), np.sin(np.pi * np.clip((since_s - 0.12) / 0.18, 0, 1))
    assert_beats(detect_beats((qrs + 1.2 * t_wave).sum(axis=1), 250), beats_s)


@pytest.mark.parametrize("value", [0.0, 5.0, np.nan, np.inf])
@pytest.mark.parametrize(("from_s", "to_s"), [(0, 20), (20, 40), (40, 60)])
def test_a_constant_or_missing_stretch_has_no_beats_and_spares_the_rest(value, from_s, to_s):
    assert_beats(detect_beats(replaced(LEAD, from_s, to_s, value).samples, 250), outside(BEATS_S, from_s, to_s))


@pytest.mark.parametrize("samples", [[], [0.1], np.zeros(100), np.full(5000, 3.0), np.full(5000, np.nan)])
def test_no_signal_gives_no_beats(samples):
    assert len(detect_beats(samples, 250)) == 0


def test_noise_after_an_arrest_gives_no_beats():
    beats_s = beats_at((30, 72), (90, 0))
    assert_beats(detect_beats(ecg(beats_s, 120).samples, 250), beats_s)


@pytest.mark.parametrize(("repeats", "rate_hz"), [(1, 1.0), (250, 250.0)])
def test_a_series_of_rates_is_named_as_such(repeats, rate_hz):
    with pytest.raises(ValueError, match=r"bpm.*heart_rate"):
        detect_beats(np.repeat([71, 72, 74, 73, 75, 72, 70, 71], repeats), rate_hz)


def test_several_leads_at_once_are_refused():
    with pytest.raises(ValueError, match="one lead at a time"):
        detect_beats(np.zeros((1000, 2)), 250)


def test_no_beat_is_lost_or_doubled_in_a_long_recording():
    beats_s = beats_at((1300, 60), first_s=1.0)  # one lies on each seam between blocks
    assert_beats(detect_beats(ecg(beats_s, 1300, 125.0).samples, 125), beats_s)


@pytest.mark.parametrize(("name", "least_f1"), [("101", 99.7), ("107", 99.8), ("119", 99.8), ("208", 98.8)])
def test_real_normal_paced_and_ectopic_beats_are_found_at_125_hz(data_dir, name, least_f1):
    record = read_mitdb(data_dir, name)
    found_s = detect_beats(resample_poly(record.leads[0].samples, 25, 72), 125)
    assert f1_percent(*count_matches(record, found_s)) >= least_f1


@pytest.mark.parametrize("noise", ["em", "ma"])
def test_real_beats_are_found_in_real_noise(data_dir, noise):
    record = with_noise(data_dir, read_mitdb(data_dir, "205", 300), noise, snr_db=6)
    assert f1_percent(*count_matches(record, detect_beats(record.leads[0].samples, 360))) >= 98


def test_a_night_has_no_beats_where_it_cannot_be_read():
    beats_s = beats_at((180, 72))
    found_s = detect_pulses([replaced(ecg(beats_s, 180), 60, 120, np.random.default_rng(0).normal(size=45_000))])
    assert not np.any((found_s > 63) & (found_s < 117))
    assert_beats(outside(found_s, 55, 125), outside(beats_s, 55, 125))


def test_the_pulse_fills_in_for_a_lost_ecg_without_its_delay():
    assert_beats(detect_pulses([ppg(BEATS_S, 60), replaced(LEAD, 20, 30, np.nan)]), BEATS_S, within_s=0.03)


def test_beat_times_count_from_the_start_of_the_recording():
    assert_beats(detect_pulses([Signal("ecg", "ecg", 250, LEAD.samples, start_s=100.5)]), BEATS_S + 100.5)
