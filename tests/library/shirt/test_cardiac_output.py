import json

import numpy as np
import pytest

from validation.shirt_data import reference_values, resting_session, true_outputs
from vitalward import Signal
from vitalward.shirt.beats import measure_beats
from vitalward.shirt.cardiac_output import CONTEXT_S, Calibration, calibrate, follow
from vitalward.shirt.rules import Refusal
from vitalward.simulator import Episode, simulate

WEARER = 3
END_S = 340


def session(*more):
    return resting_session(WEARER, *more, duration_s=END_S)


@pytest.fixture(scope="module")
def rest():
    return session()


@pytest.fixture(scope="module")
def references(rest):
    return reference_values(rest, WEARER)


@pytest.fixture(scope="module")
def calibration(rest, references):
    return Calibration.from_data(json.loads(json.dumps(calibrate(rest.signals, references).to_data(), allow_nan=False)))


def changed(signals, change):
    times_s = np.arange(len(signals[0].samples)) / signals[0].rate_hz
    return [Signal(coil.name, "mi", coil.rate_hz, change(coil.samples, times_s)) for coil in signals]


def assert_follows_the_truth(signals, calibration, rest):
    followed = follow(signals, calibration, 250, END_S)
    assert (followed.lapse, followed.held_until_s) == (None, END_S)
    truth = true_outputs(rest, np.arange(260, END_S + 1, 10))
    assert [vital.value for vital in followed.vitals] == pytest.approx(truth, rel=0.1)
    assert truth.max() > 1.25 * truth.min()


def test_beats_of_a_known_shape_have_its_area_height_and_length():
    times_s = np.arange(4000) / 100
    wave = 17e6 + 2000 * np.sin(np.pi * times_s / 2) + 300 * (1 - np.cos(2 * np.pi * times_s / 0.8))
    wave += np.random.default_rng(0).normal(0, 3, len(wave))
    beats = measure_beats([Signal("coil1", "mi", 100, wave)], 40, 1)
    # The filter passes nine tenths of a beat's lowest frequency.
    assert (beats.area_hz_s, beats.height_hz) == pytest.approx((0.93 * 300 * 0.8, 0.93 * 600), rel=0.06)
    assert beats.length_s == pytest.approx(0.8, abs=0.005)


def test_later_beats_give_the_true_output(rest, calibration):
    assert_follows_the_truth(rest.signals, calibration, rest)


def test_inverted_coils_give_the_true_output(rest, references):
    inverted = changed(rest.signals, lambda samples, _: 40e6 - samples)
    assert_follows_the_truth(inverted, calibrate(inverted, references), rest)


def test_stream_gives_what_the_whole_recording_gives(rest, calibration):
    whole, pieces = follow(rest.signals, calibration, 243, 300).vitals, []
    for second in range(243, 300):
        recent = [coil.between(second - CONTEXT_S, second + 1) for coil in rest.signals]
        pieces += follow(recent, calibration, second, second + 1).vitals
    assert pieces == whole and len(whole) == 6


@pytest.mark.parametrize(
    ("episode", "cause"),
    [
        (Episode("motion", 283, 285), "movement"),
        (Episode("motion", 283, 285, 0.5, channels=["coil1"]), "movement"),
        (Episode("standing", 283), "movement"),
        (Episode("lead_off", 283), "movement"),
        (Episode("dropout", 283, 286), "gap"),
        (Episode("dropout", 283, channels=["coil1"]), "gap"),
    ],
)
def test_no_value_follows_a_lapse_although_the_wearer_rests_again(calibration, episode, cause):
    followed = follow(session(episode).signals, calibration, 240, END_S)
    assert (followed.lapse, followed.held_until_s) == (cause, 280)
    assert [vital.value is None for vital in followed.vitals] == [False] * 4 + [True]
    assert followed.vitals[-1].reason == "calibration_lapsed"


def test_shirt_that_slides_slowly_lapses(rest, calibration):
    slid = changed(rest.signals, lambda samples, times_s: samples + 30_000 * np.clip((times_s - 270) / 40, 0, 1))
    assert follow(slid, calibration, 240, END_S).lapse == "movement"


@pytest.mark.parametrize(
    "episode",
    [
        Episode("apnea", 270, 300),
        Episode("respiration_rate", 270, value=28),
        Episode("dropout", 283, 284),
        Episode("motion", 270, 300, channels=["coil4"]),
        Episode("dropout", 270, channels=["coil2"]),
    ],
)
def test_what_does_not_move_the_first_coil_is_no_lapse(references, episode):
    signals = session(episode).signals
    followed = follow(signals, calibrate(signals, references), 240, END_S)
    assert (followed.lapse, followed.held_until_s) == (None, END_S)


def test_stopped_heart_and_beats_far_from_the_calibrated_give_no_number(references):
    for episode, reason in (
        (Episode("asystole", 302), "no_beats"),
        (Episode("stroke_volume", 301, value=125), "outside_calibration"),
    ):
        signals = resting_session(WEARER, episode, duration_s=330).signals
        last = follow(signals, calibrate(signals, references), 300, 330).vitals[-1]
        assert (last.time_s, last.value, last.reason) == (330, None, reason)


def test_references_that_cannot_calibrate_are_refused_with_the_cause(rest, references):
    times_s, values = np.array(references).T
    rates_only = [Episode("heart_rate", 30 * step, value=60 + 4 * step) for step in range(8)]
    paced = simulate("main-shirt", 250, episodes=[Episode("sitting", 0), *rates_only])
    for signals, given, cause in (
        (rest.signals, references[:7], "too few reference values: give 8"),
        (rest.signals, [(100 + step, 4 + step / 10) for step in range(20)], "8 s apart, not 3"),
        (rest.signals, zip(times_s, [9.0, *np.linspace(5, 5.2, 22)], strict=True), "too similar"),
        (rest.signals, zip(times_s, 1000 * values, strict=True), "1 to 30 l/min"),
        (rest.signals, zip(times_s, np.random.default_rng(0).permutation(values), strict=True), "do not follow"),
        (rest.signals, zip(times_s + 1000, values, strict=True), "coil1 has no signal"),
        (paced.signals, zip(times_s, true_outputs(paced, times_s), strict=True), "stroke volumes .* too similar"),
        (session(Episode("motion", 122, 125)).signals, references, "moved among .* before 130 s"),
        (session(Episode("jogging", 0)).signals, references, "moved among"),
        (session(Episode("dropout", 122, 126)).signals, references, "not ruled out"),
        (session(Episode("slow_walking", 0)).signals, references, "eight clear beats"),
        (session(Episode("asystole", 0)).signals, references, "eight clear beats"),
    ):
        with pytest.raises(Refusal, match=cause):
            calibrate(signals, given)
