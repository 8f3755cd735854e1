"""Beats and breaths, as the API gives them."""

import csv
import io

import numpy as np
import pytest

from tests.system.database import execute, session
from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds
from tests.system.test_cycle_store import ORIGIN_S, piece, write
from tests.system.test_exports import unzip
from tests.system.test_shirt import Wearer
from tests.system.test_uploads import csv_of, upload
from vitalward.signals import SignalKind
from vitalward.simulator import simulate

pytestmark = pytest.mark.on("embedded")

CONDITIONS = "SELECT id FROM conditions WHERE patient_id = $1 AND kind = 'asystole' ORDER BY id"


def listed(home, cycle="beat", **query):
    return home.stack.items(f"/v1/patients/{home.patient_id}/cycles", cycle=cycle, **query)


def times_s(items, start_s):
    return np.array([seconds(item["time"]) - start_s for item in items])


def complete(home, cycle="beat", **query):
    def page():
        answer = home.stack.api.get(f"/v1/patients/{home.patient_id}/cycles", params={"cycle": cycle, **query}).json()
        return not answer["pending"] and answer

    return eventually(page)["items"]


def test_late_data_fills_its_gap_and_the_newest_beats_come_when_they_are_asked_for(stack, home):
    start_s = even_now() - 150
    chunks = home.chunks(start_s, ecg((148, 60)), length_s=2)
    home.stream(chunks[:20] + chunks[28:])
    complete(home)
    home.stream(chunks[20:28])

    found = complete(home, **{"from": iso(start_s + 1)})
    assert times_s(found, start_s) == pytest.approx(np.arange(1.7, 148), abs=0.02)
    assert {item["source"] for item in found} == {"ecg"} and min(item["quality"] for item in found) >= 0.8


def test_marks_of_the_newest_seconds_are_waited_for(stack, home):
    start_s = even_now() - 22
    home.stream(home.chunks(start_s, ecg((20, 60)), length_s=2))
    marks = stack.items(f"/v1/patients/{home.patient_id}/beats", **{"from": iso(start_s + 5), "to": iso(start_s + 60)})
    assert times_s(marks, start_s) == pytest.approx(np.arange(5.7, 20), abs=0.02)


def test_beats_before_a_break_in_the_stream_are_kept(stack, home):
    start_s = even_now() - 24
    home.stream(home.chunks(start_s, ecg((12, 60)), length_s=12))
    home.analysed_until(start_s + 12)
    home.clock_error_s = 3600
    home.stream(home.chunks(start_s + 20, ecg((4, 60)), length_s=4))

    def exported():  # which asks for no search
        query = {"cycle": "beat", "to": iso(start_s + 12)}
        answer = stack.api.get(f"/v1/patients/{home.patient_id}/cycles.csv", params=query)
        return len(rows := list(csv.DictReader(io.StringIO(answer.text)))) > 11 and rows

    assert times_s(eventually(exported), start_s) == pytest.approx(np.arange(0.7, 12), abs=0.02)


def test_shirt_gives_beats_and_breaths(stack):
    shirt = simulate("main-shirt", 150, seed=1)
    wearer = Wearer(stack, shirt, ORIGIN_S)
    wearer.wear(0, 150, length_s=50)
    for cycle, true_s in (("beat", shirt.truth.beat_times_s), ("breath", shirt.truth.breath_times_s)):
        found_s = times_s(complete(wearer, cycle, **{"from": iso(ORIGIN_S + 60), "to": iso(ORIGIN_S + 140)}), ORIGIN_S)
        true_s = true_s[(true_s >= 60) & (true_s < 140)]
        assert len(found_s) == pytest.approx(len(true_s), abs=1)
        assert np.median(np.diff(found_s)) == pytest.approx(np.median(np.diff(true_s)), rel=0.05)


def test_upload_has_beats_across_its_slices_until_it_is_deleted(stack):
    home = Home(stack)
    done = upload(home, ("night.csv", csv_of(ecg((1840, 60), rate_hz=100))), rate_hz=100, start=iso(ORIGIN_S + 2))
    assert times_s(listed(home), ORIGIN_S + 2) == pytest.approx(np.arange(0.7, 1840), abs=0.02)
    stack.api.delete(f"/v1/uploads/{done['id']}").raise_for_status()
    eventually(lambda: stack.api.get(f"/v1/uploads/{done['id']}").status_code == 404)
    assert listed(home, all_sources=True) == []


def test_samples_of_an_earlier_release_get_their_beats_and_nothing_else(stack, home):
    for start_s in (ORIGIN_S, ORIGIN_S + 86_400):
        home.stream(home.chunks(start_s, ecg((40, 60), (10, 0), (20, 60)), length_s=35))
    found, path = complete(home), f"/v1/patients/{home.patient_id}/cycles"
    eventually(lambda: len(home.alerts(kind="asystole")) == 2)
    before = (home.vitals(include_missing=True), execute(stack, CONDITIONS, home.patient_id))

    with session(stack) as run:
        run("SELECT pg_advisory_lock(hashtextextended('batch ' || $1, 0))", home.patient_id)
        run("DELETE FROM cycles WHERE patient_id = $1", home.patient_id)
        run("DELETE FROM cycle_searches WHERE patient_id = $1", home.patient_id)
        run("INSERT INTO cycle_searches VALUES ($1, $2)", home.patient_id, ORIGIN_S + 86_471)
        assert stack.api.get(f"{path}?cycle=beat").json() == {"items": [], "next": None, "pending": True}
        assert stack.api.get(f"{path}.csv?cycle=beat").status_code == 409

    assert len(found) == 120 and times_s(complete(home), ORIGIN_S) == pytest.approx(times_s(found, ORIGIN_S), abs=1e-3)
    assert (home.vitals(include_missing=True), execute(stack, CONDITIONS, home.patient_id)) == before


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
