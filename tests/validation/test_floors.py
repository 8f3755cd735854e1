"""`make validate` can say no. These need none of the peers, and read a small part of the recordings."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from validation import alarms, breathing_events, floors, heart_beats, last_run, report
from validation.__main__ import PARTS, main
from validation.breathing_data import read_santa_fe
from validation.figures import Unit, at_least, at_most, error_and_time
from vitalward import detect_beats
from vitalward.breathing.results import BreathingEvent, BreathingEventKind
from vitalward.vocabulary import Alarm, AlarmKind


@pytest.fixture
def validate(data_dir, tmp_path, monkeypatch):
    """The command on the beats of one person, with floors and a page of its own."""
    (tmp_path / "mitdb").mkdir()
    for path in (data_dir / "mitdb").glob("109.*"):
        (tmp_path / "mitdb" / path.name).symlink_to(path)
    (tmp_path / "nstdb").symlink_to(data_dir / "nstdb")
    (tmp_path / "floors.json").write_text("{}")
    (tmp_path / "accuracy.md").write_text(report.PAGE.read_text())
    monkeypatch.setattr(floors, "FILE", tmp_path / "floors.json")
    monkeypatch.setattr(report, "PAGE", tmp_path / "accuracy.md")
    monkeypatch.setattr(last_run, "FOLDER", tmp_path / "last_run")
    monkeypatch.setattr(heart_beats, "PEERS", {"a peer": lambda ecg, rate_hz: np.arange(0, 1800, 0.8)})
    monkeypatch.setattr(heart_beats, "SLOW_PEERS", {})
    return lambda *options: main(["heart_beats", "--data", str(tmp_path), *options])


def test_a_detector_that_misses_one_beat_in_200_fails_and_cannot_lower_its_floors(validate, monkeypatch, capsys):
    assert validate("--record") == 0
    recorded = floors.FILE.read_text()
    assert validate() == 0
    assert "Failed: none" in capsys.readouterr().out

    monkeypatch.setattr(heart_beats, "detect_beats", lambda *ecg: np.delete(detect_beats(*ecg), slice(0, None, 200)))
    assert validate() == 1
    assert re.search(r"All records is 99\.\d\d %, worse than its floor of 99\.\d\d %", capsys.readouterr().out)
    assert validate("--record", "--last-run") == 1
    assert floors.FILE.read_text() == recorded


def test_a_goal_not_met_is_listed_and_written_down_and_does_not_fail(validate, capsys):
    last_run.save("heart_beats", [at_least(99, Unit.PERCENT, "Hard", 90), at_most(1, Unit.COUNT, "Easy", 0, "of 7")])
    assert validate("--record", "--last-run") == 0
    assert "Goals not yet met: 1\n  heart_beats: Hard is 90.0 %, for a goal of ≥ 99.0 %" in capsys.readouterr().out
    rows = "| Hard | 90.0 % | 89.7 % | ≥ 99.0 % | **no** |  |\n| Easy | 0 | 0 | ≤ 1 | yes | of 7 |\n\n"
    assert rows + report.END_MARK in report.PAGE.read_text()


def test_a_figure_without_a_floor_and_a_floor_without_a_figure_both_fail():
    new, gone = floors.failures([at_least(90, Unit.PERCENT, "New", 95)], {"Gone": 80})
    assert "has no floor" in new
    assert "was not measured" in gone


@pytest.mark.parametrize("unit", Unit)
@pytest.mark.parametrize("value", [0, 0.004, 1 / 3, 7, 99.996])
def test_a_figure_holds_the_floor_made_from_it_and_a_far_worse_one_does_not(unit, value):
    far = 2 * value + 10
    for figure, worse in ((at_least(0, unit, "", value), value - far), (at_most(0, unit, "", value), value + far)):
        assert figure.reaches(figure.less_noise())
        assert not replace(figure, value=worse).reaches(figure.less_noise())


def test_a_detector_that_gives_no_value_meets_neither_goal():
    error, time = error_and_time("Silent", np.full(100, np.nan), Unit.BPM, (1, 50))
    assert not error.reaches(error.goal)
    assert not time.reaches(time.goal)


def test_one_event_as_long_as_the_night_finds_no_apnea(data_dir, monkeypatch):
    night, shipped = read_santa_fe(data_dir), floors.read("breathing_events")
    assert all(figure.reaches(shipped[figure.name]) for figure in breathing_events.found_in("`santa-fe-b`", [night]))

    event = BreathingEvent(BreathingEventKind.CENTRAL_APNEA, 0, night.signal.end_s)
    monkeypatch.setattr(breathing_events, "detect_breathing_events", lambda signals: [event])
    found = [figure for figure in breathing_events.found_in("`santa-fe-b`", [night]) if figure.more_is_better]
    assert {figure.value for figure in found} == {0}


@pytest.mark.parametrize("raised", [[], [Alarm(AlarmKind.APNEA, 0, 0)]], ids=["no alarm", "one that never ends"])
def test_few_alarms_in_a_night_of_apneas_are_not_enough(raised, monkeypatch):
    monkeypatch.setattr(alarms, "detect_alarms", lambda signals: raised)
    shipped, figures = floors.read("alarms"), list(alarms.apnea_nights(hours=1))
    assert not all(figure.reaches(figure.goal) for figure in figures)
    assert not all(figure.reaches(shipped[figure.name]) for figure in figures)


def test_the_manual_shows_every_stored_floor():
    tables = dict(re.findall(rf"<!-- table of (\w+):(.*?){report.END_MARK}", report.PAGE.read_text(), re.DOTALL))
    shown = {
        part: {cells[1]: float(cells[3].split()[0]) for cells in (re.split(r" ?\| ?", row) for row in rows[2:])}
        for part, rows in ((part, re.findall(r"^\|.*", table, re.MULTILINE)) for part, table in tables.items())
    }
    assert shown == json.loads(floors.FILE.read_text())
    assert set(shown) == set(PARTS)
