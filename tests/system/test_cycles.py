"""Beats and breaths, as the API gives them."""

import csv
import io

import numpy as np
import pytest

from tests.system.database import execute
from tests.system.harness import Home, iso, seconds
from tests.system.test_cycle_store import ORIGIN_S, piece, write
from tests.system.test_exports import unzip
from vitalward.signals import SignalKind

pytestmark = pytest.mark.on("embedded")


def listed(home, cycle="beat", **query):
    return home.stack.items(f"/v1/patients/{home.patient_id}/cycles", cycle=cycle, **query)


def times_s(items, start_s):
    return np.array([seconds(item["time"]) - start_s for item in items])


def test_pages_of_any_size_and_the_files_give_each_beat_once_in_order(stack):
    home, before_s = Home(stack), np.arange(30.5, 1, -2)  # each piece begins in the one before
    ends_s = [*range(30, 4000, 30), 90_000]
    write(stack, home.patient_id, *(piece(end_s, before_s, "=ecg") for end_s in ends_s))
    write(stack, home.patient_id, *(piece(end_s, before_s - 0.25, "ppg", SignalKind.PPG) for end_s in ends_s))
    expected_s = np.concatenate([end_s - before_s for end_s in ends_s])

    best, period = listed(home), {"from": iso(ORIGIN_S + 29.5), "to": iso(ORIGIN_S + 209.5)}
    assert times_s(best, ORIGIN_S).tolist() == expected_s.tolist()
    assert listed(home, limit=7, **period) == best[15:105]
    assert times_s(listed(home, source="ppg", limit=500), ORIGIN_S).tolist() == (expected_s + 0.25).tolist()
    assert [item["source"] for item in listed(home, all_sources=True, limit=25, **period)] == ["=ecg", "ppg"] * 90
    assert listed(home, "breath") == []

    path = f"/v1/patients/{home.patient_id}"
    rows = list(csv.DictReader(io.StringIO(stack.api.get(f"{path}/cycles.csv?cycle=beat").text)))
    assert times_s(rows, ORIGIN_S).tolist() == expected_s.tolist()
    assert {(row["source"], row["quality"]) for row in rows} == {("'=ecg", "1.0")}
    assert len(unzip(stack.api.get(f"{path}/export"))["beats.csv"].splitlines()) == 1 + 2 * len(expected_s)


def test_marks_leave_out_noise_which_the_list_gives_with_its_quality(stack):
    home, before_s = Home(stack), np.arange(29.5, 0, -1)
    write(stack, home.patient_id, piece(30, before_s), piece(60, before_s, quality=0.1))
    period = {"from": iso(ORIGIN_S), "to": iso(ORIGIN_S + 60)}
    assert [item["quality"] for item in listed(home, **period)] == [1] * 30 + [0.1] * 30
    marks = stack.items(f"/v1/patients/{home.patient_id}/beats", **period)
    assert times_s(marks, ORIGIN_S).tolist() == np.arange(0.5, 30).tolist()


def test_file_past_its_limit_and_bad_questions_are_refused(stack):
    home = Home(stack)
    execute(
        stack,
        "INSERT INTO cycles SELECT $1, 'beat', to_timestamp(30 * n), 'ecg', true, now(), 'ecg', 'ecg',"
        " decode(repeat('00', 600000), 'hex') FROM generate_series(1, 21) n",
        home.patient_id,
    )
    path = f"/v1/patients/{home.patient_id}/cycles"
    assert "the limit is 2000000 beats" in stack.api.get(f"{path}.csv?cycle=beat").json()["detail"]
    for query in ("", "cycle=step", "cycle=breath&cursor=AAAA", "cycle=breath&source=%00"):
        assert stack.api.get(f"{path}?{query}").status_code == 422
