import threading
from collections import Counter

import pytest

from tests.system.harness import Home, Receiver, ecg, even_now, eventually

pytestmark = pytest.mark.on("mosquitto")


@pytest.fixture
def register(stack):
    added = []

    def register(answer):
        receiver = Receiver(answer)
        webhook = stack.post("/v1/webhooks", url=receiver.url)
        receiver.secret, receiver.path = webhook["secret"], f"/v1/webhooks/{webhook['id']}"
        added.append(receiver)
        return receiver

    yield register
    for receiver in added:
        stack.api.delete(receiver.path).raise_for_status()
        receiver.close()


def raise_alert(stack):
    home = Home(stack).connect()
    home.stream(home.chunks(even_now() - 24, ecg((14, 80), (10, 0)), length_s=12))
    return home


def test_failures_and_redirects_are_retried_under_one_id(stack, register):
    tries = Counter()

    def fail_twice(request):
        tries[request.headers["webhook-id"]] += 1
        return {1: 500, 2: 307}.get(tries[request.headers["webhook-id"]], 200)

    receiver = register(fail_twice)
    home = raise_alert(stack)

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
    hanging = register(lambda request: release.wait(60) and 200)
    try:
        homes = [raise_alert(stack) for _ in range(3)]
        for home in homes:
            eventually(home.events)
            eventually(lambda: hanging.events(home.patient_id))  # noqa: B023
        # Not one of its attempts has ended, so nothing waited for a timeout.
        assert not any(d["status"] or d["error"] for d in stack.items(f"{hanging.path}/deliveries"))
    finally:
        release.set()


def test_receiver_that_answers_gone_is_disabled(stack, register):
    receiver = register(lambda request: 410)
    raise_alert(stack)
    eventually(lambda: any(hook["disabled_at"] for hook in stack.items("/v1/webhooks") if hook["url"] == receiver.url))


def test_loopback_host_that_is_not_allowed_is_refused(stack):
    answer = stack.api.post("/v1/webhooks", json={"url": f"http://127.0.0.2:{stack.receiver.port}/hook"})
    assert answer.status_code == 422 and "VITALWARD_WEBHOOK_ALLOW_HOSTS" in answer.json()["detail"]
