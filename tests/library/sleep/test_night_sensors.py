"""Nights from an oximeter, and from airflow that is hard to read. All but the first test's signals are made up."""

import numpy as np
import pytest

from validation import sleep_data
from vitalward import Signal, score_apnea_minutes
from vitalward.sleep.night import score_night
from vitalward.sleep.night_oxygen import desaturated_area
from vitalward.sleep.report import render_report

LENGTH_S = 9000
TIMES_S = np.arange(10 * LENGTH_S) / 10
NOISE = np.random.default_rng(0).normal(0, 0.01, len(TIMES_S))


def flow(depths, rate_hz=0.25):
    return Signal("flow", "airflow", 10, depths * np.sin(2 * np.pi * np.cumsum(rate_hz + 0 * TIMES_S) / 10) + NOISE)


def dips(cycle_s, lowest_s, drop, rate_hz=1):
    """Triangles 30 s wide."""
    away_s = np.abs((np.arange(0, LENGTH_S, 1 / rate_hz) - lowest_s + cycle_s / 2) % cycle_s - cycle_s / 2)
    return Signal("spo2", "spo2", rate_hz, np.round(97 - drop * np.maximum(1 - away_s / 15, 0)))


@pytest.mark.parametrize(("every", "with_beats"), [(1, True), (1, False), (4, False)])
def test_oxygen_finds_the_labelled_minutes_of_real_nights(data_dir, every, with_beats):
    right = []
    for night in sleep_data.hugcdn(data_dir, every=10):
        spo2 = Signal("spo2", "spo2", 1 / every, sleep_data.hugcdn_spo2(data_dir, night)[::every])
        found = score_apnea_minutes(night.beats_s if with_beats else [], spo2)
        right += [(chance >= 0.5) == label for chance, label in zip(found, night.labels, strict=False)]
    assert len(right) > 1500 and np.mean(right) > 0.88


def test_spo2_must_be_a_signal():
    with pytest.raises(TypeError, match="must be a Signal"):
        score_apnea_minutes([], np.full(600, 97.0))


def test_ring_alone_gives_an_index_with_its_interval_and_the_heart_rate():
    pulse = Signal("pulse", "heart_rate", 0.25, np.resize([60, 64, 0, 255], LENGTH_S // 4))
    score = score_night([dips(60, 40, 7, rate_hz=0.25), pulse])
    summary = score.summary
    assert (summary.apnea_index_basis, summary.apnea_severity_estimate) == ("oxygen", "severe")
    assert summary.apnea_index_low < 60 < summary.apnea_index_high
    assert summary.heart_rate_mean_bpm == pytest.approx(62, abs=0.1)
    report = render_report(score, title="Ring", start=None)
    assert f"likely {summary.apnea_index_low} to {summary.apnea_index_high} /h" in report and "oxygen alone" in report
    assert score_night([dips(60, 40, 0, rate_hz=0.25)]).summary.apnea_index_estimate == 0


@pytest.mark.parametrize("with_oxygen", [False, True])
def test_uneven_gasps_between_unbroken_apneas_are_scored(with_oxygen):
    rng = np.random.default_rng(0)
    depths, rates_hz = (rng.uniform(*bounds, LENGTH_S // 3).repeat(30) for bounds in ((0.4, 1), (0.2, 0.55)))
    signals = [flow(depths * (TIMES_S % 45 < 15), rates_hz), *[dips(45, 15, 9)] * with_oxygen]
    summary = score_night(signals).summary
    assert (summary.apnea_index_basis, summary.apnea_index_estimate) == ("breathing", pytest.approx(80, abs=3))
    assert summary.cheyne_stokes_percent == 0


@pytest.mark.parametrize(("drop", "strict"), [(3, 0), (5, 30)])
def test_hypopneas_count_by_the_4_percent_rule_only_with_such_a_dip(drop, strict):
    summary = score_night([flow(np.where(TIMES_S % 120 // 20 == 2, 0.5, 1)), dips(120, 75, drop)]).summary
    assert (summary.apnea_index_estimate, summary.apnea_index_4_percent) == pytest.approx((30, strict), abs=1)
    assert summary.hypoxic_burden == pytest.approx(30 * drop * 15 / 60, rel=0.1)


def test_hypoxic_burden_leaves_out_dips_that_follow_no_event_and_counts_none_twice():
    spo2, ends_s = dips(300, 150, 8).samples, np.arange(135, LENGTH_S, 600)
    assert desaturated_area(spo2, ends_s) == pytest.approx(len(ends_s) * 8 * 15 / 60, rel=0.05)
    assert desaturated_area(spo2, ends_s.repeat(2)) == desaturated_area(spo2, ends_s)


def test_cheyne_stokes_breathing_is_named_with_its_share_unless_the_apneas_are_obstructive():
    depths = np.where(TIMES_S < LENGTH_S / 2, np.maximum(np.sin(np.pi * (TIMES_S % 70) / 45), 0), 0.7)
    air = flow(depths)
    for effort, share in ((air, 50), (flow(1.0), 0)):
        summary = score_night([air, Signal("belt", "effort", 10, effort.samples)]).summary
        assert summary.cheyne_stokes_percent == pytest.approx(share, abs=3)
