"""Falls, activity and the bed, from a gateway to REST and the webhook."""

import json

import numpy as np
import pytest

from tests.library.motion.test_falls import trial
from tests.system.database import execute
from tests.system.harness import Home, even_now, eventually, iso, seconds
from vitalward.simulator import Episode, simulate

pytestmark = pytest.mark.on("sensors")


def send(home, start_s, signals, from_s, to_s, length_s=5):
    chunks = []
    for second in range(from_s, to_s, length_s):
        parts = [signal.between(second, second + length_s) for signal in signals]
        channels = {part.name: {"rate_hz": part.rate_hz, "samples": part.samples.tolist()} for part in parts}
        chunks.append(home.chunk(start_s + second, []) | {"channels": channels})
    home.stream(chunks)


def listed(home, route, **query):
    return home.stack.items(f"/v1/patients/{home.patient_id}/{route}", **query)


def set_limits(home, **limits):
    return home.stack.api.patch(f"/v1/patients/{home.patient_id}/limits", json=limits)


def test_real_fall_replayed_through_a_gateway_is_one_signed_webhook_with_its_trace(stack, data_dir, tmp_path):
    values = trial(data_dir, "F04_SA01")
    np.savetxt(tmp_path / "fall.csv", values, delimiter=",", header="acc_x,acc_y,acc_z", comments="")
    home, start_s = Home(stack, "accelerometer"), even_now() - 14
    home.run_gateway("replay", tmp_path / "fall.csv", "--rate", 200, "--start", iso(start_s))

    (alert,) = eventually(lambda: home.events(kind="fall"))
    impact_s = start_s + np.linalg.norm(values, axis=1).argmax() / 200
    assert (alert["priority"], seconds(alert["onset"])) == ("high", pytest.approx(impact_s, abs=0.2))
    assert len(json.dumps(alert)) < 12_000
    trace = alert["trace"]
    first = round((seconds(trace["start"]) - start_s) * 200 - 1.5)
    recorded = values[first : first + 1400].reshape(-1, 4, 3).mean(axis=1)
    assert (trace["rate_hz"], np.transpose(trace["axes_g"])) == (50, pytest.approx(recorded, abs=0.0051))
    assert [found["trace"] for found in home.alerts(kind="fall")] == [trace]


def test_fall_says_what_came_before_and_stays_until_a_person_clears_it(stack):
    home, start_s = Home(stack, "accelerometer").connect(), even_now() // 10 * 10 - 3600
    script = [Episode("slow_walking", 0, 21), Episode("fall", 22, 32), Episode("fall", 52)]
    signals = simulate("accelerometer", 80, episodes=script).signals
    send(home, start_s, signals, 0, 70)
    eventually(lambda: len(home.events(kind="fall")) == 2)
    send(home, start_s, signals, 70, 80)  # has the same falls analysed again
    eventually(lambda: len(listed(home, "activity")) == 8)

    first, second = sorted(home.alerts(kind="fall"), key=lambda alert: alert["onset"])
    assert (first["activity"], first["state"], second["state"]) == ("slow_walking", "open", "open")
    assert stack.post(f"/v1/alerts/{first['id']}/acknowledge")["state"] == "acknowledged"
    assert stack.post(f"/v1/alerts/{first['id']}/clear")["state"] == "cleared"
    assert [event["id"] for event in eventually(lambda: home.events("alert.cleared", "fall"))] == [first["id"]]
    assert len(home.events(kind="fall")) == 2


def test_simulated_bed_exit_through_a_gateway_is_one_signed_webhook(stack):
    home, start_s = Home(stack, "bed-sensor"), even_now() // 10 * 10 - 70
    set_limits(home, bed_exit=True).raise_for_status()
    home.run_gateway("simulate", "--seconds", 70, "--episode", "bed_exit@25", "--start", iso(start_s))
    eventually(lambda: len(listed(home, "bed")) == 7)

    (alert,) = eventually(lambda: home.events(kind="bed_exit"))
    assert seconds(alert["onset"]) == pytest.approx(start_s + 25, abs=1)
    eventually(lambda: [window["presence"] for window in listed(home, "bed")][1:] == ["in_bed"] + ["empty"] * 5)
    assert {alert["kind"] for alert in home.alerts()} <= {"bed_exit", "signal_lost"}
    assert home.vitals(include_missing=True)[-1]["reason"] == "bed_empty"


def test_bed_exit_keeps_to_the_hours_of_the_patients_clock(stack):
    home = Home(stack, "bed-sensor", time_zone="Asia/Kathmandu").connect()
    assert "two clock times" in set_limits(home, bed_exit_hours=["10 pm", "6 am"]).json()["detail"]
    assert set_limits(home, bed_exit=True, bed_exit_hours=["22:00", "06:00"]).json()["bed_exit_hours"][0] == "22:00"
    start_s = seconds("2026-02-01T21:59:00+05:45")
    script = [Episode("bed_exit", 25, 40), Episode("bed_exit", 80)]
    send(home, start_s, simulate("bed-sensor", 90, episodes=script).signals, 0, 90)

    (alert,) = eventually(home.events)
    assert (alert["kind"], seconds(alert["onset"])) == ("bed_exit", pytest.approx(start_s + 80, abs=1))
    (day,) = listed(home, "activity/days", **{"from": "2026-02-01", "to": "2026-02-02"})
    assert 45 <= day["bed"]["in_bed_s"] <= 65


def test_days_end_at_the_patients_midnight_and_count_each_window_once(stack):
    home = Home(stack, "accelerometer", time_zone="America/New_York").connect()
    start_s = seconds("2026-03-08T23:59:30-04:00")  # the day on which the clocks went forward
    script = [Episode("jogging", 0, 40), Episode("motion", 50, 60, value=5)]
    send(home, start_s, simulate("accelerometer", 60, episodes=script).signals, 0, 60)
    before = eventually(lambda: len(windows := listed(home, "activity")) == 6 and windows)
    assert [window["activity"] for window in before] == ["jogging"] * 4 + ["standing", "unknown"]

    from_shirt = """INSERT INTO activity (patient_id, time, sensor, activity, quality, source)
        SELECT $1, to_timestamp(unnest($2::float8[])), 'coils', 'sitting', 0.5, 'coil1'"""
    execute(stack, from_shirt, home.patient_id, [start_s + end_s for end_s in (10, 60, 70)])
    windows = listed(home, "activity", limit=2, newest_first=True)[::-1]
    assert [window["activity"] for window in windows] == ["jogging"] * 4 + ["standing", "sitting", "sitting"]
    assert [window["level_g"] for window in windows] == [*(window["level_g"] for window in before), None]
    days = listed(home, "activity/days", **{"from": "2026-03-01", "to": "2026-03-31"})
    assert {day["date"]: {name: total for name, total in day["seconds"].items() if total} for day in days} == {
        "2026-03-08": {"jogging": 30},
        "2026-03-09": {"jogging": 10, "standing": 10, "sitting": 20},
    }
    too_long = stack.api.get(f"/v1/patients/{home.patient_id}/activity/days?from=2025-01-01&to=2026-01-01")
    assert (too_long.status_code, "at most 91 days" in too_long.json()["detail"]) == (422, True)
