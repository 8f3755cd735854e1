import threading
from collections import Counter

import pytest
from standardwebhooks import Webhook

from tests.system.database import execute
from tests.system.harness import Home, eventually

pytestmark = pytest.mark.on("mosquitto")


def test_failures_and_redirects_are_retried_under_one_id(stack, register):
    tries = Counter()

    def fail_twice(request):
        tries[request.headers["webhook-id"]] += 1
        return {1: 500, 2: 307}.get(tries[request.headers["webhook-id"]], 200)

    receiver = register(fail_twice)
    home = Home(stack).connect().flatline()

    def delivered():
        return [
            d
            for d in stack.items(f"{receiver.path}/deliveries")
            if d["patient_id"] == home.patient_id and d["delivered_at"]
        ]

    (delivery,) = eventually(delivered)
    assert (delivery["attempts"], delivery["status"], delivery["next_attempt_at"]) == (3, 200, None)
    assert len(receiver.events(home.patient_id)) == 3
    assert (
        len({r.headers["webhook-id"] for r in receiver.requests if r.event["data"]["patient_id"] == home.patient_id})
        == 1
    )


def test_hanging_receiver_delays_no_other(stack, register):
    release = threading.Event()
    team_id = stack.post("/v1/teams", name="Behind a hanging receiver")["id"]
    homes = [Home(stack, team_id=team_id).connect() for _ in range(3)]
    hanging = register(lambda request: release.wait(60) and 200, team_id=team_id)
    try:
        for home in homes:
            home.flatline()
        for home in homes:
            eventually(home.events)
            eventually(lambda: hanging.events(home.patient_id))  # noqa: B023
        # Not one of its attempts has ended, so nothing waited for a timeout.
        assert not any(d["status"] or d["error"] for d in stack.items(f"{hanging.path}/deliveries"))
    finally:
        release.set()


def test_receiver_that_answers_gone_is_disabled(stack, register):
    receiver = register(lambda request: 410)
    Home(stack).connect().flatline()
    eventually(lambda: any(hook["disabled_at"] for hook in stack.items("/v1/webhooks") if hook["url"] == receiver.url))


def test_alerts_of_a_failing_or_disabled_time_are_kept_and_resent_at_once(stack, register):
    team_id = stack.post("/v1/teams", name="Unpaged")["id"]
    receiver = register(lambda request: 500, team_id=team_id, events=["alert.raised"])
    failed, refused, kept = (Home(stack, team_id=team_id).connect() for _ in range(3))

    def listed():
        return next(hook for hook in stack.items("/v1/webhooks") if hook["url"] == receiver.url)

    def resend(**body):
        return stack.api.post(f"{receiver.path}/resend", json=body or None)

    failed.flatline()
    eventually(lambda: any(d["status"] for d in stack.items(f"{receiver.path}/deliveries")))
    # In place of waiting: it began an hour ago.
    execute(stack, "UPDATE webhooks SET created_at = now() - interval '1 day' WHERE url = $1", receiver.url)
    aged = "UPDATE deliveries SET created_at = now() - interval '1 hour' WHERE patient_id = $1"
    execute(stack, aged, failed.patient_id)
    assert listed()["failing_since"] == stack.items(f"{receiver.path}/deliveries")[0]["created_at"]

    receiver.answer = lambda request: 410
    refused.flatline()
    eventually(lambda: listed()["disabled_at"] and refused.events())
    eventually(kept.flatline().events)
    assert resend().status_code == 409

    receiver.answer = lambda request: 204
    stack.api.patch(receiver.path, json={}).raise_for_status()
    held = stack.items(f"{receiver.path}/deliveries")[0]
    assert (held["patient_id"], held["attempts"], held["next_attempt_at"]) == (kept.patient_id, 0, None)
    assert resend(**{"from": held["created_at"]}).json() == {"count": 1}
    resend().raise_for_status()
    eventually(lambda: all(d["delivered_at"] for d in stack.items(f"{receiver.path}/deliveries")))
    assert all(receiver.events(home.patient_id, kind="asystole") for home in (failed, refused, kept))
    assert listed()["failing_since"] is None and resend().json() == {"count": 0}


def test_loopback_host_that_is_not_allowed_is_refused(stack):
    answer = stack.api.post("/v1/webhooks", json={"url": f"http://127.0.0.2:{stack.receiver.port}/hook"})
    assert answer.status_code == 422 and "VITALWARD_WEBHOOK_ALLOW_HOSTS" in answer.json()["detail"]


def test_filters_let_through_only_their_events_priorities_and_team(stack, register):
    team_id = stack.post("/v1/teams", name="Filtered")["id"]
    ours, low, cleared = register(team_id=team_id), register(priorities=["low"]), register(events=["alert.cleared"])
    outside, inside = Home(stack).connect().flatline(), Home(stack, team_id=team_id).connect().flatline()
    for home in (outside, inside):
        stack.post(f"/v1/alerts/{eventually(home.events)[0]['id']}/clear")

    def sent(receiver):
        queued = stack.items(f"{receiver.path}/deliveries")
        return {
            (d["patient_id"], d["type"]) for d in queued if d["patient_id"] in (outside.patient_id, inside.patient_id)
        }

    assert sent(ours) == {(inside.patient_id, "alert.raised"), (inside.patient_id, "alert.cleared")}
    assert sent(cleared) == {(outside.patient_id, "alert.cleared"), (inside.patient_id, "alert.cleared")}
    assert sent(low) == set()


def test_test_delivery_can_be_resent_and_verifies_with_both_secrets_after_a_rotation(stack, register):
    receiver = register(team_id=stack.post("/v1/teams", name="Empty")["id"])
    stack.api.post(f"{receiver.path}/test").raise_for_status()
    (delivery,) = eventually(lambda: [d for d in stack.items(f"{receiver.path}/deliveries") if d["delivered_at"]])
    new_secret = stack.post(f"{receiver.path}/secret")["secret"]
    stack.api.post(f"{receiver.path}/deliveries/{delivery['id']}/resend").raise_for_status()

    first, again = eventually(lambda: len(receiver.requests) == 2 and receiver.requests)
    assert new_secret != receiver.secret and first.headers["webhook-id"] == again.headers["webhook-id"]
    for secret in (receiver.secret, new_secret):
        assert Webhook(secret).verify(again.body, dict(again.headers))["type"] == "webhook.test"
