import numpy as np
import pytest

from tests.library.sleep.test_night import strap
from vitalward import Signal
from vitalward.simulator import Episode, simulate, simulate_night
from vitalward.sleep.night import score_night
from vitalward.sleep.report import render_report

DURATION_S = 80 * 60


@pytest.fixture(scope="module")
def heart():
    return strap(simulate_night("heart-rate-strap", DURATION_S, seed=1).truth.beat_times_s)


def bed(*episodes):
    channels = simulate("bed-sensor", DURATION_S, episodes=episodes).signals
    return [Signal(channel.name, "mi", 25, channel.samples.reshape(-1, 20).mean(axis=1)) for channel in channels]


def test_time_in_bed_leaves_out_the_empty_bed_which_holds_no_apnea_and_no_sleep(heart):
    absences = [Episode("bed_exit", 0, 300), Episode("bed_exit", 2400, 2520), Episode("bed_exit", 4620)]
    score = score_night([heart, *bed(*absences, Episode("turn_over", 1500, 1504), Episode("apnea", 3000, 3025))])
    summary = score.summary
    assert (summary.time_in_bed_min, summary.out_of_bed_min) == pytest.approx((70, 2), abs=0.3)
    assert (summary.bed_exits, summary.position_changes) == (1, 1)
    assert [round(event.start_s, -1) for event in score.events] == [3000]
    assert set(score.stages[80:84]) == {"wake"}
    assert sum(summary.stage_minutes.values()) == 72
    assert summary.readable_percent > 95
    assert "Times out of bed" in render_report(score, title="Bed", start=None)


def test_night_spent_elsewhere_is_scored_from_what_was_worn_or_says_that_the_bed_was_empty(heart):
    empty = bed(Episode("bed_exit", 0))
    alone = score_night(empty).summary
    assert (alone.reason, alone.time_in_bed_min) == ("bed_empty", 0)
    assert score_night([heart, *empty]).stages == score_night([heart]).stages


def test_a_few_steps_are_wake(heart):
    stages = np.array(score_night([heart]).stages)
    epoch = int(np.flatnonzero(stages == "deep")[5])
    steps = simulate("accelerometer", DURATION_S, episodes=[Episode("slow_walking", epoch * 30, epoch * 30 + 10)])
    assert np.flatnonzero(np.array(score_night([heart, *steps.signals]).stages) != stages).tolist() == [epoch]
