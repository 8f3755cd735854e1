"""What an outage does to the alerts of a whole ward. Conditions and waiting work are written as the services do."""

import threading
from collections import Counter

from tests.system.database import execute
from tests.system.harness import Home, ecg, even_now, eventually, frozen

PATIENTS = 150
FIND = (
    "INSERT INTO conditions (patient_id, kind, finder, onset, late)"
    " SELECT id, kind, 'live', now(), false FROM unnest($2::text[]) kind, unnest($1::uuid[]) id"
)


def test_alarm_passes_the_technical_alerts_of_an_outage_and_each_of_those_comes_once(start):
    release = threading.Event()
    stack = start(escalate_high_after_s=3600)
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
        kinds = [request.event["data"]["kind"] for request in stack.receiver.requests]
        assert kinds.count("asystole") == 2 and len(kinds) < PATIENTS  # most of the outage's are still waiting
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


def test_stalled_analysis_is_one_alert_until_a_turn_has_hardly_waited(start):
    stack = start(analysis_stalled_after_s=600)
    behind, caught_up, never_stalled = homes = [Home(stack).connect() for _ in range(3)]

    def turn_after(*waits_s, until=lambda: True):
        end_s = even_now()
        with frozen(stack.pid("live")):
            for home, wait_s in zip(homes, waits_s, strict=True):
                home.stream(home.chunks(end_s - 1, ecg((1, 80))))
                aged = "UPDATE live_spans SET created_at = now() - $2 * interval '1 s' WHERE patient_id = $1"
                execute(stack, aged, home.patient_id, wait_s)
            eventually(until)
        eventually(lambda: not execute(stack, "SELECT FROM live_spans"))

    def states(home):
        return [alert["state"] for alert in home.alerts(kind="analysis_stalled")]

    turn_after(700, 700, 300, until=lambda: states(behind) and states(caught_up))
    turn_after(300, 0, 300)
    eventually(lambda: states(caught_up) == ["cleared"])
    assert (states(behind), states(never_stalled)) == (["open"], [])


def test_analysis_that_is_behind_is_one_finding_and_analysis_that_has_stopped_alerts_for_each_patient(start):
    stack = start(analysis_stalled_after_s=600)
    homes = [Home(stack) for _ in range(40)]
    ids = [home.patient_id for home in homes]
    waiting = (
        "INSERT INTO live_spans (patient_id, device_id, created_at, channels, start_us, end_us, first_seq, last_seq,"
        " chunk_us, sent_us, received_us) SELECT patient_id, id, now() - $2 * interval '1 s', '{}', 0, 1, 1, 1, 1, 1, 1"
        " FROM devices WHERE patient_id = ANY($1::uuid[])"
    )

    def told():
        return {id_ for id_ in ids if stack.receiver.events(id_, kind="analysis_stalled")}

    with frozen(stack.pid("live")):
        execute(stack, "UPDATE monitors SET advanced_at = now() WHERE patient_id = $1", ids[-1])
        execute(stack, waiting, ids, 700)
        execute(stack, waiting, ids[:12], 2500)
        eventually(lambda: told() >= set(ids[:12]))
        assert len(execute(stack, "SELECT FROM conditions")) == 12
        assert "analysis_late" in stack.api.get("/v1/status").json()["faults"]

        execute(stack, "UPDATE monitors SET advanced_at = now() - interval '700 s'")
        eventually(lambda: told() == set(ids))
        execute(stack, "DELETE FROM live_spans")
