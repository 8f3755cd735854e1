import json
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from pydantic import TypeAdapter

from vitalward import Signal
from vitalward.simulator import simulate_night
from vitalward.sleep.night import score_night
from vitalward.sleep.summary import NightScore

HOURS = 1.5
DURATION_S = int(HOURS * 3600)


@pytest.fixture(scope="module")
def night():
    return simulate_night("textile-belts", DURATION_S, seed=1, apneas_per_hour=22)


@pytest.fixture(scope="module")
def score(night):
    return score_night(night.signals)


def only(night, kind):
    return [signal for signal in night.signals if signal.kind == kind]


def strap(beats_s):
    samples = np.full(int(beats_s[-1] * 10) + 1, np.nan)
    samples[(beats_s[1:] * 10).astype(int)] = np.diff(beats_s) * 1000
    return Signal("rr", "rr_interval", 10, samples, unit="ms")


def assert_refused(score, *reasons):
    summary = score.summary
    assert not summary.scorable
    assert summary.reason in reasons
    assert summary.explanation
    assert summary.apnea_index_estimate is summary.apnea_severity_estimate is summary.stage_minutes is None
    assert set(score.stages) <= {"unscored"}
    assert set(score.apnea_minutes) <= {None}
    json.dumps(asdict(score), allow_nan=False)


def test_simulated_night_gets_its_apnea_index_and_heart_rate(night, score):
    summary = score.summary
    assert (summary.scorable, summary.apnea_index_basis, summary.apnea_severity_estimate) == (
        True,
        "breathing",
        "moderate",
    )
    assert summary.apnea_index_estimate == pytest.approx(22, abs=4)
    assert summary.heart_rate_mean_bpm == pytest.approx(len(night.truth.beat_times_s) / HOURS / 60, abs=1)
    assert sum(summary.stage_minutes.values()) == summary.time_in_bed_min == HOURS * 60
    assert summary.time_asleep_min + summary.stage_minutes["wake"] == HOURS * 60
    assert summary.sleep_latency_min == pytest.approx(night.truth.stages.index("light") / 2, abs=5)


def test_score_survives_json(score):
    stored = json.dumps(TypeAdapter(NightScore).dump_python(score, mode="json"), allow_nan=False)
    assert TypeAdapter(NightScore).validate_json(stored) == score


def test_belts_alone_give_the_same_events_and_no_stages(night, score):
    belts = score_night(only(night, "effort"))
    assert (belts.summary.scorable, belts.summary.stage_minutes) == (True, None)
    assert belts.events == score.events
    assert len(belts.events) == pytest.approx(len(night.truth.episodes), abs=2)


def test_a_strap_gives_the_stages_that_the_ecg_gives(night, score):
    from_strap = score_night([strap(np.asarray(night.truth.beat_times_s))])
    assert from_strap.summary.apnea_index_basis == "heartbeats"
    assert from_strap.summary.apnea_index_estimate == pytest.approx(22, abs=12)
    assert np.mean([one == other for one, other in zip(from_strap.stages, score.stages, strict=True)]) > 0.9


def test_late_start_and_gap_are_unscored_and_keep_the_time_axis(night):
    signals = []
    for signal in night.signals:
        samples = signal.samples.copy()
        samples[signal.index_at(1800) : signal.index_at(2400)] = np.nan
        signals.append(Signal(signal.name, signal.kind, signal.rate_hz, samples, start_s=600))
    score = score_night(signals)
    assert set(score.stages[:20] + score.stages[81:99]) == {"unscored"}
    assert set(score.heart_rate_bpm[81:99] + score.apnea_minutes[41:49]) == {None}
    assert not [event for event in score.events if 2400 < event.start_s < 3000]
    assert score.summary.time_in_bed_min == HOURS * 60
    assert score.summary.readable_percent == pytest.approx(100 * 80 / 90, abs=2)


def test_sustained_movement_is_wake(night, score):
    epoch = next(e for e in range(60, 170) if "wake" not in score.stages[e - 2 : e + 6])
    acceleration = np.random.default_rng(0).normal(1, 0.003, DURATION_S * 25)
    acceleration[epoch * 750 : (epoch + 4) * 750] += 0.3 * np.sin(np.arange(3000) / 2)
    moved = score_night([*only(night, "ecg"), Signal("z", "acceleration", 25, acceleration)])
    assert moved.stages == score.stages[:epoch] + ["wake"] * 4 + score.stages[epoch + 4 :]


def test_oxygen_is_summarised_and_a_real_80_percent_is_kept(night):
    spo2 = np.full(DURATION_S, 96.0)
    for start_s in range(100, DURATION_S, 600):
        spo2[start_s : start_s + 40] = 80
    score = score_night([*only(night, "ecg"), Signal("spo2", "spo2", 1, spo2)])
    summary = score.summary
    assert (summary.spo2_lowest_percent, summary.spo2_below_90_min, summary.desaturations_4_per_hour) == (80, 6, 6)
    assert (score.spo2_lowest_percent[3], score.spo2_highest_percent[3]) == (80, 96)


def test_twenty_minutes_are_not_scorable(night):
    assert_refused(score_night([signal.between(0, 1200) for signal in night.signals]), "too_short")


@pytest.mark.parametrize(("kind", "rate_hz"), [("ecg", 125), ("ppg", 50), ("effort", 10), ("airflow", 10), ("mi", 50)])
def test_noise_and_a_flat_line_are_not_scorable(kind, rate_hz):
    noise = np.random.default_rng(0).normal(size=DURATION_S * rate_hz)
    assert_refused(score_night([Signal("x", kind, rate_hz, noise)]), "unreadable", "irregular_rhythm")
    assert_refused(score_night([Signal("x", kind, rate_hz, 0 * noise)]), "flat_signal")


def test_fibrillation_and_pacing_are_not_scorable_but_keep_their_heart_rate():
    irregular = score_night([strap(np.cumsum(np.random.default_rng(0).uniform(0.45, 1.05, 8000)))])
    assert_refused(irregular, "irregular_rhythm")
    paced = score_night([strap(np.arange(0.05, DURATION_S, 0.8))])
    assert_refused(paced, "fixed_rhythm")
    assert irregular.summary.heart_rate_mean_bpm == pytest.approx(80, abs=2)
    assert paced.summary.heart_rate_mean_bpm == 75


@pytest.mark.parametrize(
    ("signals", "reason"),
    [
        ([], "too_short"),
        ([Signal("ecg", "ecg", 250, [])], "too_short"),
        ([Signal("ecg", "ecg", 250, [0.0])], "too_short"),
        ([Signal("ecg", "ecg", 60, np.full(60 * DURATION_S, np.nan))], "unreadable"),
        ([Signal("belt", "effort", 0.1, np.arange(600) % 2)], "unreadable"),
        ([Signal("hr", "heart_rate", 1, np.full(DURATION_S, 60))], "no_suitable_signal"),
        ([Signal("spo2", "spo2", 1, np.zeros(DURATION_S))], "flat_signal"),
        ([Signal("ecg", "ecg", 250, [0.0], start_s=1.7e9)], "too_long"),
    ],
)
def test_odd_input_gives_a_reason_and_no_exception(signals, reason):
    assert_refused(score_night(signals), reason)


def test_summary_and_report_load_without_scipy_or_numba():
    code = "import sys, vitalward.sleep.report; sys.exit(bool({'scipy', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
