import random
from dataclasses import asdict

import edfio
import numpy as np
import pytest

from tests.system.database import execute, session
from tests.system.harness import Home, ecg, eventually, iso, seconds
from vitalward import Signal
from vitalward.simulator import simulate_night
from vitalward.sleep.night import score_night

pytestmark = pytest.mark.on("mosquitto")

HOUR = 3600


def test_simulated_night_from_a_gateway_is_scored_by_itself(stack):
    home, start_s = Home(stack, "textile-belts", time_zone="America/New_York"), seconds("2026-03-03T00:30-05:00")
    home.run_gateway("simulate", "--night", "--apneas-per-hour", 25, "--seconds", 2 * HOUR, "--start", iso(start_s))

    (night,) = eventually(lambda: [n for n in home.nights() if n["time_in_bed_min"] == 120], within_s=150)
    assert (night["date"], night["scorable"], night["bounds_from"]) == ("2026-03-02", True, "recording")
    assert sum(night["stage_minutes"].values()) == 120 and night["time_asleep_min"] > 60
    assert night["apnea_index_estimate"] == pytest.approx(25, abs=8)
    detail = stack.api.get(f"/v1/nights/{night['id']}").json()
    assert len(detail["stages"]) == 240 and len(detail["events"]) > 20
    notes = edfio.read_edf(stack.api.get(f"/v1/patients/{home.patient_id}/waveforms.edf").content).annotations
    for stage, text in (("wake", "W"), ("light", "N1/N2"), ("deep", "N3"), ("rem", "R")):
        seconds_of = [note.duration for note in notes if note.text == f"Sleep stage {text}"]
        assert sum(seconds_of) == pytest.approx(60 * night["stage_minutes"][stage], abs=1)
    assert eventually(lambda: home.events("night.scored"))[-1]["id"] == night["id"]
    eventually(lambda: len(home.vitals(include_missing=True, limit=10_000)) == HOUR, within_s=150)
    # Some fifty apneas are not fifty pages, although the night is analysed in slices.
    eventually(lambda: home.alerts(kind="apnea") and not home.alerts(state="open"))
    assert len(home.alerts(kind="apnea")) <= 8


@pytest.mark.on("embedded")
def test_shuffled_pieces_across_a_change_of_clocks_give_one_night_as_offline(stack):
    home = Home(stack, time_zone="Europe/Berlin", name="<b>Ada</b>").connect()
    start_s = seconds("2026-03-29T00:30+01:00")  # at 02:00 the clocks go to 03:00
    wave = simulate_night("textile-belts", 3 * HOUR, seed=2).signals[0].samples
    chunks = home.chunks(start_s, wave, length_s=300, rate_hz=125)
    del chunks[20]
    wave[20 * 300 * 125 : 21 * 300 * 125] = float("nan")
    first, middle, last = chunks[:12], chunks[12:24], chunks[24:]

    home.stream(random.Random(0).sample(first + last, len(first + last)))
    (partial,) = eventually(home.nights, within_s=150)
    home.stream(middle[::-1] + home.chunks(start_s, wave[: 600 * 125], length_s=60, rate_hz=125))
    offline = score_night([Signal("ecg", "ecg", 125, wave)])
    expected = asdict(offline.summary)
    (night,) = eventually(lambda: [n for n in home.nights() if expected.items() <= n.items()], within_s=150)

    assert len(home.nights()) == 1 and night["id"] == partial["id"] and night["revision"] > partial["revision"]
    assert (night["date"], night["scorable"], night["time_in_bed_min"]) == ("2026-03-28", True, 180)
    assert stack.api.get(f"/v1/nights/{night['id']}").json()["stages"] == offline.stages
    report = stack.api.get(f"/v1/nights/{night['id']}/report").text
    assert "&lt;b&gt;Ada" in report and "<b>Ada" not in report and "04:30" in report

    bounds = {"start": iso(start_s + 600), "end": iso(start_s + 2.5 * HOUR)}
    assert stack.api.put(f"/v1/nights/{night['id']}/bounds", json=bounds).status_code == 202
    (corrected,) = eventually(lambda: [n for n in home.nights() if n["bounds_from"] == "clinician"])
    assert (corrected["id"], corrected["time_in_bed_min"]) == (night["id"], 140)
    stack.api.delete(f"/v1/nights/{night['id']}/bounds")
    eventually(lambda: [n for n in home.nights() if expected.items() <= n.items()])


def strap_chunks(home, start_s, hours, rate_bpm_at):
    """A chest strap's intervals, ten minutes to a chunk, with a sinus arrhythmia and a slow wander."""
    times_s = np.arange(0, hours * HOUR, 0.25)
    rates_bpm = rate_bpm_at(start_s + times_s) + 2 * np.sin(times_s * 1.5) + 2 * np.sin(times_s / 70)
    phase = np.cumsum(rates_bpm) / 60 * 0.25
    beats_s = np.interp(np.arange(1, int(phase[-1])), phase, times_s).round(3)
    parts = np.split(np.diff(beats_s), np.searchsorted(beats_s[1:], np.arange(600, hours * HOUR, 600)))
    return [
        home.chunk(start_s + 600 * number, part.round(3), rate_hz=len(part) / 600, channel="rr")
        for number, part in enumerate(parts)
    ]


@pytest.mark.on("embedded")
def test_night_is_found_by_the_heart_rate_in_a_sensor_worn_by_day_too(stack):
    home = Home(stack, "custom", {"rr": "rr_interval"}, time_zone="Asia/Tokyo").connect()
    bed_s, walk_s, up_s = (seconds(f"2026-02-{at}+09:00") for at in ("10T23:40", "11T03:00", "11T06:20"))

    def rate_bpm_at(times_s):
        return np.interp(
            times_s,
            [bed_s - 60, bed_s, walk_s - 60, walk_s, walk_s + 480, walk_s + 540, up_s, up_s + 60],
            [78, 56, 56, 90, 90, 56, 56, 78],
        )

    home.stream(strap_chunks(home, seconds("2026-02-10T19:00+09:00"), 14, rate_bpm_at))

    # Until all 14 hours are stored, a part of them may be scored as a night of its own.
    (night,) = eventually(lambda: [n for n in home.nights() if n["bounds_from"] == "heart_rate"], within_s=150)
    assert (night["date"], night["scorable"], len(home.nights())) == ("2026-02-10", True, 1)
    assert [seconds(night["start"]), seconds(night["end"])] == pytest.approx([bed_s, up_s], abs=300)
    assert night["time_in_bed_min"] == pytest.approx(400, abs=10)
    assert night["heart_rate_mean_bpm"] == pytest.approx(57, abs=1)
    eventually(lambda: [event for event in home.events("night.scored") if event["bounds_from"] == "heart_rate"])


def test_twenty_minutes_are_not_scorable_and_say_why(home):
    home.stream(home.chunks(seconds("2026-03-01T23:00Z"), ecg((1200, 70)), length_s=120))
    (night,) = eventually(home.nights)
    assert (night["scorable"], night["reason"], night["apnea_index_estimate"]) == (False, "too_short", None)


@pytest.mark.on("embedded")
def test_sleep_by_day_is_taken_back_when_the_sensor_stays_on_into_the_night(stack):
    home, start_s = Home(stack, "pulse-oximeter").connect(), seconds("2026-02-10T08:30Z")

    def wear(half_hours):
        home.stream([home.chunk(start_s + half * 1800, [97] * 30, channel="spo2", rate_hz=1) for half in half_hours])

    wear(range(11))
    assert eventually(home.nights)[0]["daytime"]
    wear(range(11, 29))
    eventually(lambda: not home.nights())


def test_night_is_put_back_in_line_before_it_is_scored_so_that_it_cannot_hold_up_the_others(stack, home):
    request = "SELECT tried_since, due_at > now() AND waiting_since > now() - interval '5 min' FROM night_requests"
    own = (f"{request} WHERE patient_id = $1", home.patient_id)
    same_night = (
        'INSERT INTO nights (patient_id, date, daytime, revision, start, "end", bounds_from, summary, score, scored_at)'
        " VALUES ($1, '2026-02-01', false, 1, now(), now(), '', '{}', '{}', now())"
    )
    with session(stack) as run:
        run("BEGIN")
        run(same_night, home.patient_id)  # scoring stops there
        home.stream(home.chunks(seconds("2026-02-01T23:00Z"), ecg((620, 70)), length_s=310))
        (row,) = eventually(lambda: [row for row in execute(stack, *own) if row["tried_since"]])
        assert row[1]  # as another worker, or this one started afresh, would see it
        run("ROLLBACK")
    eventually(lambda: home.nights() and not execute(stack, *own))
