import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from validation.shirt_data import activity_session
from vitalward import Signal
from vitalward.shirt.activity import ActivityModel, Stretch, classify_coils, fit_activity, measure_stretch
from vitalward.shirt.coils import is_shirt
from vitalward.shirt.features import FEATURES, window_features
from vitalward.shirt.rules import CLASSES, Refusal
from vitalward.shirt.trees import fit_trees
from vitalward.simulator import Episode, simulate


@pytest.fixture(scope="module")
def wearer():
    """Signals, three labelled rounds, and a fourth that no fit sees."""
    session, labels = activity_session(1, rounds=4)
    stretches = [measure_stretch(session.signals, one.activity, one.start_s, one.end_s) for one in labels[:15]]
    return session.signals, stretches, labels[15:]


@pytest.fixture(scope="module")
def fit(wearer):
    return fit_activity(wearer[1])


def answers(signals, model, from_s, to_s):
    return [window.activity for window in classify_coils(signals, model, from_s, to_s)]


def named_features(samples):
    return dict(zip(FEATURES, window_features([Signal("coil1", "mi", 96, samples)], 11)[0], strict=True))


def test_time_features_are_those_of_the_papers_table():
    times_s = np.arange(12 * 96) / 96
    wave = 20e6 + 900 * np.sin(np.pi * times_s / 2) ** 6
    found, window = named_features(wave), wave[96 : 11 * 96]
    assert len(found) == 13
    assert found["mean"] == pytest.approx(window.mean(), abs=1)
    expected = (window.std(ddof=1), stats.skew(window), stats.kurtosis(window, fisher=False), 900)
    names = ("deviation", "skewness", "kurtosis", "peak_to_peak")
    assert [found[name] for name in names] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("level", range(1, 7))
def test_a_tone_has_its_energy_in_the_wavelet_level_of_its_band(level):
    tone = np.sin(2 * np.pi * 0.7 * 96 / 2**level * np.arange(12 * 96) / 96)
    shares = {name: value for name, value in named_features(20e6 + 500 * tone).items() if name.endswith("share")}
    assert max(shares, key=shares.get) == f"detail{level}_share"
    assert sum(shares.values()) == pytest.approx(1)


def test_trees_tell_apart_levels_that_float32_cannot():
    classes = np.arange(200) % 2
    rows = (20e6 + 0.2 * classes + np.random.default_rng(0).normal(0, 0.01, 200))[:, None]
    votes = fit_trees(rows, classes, np.ones(200)).votes(np.array([[20e6], [20e6 + 0.2]]), 2)
    assert votes.tolist() == [[1, 0], [0, 1]]


def test_model_read_back_from_json_names_later_stretches(wearer, fit):
    signals, _, later = wearer
    model = ActivityModel.from_data(json.loads(json.dumps(fit.model.to_data(), allow_nan=False)))
    right = [answer == one.activity for one in later for answer in answers(signals, model, one.start_s, one.end_s)]
    assert len(right) == 30 and sum(right) >= 27
    assert set(fit.confusion) == set(CLASSES) and fit.held_out_error < 0.1


def test_labels_that_mean_nothing_give_a_high_error_and_no_model():
    """Each stretch is easy to recognise, so testing on windows of a trained stretch would find no error."""
    rng = np.random.default_rng(0)
    stretches = [
        Stretch(CLASSES[n % 2], 100 * n, 100 * n + 60, rng.uniform(1, 2, (4, 13)) + rng.normal(0, 0.001, (20, 4, 13)))
        for n in range(10)
    ]
    fit = fit_activity(stretches)
    assert fit.held_out_error > 0.3 and fit.model is None


def test_one_bout_labelled_in_pieces_cannot_be_held_out_from_itself(wearer):
    first_round = wearer[1][:5]
    halves = [
        replace(one, start_s=one.start_s + shift_s, end_s=one.start_s + shift_s + 30)
        for one in first_round
        for shift_s in (0, 30)
    ]
    for stretches in ([], first_round, halves):
        with pytest.raises(Refusal, match="too few stretches"):
            fit_activity(stretches)


def test_activity_labelled_once_is_left_out_and_never_called_rest(wearer):
    signals, stretches, later = wearer
    jog = next(one for one in stretches if one.activity == "jogging")
    fit = fit_activity([jog, *(one for one in stretches if one.activity in ("sitting", "standing"))])
    assert fit.left_out == ["jogging"] and set(fit.confusion) == {"sitting", "standing"}
    jog = next(one for one in later if one.activity == "jogging")
    assert set(answers(signals, fit.model, jog.start_s, jog.end_s)) == {"unknown"}


def test_answer_is_unknown_with_no_model_a_gap_or_the_shirt_off(wearer, fit):
    assert answers(wearer[0], None, 0, 30) == ["unknown"] * 3
    script = [Episode("dropout", 12, 15, channels=["coil2"]), Episode("lead_off", 20), Episode("dropout", 40, 50)]
    windows = classify_coils(simulate("main-shirt", 60, seed=1, episodes=script).signals, fit.model, 10, 70)
    assert [(w.time_s, w.activity) for w in windows] == [(end_s, "unknown") for end_s in (20, 30, 40, 60)]


def test_stretch_that_cannot_be_learnt_is_refused_with_the_cause(wearer):
    for signals, arguments, cause in (
        (wearer[0], ("lying", 0, 60), "use one of standing"),
        (wearer[0], ("sitting", 0, 20), "30 s or more"),
        (wearer[0], ("sitting", 9000, 9060), "too little"),
        (wearer[0][:3], ("sitting", 0, 60), "coil4"),
    ):
        with pytest.raises(Refusal, match=cause):
            measure_stretch(signals, *arguments)


def test_a_chair_is_no_shirt():
    assert is_shirt({f"coil{number}": "mi" for number in (1, 2, 3, 4)})
    assert not is_shirt({f"coil{number}": "mi" for number in (1, 2, 3)})
