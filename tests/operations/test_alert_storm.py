"""What an outage does to the alerts of a whole ward. Conditions and waiting work are written as the services do."""

import threading
from collections import Counter

from tests.system.database import execute
from tests.system.harness import Home, eventually, frozen

PATIENTS = 150
FIND = (
    "INSERT INTO conditions (patient_id, kind, finder, onset, late)"
    " SELECT id, kind, 'live', now(), false FROM unnest($2::text[]) kind, unnest($1::uuid[]) id"
)


def test_alarm_passes_the_technical_alerts_of_an_outage_and_each_of_those_comes_once(start):
    release = threading.Event()
    stack = start()
    stack.receiver.answer = lambda request: (request.event["data"]["kind"] == "asystole" or release.wait(60)) and 204
    ids = [stack.post("/v1/patients", name="Test")["id"] for _ in range(PATIENTS)]
    try:
        with frozen(stack.pid("api")):
            execute(stack, FIND, ids, ["signal_lost", "gateway_offline"])
            execute(stack, FIND, ids[:1], ["asystole"])
        eventually(lambda: len(stack.items("/v1/alerts")) == 2 * PATIENTS + 1)
        raised = [row[0] for row in execute(stack, "SELECT kind FROM alerts ORDER BY raised_at")]
        assert raised.index("asystole") < 200  # in the first transaction

        eventually(lambda: len(stack.receiver.requests) > 24)
        execute(stack, FIND, ids[1:2], ["asystole"])
        eventually(lambda: stack.receiver.events(ids[1], kind="asystole"))
        assert not execute(stack, "SELECT FROM delivery_attempts WHERE status IS NULL")  # none had to time out for it
    finally:
        release.set()

    execute(stack, "UPDATE conditions SET ended_at = now(), changed = true WHERE kind = 'signal_lost'")
    eventually(lambda: len(stack.items("/v1/alerts", state="cleared")) == PATIENTS)
    eventually(lambda: not execute(stack, "SELECT FROM deliveries WHERE delivered_at IS NULL"))
    events = {request.headers["webhook-id"]: request.event for request in stack.receiver.requests}.values()
    told = Counter((event["type"], event["data"]["kind"], event["data"]["patient_id"]) for event in events)
    expected = [("alert.raised", kind, id_) for kind in ("signal_lost", "gateway_offline") for id_ in ids]
    expected += [("alert.raised", "asystole", id_) for id_ in ids[:2]]
    assert told == Counter(expected + [("alert.cleared", "signal_lost", id_) for id_ in ids])


def test_stalled_analysis_is_one_alert_until_the_worker_has_caught_up(start):
    stack = start(analysis_stalled_after_s=600)
    behind, caught_up, never_stalled = (Home(stack) for _ in range(3))
    with frozen(stack.pid("live")):
        waiting = "INSERT INTO live_spans VALUES (DEFAULT, $1, $2, 0, 1000000, 0, 1, now() - $3 * interval '1 s')"
        for home, waited_s in ((behind, 700), (caught_up, 700), (never_stalled, 300)):
            execute(stack, waiting, home.patient_id, home.device_id, waited_s)
        eventually(lambda: behind.alerts() and caught_up.alerts())
        served = "UPDATE live_spans SET created_at = now() - $2 * interval '1 s' WHERE patient_id = $1"
        execute(stack, served, behind.patient_id, 300)
        execute(stack, served, caught_up.patient_id, 0)
        eventually(lambda: caught_up.alerts(state="cleared"))
        assert [(alert["kind"], alert["state"]) for alert in behind.alerts()] == [("analysis_stalled", "open")]
        assert never_stalled.alerts() == []
