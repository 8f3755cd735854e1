"""A clinician's edits, on made-up nights."""

from dataclasses import replace

import numpy as np
import pytest

from tests.library.sleep.test_night_sensors import TIMES_S, dips, flow
from vitalward.breathing.results import BreathingEventKind
from vitalward.sleep.edits import Edit, Event, OtherEventKind, events_of
from vitalward.sleep.night import score_night

HOURS = 2.5


@pytest.fixture(scope="module")
def signals():
    """An apnea every two minutes, and a dip of 6 points after each."""
    return [flow(np.where((TIMES_S - 60) % 120 < 20, 0.02, 1)), dips(120, 95, 6)]


def of_kind(score, kind):
    return [event for event in events_of(score) if event.kind is kind]


def test_an_edit_that_touches_nothing_changes_nothing(signals):
    automatic = score_night(signals)
    idle = Edit(remove=Event(BreathingEventKind.HYPOPNEA, 10, 20))
    assert score_night(signals, edits=[idle]) == automatic


def test_index_counts_and_burden_follow_removed_changed_and_added_events(signals):
    automatic = score_night(signals)
    apneas = of_kind(automatic, BreathingEventKind.APNEA)
    assert len(apneas) == 75
    edits = [Edit(remove=apnea) for apnea in apneas[:25]]
    edits.append(Edit(apneas[30], replace(apneas[30], kind=BreathingEventKind.HYPOPNEA)))
    edits.append(Edit(add=Event(BreathingEventKind.HYPOPNEA, 10, 25)))  # no desaturation follows this one
    summary = score_night(signals, edits=edits).summary
    assert (summary.event_counts["apnea"], summary.event_counts["hypopnea"]) == (49, 2)
    assert [summary.apnea_index_estimate, summary.apnea_index_4_percent] == pytest.approx([51 / HOURS, 20], abs=0.2)
    assert summary.hypoxic_burden == pytest.approx(automatic.summary.hypoxic_burden * 2 / 3, rel=0.03)


def test_added_desaturation_is_measured_and_the_apnea_pattern_can_be_cleared():
    ring = [dips(60, 40, 7, rate_hz=0.25)]
    automatic = score_night(ring)
    first = of_kind(automatic, OtherEventKind.DESATURATION)[0]
    again = score_night(ring, edits=[Edit(first, replace(first, start_s=first.start_s - 5))])
    assert [dip.drop for dip in again.desaturations] == [dip.drop for dip in automatic.desaturations]
    cleared = score_night(ring, edits=[Edit(remove=run) for run in of_kind(automatic, OtherEventKind.APNEA_PATTERN)])
    assert automatic.summary.apnea_index_estimate > 70 and cleared.summary.apnea_index_estimate == 0
