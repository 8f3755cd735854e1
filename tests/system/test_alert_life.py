import time

import pytest

from tests.system.database import execute
from tests.system.harness import Home, ecg, even_now, eventually

pytestmark = pytest.mark.on("fragile")


def history(stack, alert):
    return [
        (entry["type"], entry["user_name"], entry["note"]) for entry in stack.items(f"/v1/alerts/{alert['id']}/history")
    ]


def ids(receiver, home, event_type):
    """The distinct messages about asystole. A receiver may get one twice, under the same id."""
    wanted = (event_type, home.patient_id, "asystole")
    events = [(request, request.event["data"]) for request in receiver.requests]
    return {
        r.headers["webhook-id"]
        for r, data in events
        if (r.event["type"], data["patient_id"], data.get("kind")) == wanted
    }


def asystole_of(home):
    """A slow turn of the worker raises `analysis_stalled` on this stack too, and that may come first."""
    home.flatline()
    (alert,) = eventually(lambda: home.alerts(kind="asystole"))
    return alert


def test_escalation_and_the_end_of_a_silence_happen_once_across_a_restart_of_the_api(stack, register):
    on_call = register(events=["alert.escalated"])
    ignored, handled, quiet = (Home(stack).connect() for _ in range(3))
    stack.post(f"/v1/patients/{quiet.patient_id}/silences", kind="asystole", reason="Changing leads", duration_s=600)
    hushed = asystole_of(quiet)
    ignored.flatline()
    seen = asystole_of(handled)
    stack.post(f"/v1/alerts/{seen['id']}/acknowledge", note="On my way")
    eventually(lambda: ignored.events(kind="asystole"))
    assert hushed["silenced"] and quiet.events(kind="asystole") == []
    execute(stack, "UPDATE silences SET until = now() + interval '1 s' WHERE patient_id = $1", quiet.patient_id)
    stack.kill("api")

    assert (
        eventually(lambda: on_call.events(ignored.patient_id, "alert.escalated", "asystole"))[0]["priority"] == "high"
    )
    assert eventually(lambda: quiet.events(kind="asystole"))[0]["silenced"] is False
    time.sleep(2.5)  # more turns of the timers
    assert len(ids(on_call, ignored, "alert.escalated")) == len(ids(stack.receiver, quiet, "alert.raised")) == 1
    assert not ids(on_call, handled, "alert.escalated") and not ids(on_call, ignored, "alert.raised")
    assert history(stack, seen) == [("alert.raised", None, None), ("alert.acknowledged", "operator", "On my way")]
    assert "On my way" not in str([request.event for request in stack.receiver.requests])


def test_alert_cleared_by_hand_is_raised_again_while_the_signal_still_shows_it(stack, home):
    alert = asystole_of(home)
    eventually(lambda: home.events(kind="asystole"))
    dismissed = stack.post(f"/v1/alerts/{alert['id']}/mark-false", note="Loose lead")
    assert (dismissed["state"], dismissed["marked_false"]) == ("cleared", True)

    again = eventually(lambda: home.events(kind="asystole")[1:])[0]
    assert (again["id"], again["state"], again["acknowledged_at"]) == (alert["id"], "open", None)
    assert (dismissed["cleared_reason"], again["cleared_reason"], again["recheck_at"]) == ("marked_false", None, None)
    assert [entry[0] for entry in history(stack, alert)][:4] == [
        *("alert.raised", "alert.marked_false", "alert.cleared", "alert.raised")
    ]
    assert stack.post(f"/v1/alerts/{alert['id']}/acknowledge")["already"] is None


def test_silence_covers_one_kind_of_one_patient_and_needs_a_reason(stack, home):
    path = f"/v1/patients/{home.patient_id}/silences"
    assert stack.api.post(path, json={"kind": "apnea", "reason": " ", "duration_s": 60}).status_code == 422
    stack.post(path, kind="apnea", reason="Known sleep apnea", duration_s=600)
    stack.post(f"/v1/patients/{Home(stack).patient_id}/silences", kind="asystole", reason="Other", duration_s=600)
    assert not asystole_of(home)["silenced"]
    eventually(lambda: home.events(kind="asystole"))


def test_planned_pause_raises_no_technical_alert_until_it_ends_and_hides_no_alarm(stack):
    paused, witness = Home(stack).connect(), Home(stack).connect()
    pause = stack.post(f"/v1/patients/{paused.patient_id}/pauses", reason="Shower", duration_s=600)
    asystole_of(paused)
    witness.stream(witness.chunks(even_now() - 12, ecg((12, 70)), length_s=12))
    eventually(lambda: witness.events(kind="gateway_offline"))
    assert [alert["kind"] for alert in paused.alerts()] == ["asystole"]

    stack.api.delete(f"/v1/silences/{pause['id']}").raise_for_status()
    eventually(lambda: paused.events(kind="signal_lost"))
