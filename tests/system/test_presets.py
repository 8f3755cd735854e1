"""Presets, a team's default limits, the look back and the alarm load."""

import pytest

from tests.system.harness import Home, ecg, even_now, eventually, iso

pytestmark = pytest.mark.on("embedded")


def change(home, **limits):
    return home.stack.api.patch(f"/v1/patients/{home.patient_id}/limits", json=limits)


def looked_back(home, **limits):
    path = f"/v1/look-backs/{home.stack.post(f'/v1/patients/{home.patient_id}/look-backs', **limits)['id']}"
    found = eventually(lambda: (answer := home.stack.api.get(path).json())["state"] == "done" and answer)
    return {(item["kind"], item["priority"]): (item["raised"], item["would_raise"]) for item in found["items"]}


def test_graver_turn_is_a_new_alert_and_the_first_is_not_said_to_have_recovered(stack):
    home, start_s = Home(stack, preset="home").connect(), even_now() - 28
    home.stream(home.chunks(start_s, ecg((8, 80), (8, 150)), length_s=16))
    eventually(home.alerts)
    home.stream(home.chunks(start_s + 16, ecg((12, 200)), length_s=12))
    high, low = eventually(lambda: len(found := home.alerts(kind="tachycardia")) == 2 and found)
    assert [(a["priority"], a["state"], a["cleared_reason"]) for a in (low, high)] == [
        ("low", "cleared", "worsened"),
        ("high", "open", None),
    ]
    eventually(lambda: len(home.events(kind="tachycardia")) == 2)


def test_kinds_are_changed_one_by_one_and_a_bad_combination_changes_nothing(stack):
    home = Home(stack)
    change(home, priorities={"tachycardia": "medium", "apnea": "low"}, delays_s={"low_spo2": 30}, apnea_s=90)
    limits = change(home, priorities={"apnea": None}).json()
    assert (limits["preset"], limits["priorities"]) == ("acute", {"tachycardia": "medium"})
    assert limits["delays_s"] == {"low_spo2": 30} and change(home, **limits).json() == limits
    refusal = change(home, preset="home")
    assert refusal.status_code == 422 and "apnea over 60 is always a high alarm" in refusal.json()["detail"]
    assert stack.api.get(f"/v1/patients/{home.patient_id}/limits").json() == limits


def test_new_patients_start_with_their_teams_limits_and_present_ones_keep_theirs(stack):
    team_id = stack.post("/v1/teams", name="At home")["id"]
    earlier = Home(stack, team_id=team_id)
    stack.api.patch(f"/v1/teams/{team_id}/limits", json={"preset": "home", "spo2": {"low": 88}}).raise_for_status()
    homes = (earlier, Home(stack, team_id=team_id), Home(stack, team_id=team_id, preset="acute"))
    limits = [change(home).json() for home in homes]
    assert [(each["preset"], each["spo2"][0]) for each in limits] == [("acute", 92), ("home", 88), ("acute", 88)]


def test_look_back_replays_the_last_week_across_its_slices_and_changes_nothing(stack, home):
    for ago_s in (8 * 86_400, 6 * 86_400, 86_400):
        home.stream(home.chunks(even_now() - ago_s, ecg((20, 80), (20, 150), (20, 80)), length_s=60))
    home.stream(home.chunks(even_now() - 86_400 + 3560, ecg((20, 80), (40, 150), (20, 80)), length_s=80))
    alerts = eventually(lambda: len(found := home.alerts(kind="tachycardia")) == 4 and found)

    assert looked_back(home) == {("tachycardia", "high"): (3, 3)}
    assert looked_back(home, heart_rate={"high": 160}) == {("tachycardia", "high"): (3, 0)}
    assert looked_back(home, preset="home") == {("tachycardia", "high"): (3, 0), ("tachycardia", "low"): (0, 3)}
    assert home.alerts(kind="tachycardia") == alerts and change(home).json()["preset"] == "acute"


def test_load_counts_a_teams_alerts_their_false_share_and_their_answers(stack):
    team_id = stack.post("/v1/teams", name="Counting")["id"]
    one, other = (Home(stack, team_id=team_id).connect().flatline() for _ in range(2))
    first, _ = (eventually(lambda home=home: home.alerts(kind="asystole"))[0] for home in (one, other))
    stack.post(f"/v1/alerts/{first['id']}/mark-false")

    load = stack.api.get("/v1/alarm-load", params={"team_id": team_id}).json()
    high, asystole = load["items"][:2]
    assert high == asystole | {"kind": None} and asystole["kind"] == "asystole"
    assert (high["alerts"], high["marked_false_share"], high["acknowledged"]) == (2, 0.5, 1)
    assert 0 < high["median_to_acknowledge_s"] < 30 and round(1440 * load["patient_days"]) in (2, 3, 4)
    assert high["per_patient_day"] == pytest.approx(2 / load["patient_days"], rel=0.05)
    assert stack.api.get("/v1/alarm-load", params={"patient_id": other.patient_id}).json()["items"][0]["alerts"] == 1
    assert (
        stack.api.get("/v1/alarm-load", params={"team_id": team_id, "to": iso(even_now() - 99)}).json()["items"] == []
    )
    assert stack.api.get("/v1/alarm-load", params={"from": "1990-01-01T00:00:00Z"}).status_code == 422
