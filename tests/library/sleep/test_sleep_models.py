"""The floors on real nights are below the cross-validated figures, which `python -m validation` measures.

The shipped models were fitted to these nights, so the floors show that models and features still belong together.
"""

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from validation import sleep_data
from vitalward import score_apnea_minutes, stage_sleep
from vitalward.sleep.tachogram import make_tachogram


def beats_at(rate_bpm_at, duration_s):
    times_s = np.arange(0, duration_s, 0.05)
    phase = np.cumsum(rate_bpm_at(times_s)) / 60 * 0.05
    return np.interp(np.arange(1, int(phase[-1])), phase, times_s)


def calm(times_s):
    return 60 + 2 * np.sin(2 * np.pi * times_s / 4.3) + np.sin(2 * np.pi * times_s / 700)


def cycling(times_s):
    """Slowing for 35 s without sinus arrhythmia, then racing, with gasps."""
    cycle_s = times_s % 55
    gasps = 4 * (cycle_s > 37) * np.sin(2 * np.pi * times_s / 3.5)
    return np.interp(cycle_s, [0, 35, 41, 55], [60, 54, 76, 60]) + gasps


def kappa(truth, found):
    chance = sum(np.mean(truth == label) * np.mean(found == label) for label in set(truth))
    return (np.mean(truth == found) - chance) / (1 - chance)


@pytest.mark.parametrize(("load", "floor"), [(sleep_data.apnea_ecg, 0.87), (sleep_data.hugcdn, 0.84)])
def test_apnea_minutes_agree_with_the_labels(data_dir, load, floor):
    right = []
    for night in load(data_dir, every=4):
        pairs = zip(score_apnea_minutes(night.beats_s), night.labels, strict=False)
        right += [probability >= 0.5 if label else probability < 0.5 for probability, label in pairs]
    assert np.mean(right) > floor


@pytest.mark.parametrize(("clinic", "every"), [(sleep_data.slpdb, 2), (sleep_data.cgmh, 20)])
def test_stages_agree_with_polysomnography(data_dir, clinic, every):
    pairs = [
        (("wake", "light", "deep", "rem")[label], stage)
        for night in clinic(data_dir, every)
        for label, stage in zip(night.labels, stage_sleep(night.beats_s), strict=False)
        if label != sleep_data.UNLABELLED
    ]
    assert kappa(*np.array(pairs).T) > 0.5


@pytest.mark.parametrize("lost_share", [0, 0.05])
def test_cycles_are_found_where_they_are_even_with_beats_lost(lost_share):
    beats_s = beats_at(lambda t: np.where((t > 1200) & (t < 2400), cycling(t), calm(t)), 3600)
    probabilities = score_apnea_minutes(beats_s[np.random.default_rng(0).random(len(beats_s)) >= lost_share])
    assert len(probabilities) == 60
    assert probabilities[22:38].min() > 0.5 > max(probabilities[:17].max(), probabilities[43:].max())


def test_a_gap_is_unscored_and_the_rest_is_scored():
    beats_s = beats_at(calm, 3600)
    beats_s = beats_s[(beats_s < 1200) | (beats_s > 1800)]
    assert np.flatnonzero(np.isnan(score_apnea_minutes(beats_s))).tolist() == list(range(20, 30))
    assert [epoch for epoch, stage in enumerate(stage_sleep(beats_s)) if stage == "unscored"] == list(range(40, 60))


def test_random_beats_get_no_score():
    beats_s = np.cumsum(0.25 + np.random.default_rng(0).exponential(0.5, 6000))
    assert np.isnan(score_apnea_minutes(beats_s)).all()
    assert set(stage_sleep(beats_s)) == {"unscored"}


@pytest.mark.parametrize("duration_s", [600, 3600])
@pytest.mark.parametrize(("jitter_s", "resolution_s"), [(0, 1e-6), (0, 0.01), (0.005, 0.001)])
def test_a_pacemaker_shows_neither_sleep_nor_apnea(duration_s, jitter_s, resolution_s):
    beats_s = np.arange(0.1, duration_s - 0.1, 60 / 70)
    beats_s += np.random.default_rng(0).normal(0, jitter_s, len(beats_s))
    beats_s = np.round(beats_s / resolution_s) * resolution_s
    assert set(stage_sleep(beats_s)) == {"unscored"}
    assert np.isnan(score_apnea_minutes(beats_s)).all()


def test_only_the_paced_part_of_a_night_is_unscored():
    beats_s = beats_at(lambda t: np.where((t > 1200) & (t < 2400), 55, calm(t)), 3600)
    unscored = np.array(stage_sleep(beats_s)) == "unscored"
    for minutes in (unscored[::2], np.isnan(score_apnea_minutes(beats_s))):
        assert minutes[21:39].all() and not minutes[:18].any() and not minutes[42:].any()


def test_a_real_pacemaker_is_unscored(data_dir):
    marks = wfdb.rdann(str(data_dir / "mitdb" / "102"), "atr")
    beats_s = marks.sample[np.isin(marks.symbol, list("/fNV"))] / 360
    assert np.mean(np.array(stage_sleep(beats_s)) == "unscored") > 0.8


def test_no_real_sinus_rhythm_passes_for_a_pacemaker(data_dir):
    for night in sleep_data.slpdb(data_dir, every=2) + sleep_data.hugcdn(data_dir, every=4):
        assert not make_tachogram(night.beats_s, night.beats_s[-1]).fixed.any(), night.name


@pytest.mark.parametrize(
    ("beats", "cause"),
    [
        (np.random.default_rng(0).normal(0.9, 0.05, 5000), "intervals"),
        (np.random.default_rng(0).normal(900, 50, 500), "intervals"),
        (1.7e9 + np.arange(100), "seconds from the recording's start"),
        (np.ones((3, 3)), "shape"),
    ],
)
def test_what_is_not_beat_times_is_refused(beats, cause):
    for function in (score_apnea_minutes, stage_sleep):
        with pytest.raises(ValueError, match=cause):
            function(beats)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([0.01, 0.4, 1.0, 2.3, 40.0]), st.sampled_from([1, 9, 400])), max_size=4))
def test_any_beats_give_one_result_for_each_minute_and_epoch(runs):
    beats_s = np.cumsum([interval_s for interval_s, count in runs for _ in range(count)])
    end_s = beats_s[-1] if runs else 0
    probabilities = score_apnea_minutes(beats_s)
    assert (len(probabilities), len(stage_sleep(beats_s))) == (np.ceil(end_s / 60), np.ceil(end_s / 30))
    assert not np.any((probabilities < 0) | (probabilities > 1))
