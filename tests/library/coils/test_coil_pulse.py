import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from validation.coils_data import SHIRT, flexpock, read_patient, shirt
from vitalward import Signal, detect_alarms
from vitalward.coils.pulse import read_coil_pulse
from vitalward.simulator import Episode, simulate
from vitalward.vocabulary import Reason
from vitalward.wire.profiles import PROFILES

COIL_PROFILES = [name for name, channels in PROFILES.items() if any(c.kind == "mi" for c in channels.values())]


def sine(rate, times_s):
    return np.sin(2 * np.pi * rate / 60 * times_s)


def plain_coils(heart_rate, breath=lambda times_s: sine(15, times_s) / 2, *, sizes=SHIRT, rate_hz=100.0):
    """Coils whose pulse is a plain sine, at the paper's amplitudes."""
    times_s, rng = np.arange(round(40 * rate_hz)) / rate_hz, np.random.default_rng(0)
    waves = [
        breathing * breath(times_s) + pulse * sine(heart_rate, times_s) / 2 + noise * rng.standard_normal(len(times_s))
        for breathing, pulse, noise in sizes
    ]
    return [Signal(f"coil{number}", "mi", rate_hz, 20e6 + wave) for number, wave in enumerate(waves, start=1)]


@pytest.mark.parametrize("profile", COIL_PROFILES)
@pytest.mark.parametrize("heart_rate", [38, 75, 160])
def test_every_coil_profile_gives_slow_usual_and_fast_pulses(profile, heart_rate):
    reading = read_coil_pulse(simulate(profile, 40, heart_rate=heart_rate).signals, 40)
    assert reading.rate == pytest.approx(heart_rate, rel=0.025)


@pytest.mark.parametrize(("heart_rate", "respiration_rate"), [(58, 13), (62, 14), (67, 15)])
def test_harmonic_of_breathing_at_half_the_pulse_does_not_halve_it(heart_rate, respiration_rate):
    for seed in range(4):
        coils = simulate("chair-fm-flex", 50, seed=seed, heart_rate=heart_rate, respiration_rate=respiration_rate)
        rates = [read_coil_pulse(coils.signals, time_s).rate for time_s in range(10, 50, 2)]
        assert min(filter(None, rates)) > 0.9 * heart_rate


@pytest.mark.parametrize("heart_rate", [35, 40, 60, 72, 130])
def test_pulse_without_harmonics_is_found(heart_rate):
    assert read_coil_pulse(plain_coils(heart_rate), 40).rate == pytest.approx(heart_rate, abs=1)


@pytest.mark.parametrize("rate_hz", [20, 32, 129.7, 999.99])
def test_sampling_rate_changes_nothing(rate_hz):
    assert read_coil_pulse(plain_coils(67, rate_hz=rate_hz), 40).rate == pytest.approx(67, abs=0.5)


@pytest.mark.parametrize("sizes", [SHIRT, [(5410, 0, 4.7)]], ids=["shirt", "chair"])
@pytest.mark.parametrize("rate", [12, 20, 28, 36])
@pytest.mark.parametrize("shape", [lambda x: np.maximum(x, 0), np.arcsin, lambda x: np.tanh(3 * x), np.exp])
def test_harmonics_of_breathing_never_pass_for_a_pulse(shape, rate, sizes):
    coils = plain_coils(0, lambda times_s: shape(sine(rate, times_s)), sizes=sizes)
    assert [read_coil_pulse(coils, time_s).rate for time_s in (20, 31, 40)] == [None] * 3


def test_loose_coil_and_rhythmically_moving_coil_are_outvoted():
    coils = simulate("main-shirt", 40, episodes=[Episode("lead_off", 0, channels=["coil2"])]).signals
    steps = 4000 * sine(110, np.arange(len(coils[0].samples)) / coils[0].rate_hz)
    coils[0] = Signal("coil1", "mi", coils[0].rate_hz, coils[0].samples + steps)
    assert read_coil_pulse(coils, 40).rate == pytest.approx(70, abs=1.5)


def test_flexpock_cancels_shared_movement_that_hides_the_pulse_from_its_coil():
    coil, light = simulate("flexpock", 40).signals
    shake = np.convolve(np.random.default_rng(0).standard_normal(4000), np.hanning(25), "same")
    shaken = [Signal(s.name, s.kind, 100, s.samples + size * shake) for s, size in ((coil, 1500), (light, 1100))]
    assert read_coil_pulse(shaken[:1], 40).rate is None
    fused = read_coil_pulse(shaken, 40)
    assert (fused.rate, fused.source) == (pytest.approx(70, abs=1.5), "mi+ppg")


def test_flexpock_gives_the_delay_between_its_pulses():
    assert read_coil_pulse(simulate("flexpock", 40).signals, 40).pulse_delay_ms == pytest.approx(150, abs=5)


@pytest.mark.parametrize("profile", ["main-shirt", "chair-fm"])
@pytest.mark.parametrize(
    ("episode", "kind"),
    [
        (Episode("heart_rate", 20, value=120), "tachycardia"),
        (Episode("heart_rate", 20, value=40), "bradycardia"),
        (Episode("asystole", 20), "asystole"),
    ],
)
def test_step_in_the_pulse_raises_its_alarm_within_ten_seconds(profile, episode, kind):
    signals = simulate(profile, 36, heart_rate=80, episodes=[episode]).signals
    (alarm,) = detect_alarms(signals, {"heart_rate": (60, 100)})
    assert alarm.kind == kind
    assert 20 < alarm.raised_s < 30


@pytest.mark.parametrize("profile", COIL_PROFILES)
def test_empty_chair_or_bed_gives_no_rate_and_no_pause(profile):
    signals = simulate(profile, 70, episodes=[Episode("lead_off", 30)]).signals
    readings = [read_coil_pulse(signals, time_s) for time_s in range(34, 70, 3)]
    assert [r for r in readings if r.pause_s or r.recent_rate] == []
    assert [r for r in readings[2:] if r.rate] == []  # once the last beats have left the 10 s window


def test_end_of_movement_is_no_pause():
    signals = simulate("chair-fm-flex", 70, episodes=[Episode("motion", 15, 40)]).signals
    assert [t for t in range(40, 70, 2) if read_coil_pulse(signals, t).pause_s] == []


@pytest.mark.parametrize("colour", [0, 1, 2])
def test_noise_gives_no_rate(colour):
    spectra = np.fft.rfft(np.random.default_rng(colour).standard_normal((2, 30_000)))
    coils = [Signal("coil", "mi", 100, x) for x in np.fft.irfft(spectra / np.arange(1, 15_002) ** (colour / 2))]
    assert [t for t in range(10, 300, 10) if read_coil_pulse(coils, t).rate] == []


def test_each_missing_rate_has_its_reason():
    def reason(samples, time_s=40, rate_hz=100):
        return read_coil_pulse([Signal("coil", "mi", rate_hz, samples)], time_s).reason

    samples = plain_coils(70)[0].samples
    assert read_coil_pulse([Signal("ppg", "ppg", 100, samples)], 40) is None
    assert reason(samples, time_s=3) is Reason.NOT_ENOUGH_DATA
    assert reason(samples[:3000]) is reason([]) is Reason.MISSING_SAMPLES
    assert reason(np.full(4000, 20e6)) is Reason.FLAT_SIGNAL
    assert reason(samples[::20], rate_hz=5) is Reason.RATE_TOO_LOW
    assert reason(np.concatenate((np.zeros(2500), samples[2500:]))) is None


ARREST = simulate("chair-fm-flex", 70, episodes=[Episode("asystole", 45, 55)]).signals


@settings(max_examples=25)
@given(st.integers(1, 70))
def test_reading_depends_on_the_last_32_seconds_only(time_s):
    assert read_coil_pulse([s.between(time_s - 32, time_s) for s in ARREST], time_s) == read_coil_pulse(ARREST, time_s)


@given(st.lists(st.tuples(st.integers(0, 4000), st.integers(1, 2000), st.sampled_from([np.nan, 0, 20e6])), max_size=8))
def test_any_damage_gives_the_true_rate_or_a_reason(damage):
    coils = plain_coils(70)
    for start, length, value in damage:
        coils[length % 4].samples[start : start + length] = value
    reading = read_coil_pulse(coils, 40)
    assert reading.reason or reading.rate == pytest.approx(70, abs=5)


def test_semi_synthetic_shirt_and_flexpock_meet_the_accuracy_floor(data_dir):
    errors = []
    for patient in (read_patient(data_dir, name) for name in ("12", "25", "48")):
        for signals in (shirt(data_dir, patient), flexpock(data_dir, patient)):
            errors += [
                (read_coil_pulse(signals, t).rate or np.nan) / patient.true_rate(t) - 1 for t in range(12, 120, 6)
            ]
    assert np.nanmean(np.abs(errors)) < 0.015
    assert np.isfinite(errors).mean() > 0.85


@pytest.mark.parametrize("start_s", [1.0966, 1.5767, 1.3184, 1.1985, 1.9358, 1.2071])
def test_slow_repetition_that_movement_shows_for_a_second_is_no_bradycardia(start_s):
    body = {"heart_rate": 60.9457874426829, "respiration_rate": 14.181161623272983}  # one whom the bench drew
    made = simulate("flexpock", 61, seed=1651872873, episodes=[Episode("motion", 5, value=0.3)], **body)
    signals = [Signal(s.name, s.kind, s.rate_hz, s.samples, start_s=start_s) for s in made.signals]
    assert {alarm.kind for alarm in detect_alarms(signals)} == {"poor_signal"}
