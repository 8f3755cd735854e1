"""Why an alert ended, who answered it first, and which alerts a list holds."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.system.database import execute
from tests.system.harness import Home, eventually, iso, seconds

pytestmark = pytest.mark.on("sensors")

NOON_S = seconds("2026-01-05T12:00Z")


def find(stack, patient_id, kind, *finders, onset_s=NOON_S):
    """Stands in for the workers, as no signal has two finders end in a chosen order. Gives the alert."""
    statement = """INSERT INTO conditions (patient_id, kind, onset, late, finder)
                   SELECT $1, $2, to_timestamp($3), false, unnest($4::text[])"""
    execute(stack, statement, patient_id, kind, onset_s, finders or ["live"])
    eventually(lambda: not execute(stack, "SELECT FROM conditions WHERE patient_id = $1 AND changed", patient_id))
    return stack.items("/v1/alerts", patient_id=patient_id, kind=kind)[0]


def end(stack, alert, finder, after_s, reason=None):
    statement = """UPDATE conditions SET ended_at = to_timestamp($4), ended_reason = $5, changed = true
                   WHERE patient_id = $1 AND kind = $2 AND finder = $3"""
    execute(stack, statement, alert["patient_id"], alert["kind"], finder, NOON_S + after_s, reason)


def test_alert_says_why_it_ended_and_the_last_of_its_conditions_decides(stack):
    home = Home(stack)
    endings = {
        "asystole": [("live", 30, "sensor_removed"), ("backlog", 20, None)],
        "apnea": [("live", 20, "data_ended"), ("backlog", 30, None)],
        "low_spo2": [("live", 20, None), ("backlog", 20, "data_ended")],
    }
    for kind, (first, second) in endings.items():
        alert = find(stack, home.patient_id, kind, "live", "backlog")
        assert alert["cleared_reason"] is None
        end(stack, alert, *first)
        end(stack, alert, *second)
    for kind, route in (("tachycardia", "clear"), ("bradycardia", "mark-false")):
        alert = find(stack, home.patient_id, kind)
        stack.post(f"/v1/alerts/{alert['id']}/{route}")
        end(stack, alert, "live", 20)

    reasons = {"asystole": "sensor_removed", "apnea": "recovered", "low_spo2": "data_ended"}
    reasons |= {"tachycardia": "by_user", "bradycardia": "marked_false"}
    eventually(lambda: seconds(home.alerts(kind="bradycardia")[0]["cleared_at"]) == NOON_S + 20)
    eventually(lambda: len(home.events("alert.cleared")) == len(reasons))
    for told in (home.alerts(), home.events("alert.cleared")):
        assert {alert["kind"]: alert["cleared_reason"] for alert in told} == reasons


@pytest.mark.parametrize("route", ["acknowledge", "clear", "mark-false"])
def test_of_two_who_answer_at_once_the_second_is_told_and_both_notes_are_kept(stack, route):
    alert = find(stack, stack.post("/v1/patients", name="Twice")["id"], "asystole")
    path, callers = f"/v1/alerts/{alert['id']}", {note: stack.user("admin") for note in ("Rang her", "On my way")}
    with ThreadPoolExecutor() as threads:
        answers = list(threads.map(lambda note: callers[note].post(f"{path}/{route}", json={"note": note}), callers))

    assert [answer.status_code for answer in answers] == [200, 200]
    noted = {event["note"]: event for event in stack.items(f"{path}/history") if event["note"]}
    assert {note: event["user_id"] for note, event in noted.items()} == {
        note: caller.get("/v1/me").json()["id"] for note, caller in callers.items()
    }
    first, second = noted
    told = {note: answer.json()["already"] for note, answer in zip(callers, answers, strict=True)}
    assert told == {first: None, second: noted[first]}


def test_alerts_are_filtered_by_patient_and_by_onset(stack):
    ours, theirs = (stack.post("/v1/patients", name=name)["id"] for name in ("Ours", "Theirs"))
    find(stack, theirs, "apnea")
    find(stack, ours, "apnea")
    find(stack, ours, "asystole", onset_s=NOON_S + 60)

    def kinds(**query):
        return [alert["kind"] for alert in stack.items("/v1/alerts", patient=ours, **query)]

    assert kinds() == kinds(patient_id=ours) == ["asystole", "apnea"]
    assert (kinds(**{"from": iso(NOON_S + 60)}), kinds(to=iso(NOON_S + 60))) == (["asystole"], ["apnea"])
    for query in ({"patient": ours, "patient_id": theirs}, {"from": iso(NOON_S + 1), "to": iso(NOON_S)}):
        assert stack.api.get("/v1/alerts", params=query).status_code == 422
