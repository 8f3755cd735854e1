"""Staff are reached by mail and push, whatever breaks."""

from contextlib import closing
from uuid import uuid4

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from joserfc import jwt
from joserfc.jwk import ECKey

from tests.system.database import execute
from tests.system.harness import Home, Stack, eventually
from tests.system.pagers import MailServer, PushService
from vitalward_services.api.notifications.push import from_base64

NAME = "<b>Eve</b>, Bcc: all@example.org"


@pytest.fixture(scope="module")
def mail():
    with closing(MailServer()) as server:
        yield server


@pytest.fixture(scope="module")
def stack(mail, tmp_path_factory):
    stack = Stack(tmp_path_factory.mktemp("paging"), api_port=0, escalate_high_after_s=4, **mail.settings)
    yield stack
    stack.stop()
    stack.receiver.close()


@pytest.fixture
def push():
    with closing(PushService()) as service:
        yield service


@pytest.fixture
def team_id(stack):
    return stack.post("/v1/teams", name="Night")["id"]


def nurse_of(stack, team_id, role="clinician"):
    address = f"{uuid4().hex}@example.org"
    user = stack.post("/v1/users", name=address, role=role, team_id=team_id, email=address)
    caller = stack.caller(stack.post(f"/v1/users/{user['id']}/tokens")["token"])
    caller.address, caller.id = address, user["id"]
    return caller


def emergency(stack, team_id):
    home = Home(stack, team_id=team_id, name=NAME, phone="555 0100")
    stack.post(f"/v1/patients/{home.patient_id}/readings", consciousness="pain", spo2_percent=85, on_oxygen=True)
    return eventually(home.alerts)[0]


def history(stack, alert):
    return [(event["type"], event["user_id"]) for event in stack.items(f"/v1/alerts/{alert['id']}/history", limit=2)]


def test_the_one_on_call_is_told_first_and_the_team_if_nobody_answers(stack, mail, push, team_id):
    first, second, reader = nurse_of(stack, team_id), nurse_of(stack, team_id), nurse_of(stack, team_id, "read-only")
    outsider = nurse_of(stack, stack.post("/v1/teams", name="Day")["id"])
    for caller in (first, outsider):
        caller.put("/v1/me/on-call", json={"hours": 8}).raise_for_status()
    first.post("/v1/me/push-subscriptions", json=push.subscription).raise_for_status()
    alert = emergency(stack, team_id)

    eventually(lambda: len(history(stack, alert)) == 7)
    assert history(stack, alert)[:4] == [
        ("alert.raised", None),
        *[("alert.told", first.id)] * 2,
        ("alert.escalated", None),
    ]
    subjects = [[each["subject"] for each in mail.to(one.address)] for one in (first, second, reader, outsider)]
    raised, unanswered = "Vitalward: High alert: NEWS2", "Vitalward: Not acknowledged. High alert: NEWS2"
    assert subjects == [[raised, unanswered], [unanswered], [], []]
    assert f"{stack.connection['api_url']}/#/alerts/{alert['id']}" in mail.to(first.address)[0].get_content()
    assert not any(private in str(mail.to(first.address)[0]) + str(push.messages) for private in ("Eve", "555 0100"))

    message, key = push.messages[0], from_base64(first.get("/v1/me/contacts").json()["push_key"])
    assert (message["title"], message["page"]) == ("High alert: NEWS2", f"alerts/{alert['id']}")
    assert int(message["headers"]["ttl"]) > 600 and message["headers"]["urgency"] == "high"
    token = message["headers"]["authorization"].removeprefix("vapid t=").split(",")[0]
    signed = jwt.decode(token, ECKey.import_key(ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), key)))
    assert signed.claims["aud"] == push.subscription["endpoint"].removesuffix("/push")


def test_on_call_with_no_way_to_be_reached_hides_no_alert(stack, mail, team_id):
    absent, colleague = nurse_of(stack, team_id), nurse_of(stack, team_id)
    absent.put("/v1/me/on-call", json={"hours": 8})
    absent.patch("/v1/me", json={"email": None}).raise_for_status()
    emergency(stack, team_id)
    assert eventually(lambda: mail.to(colleague.address))[0]["subject"] == "Vitalward: High alert: NEWS2"
    assert [each["reachable"] for each in colleague.get("/v1/on-call").json()["items"]] == [False]


def test_outage_is_one_message_however_many_patients_it_touches(stack, mail, team_id):
    nurse, homes = nurse_of(stack, team_id), [Home(stack, team_id=team_id) for _ in range(30)]
    finding = "INSERT INTO conditions (patient_id, kind, onset, late, finder)"
    finding += " SELECT unnest($1::uuid[]), $2, now(), false, 'live'"
    execute(stack, finding, [home.patient_id for home in homes[:25]], "signal_lost")
    eventually(lambda: mail.to(nurse.address))
    execute(stack, finding, [home.patient_id for home in homes], "gateway_offline")
    last = eventually(homes[-1].alerts)[0]
    eventually(lambda: ("alert.told", nurse.id) in history(stack, last))
    assert [each["subject"] for each in mail.to(nurse.address)] == ["Vitalward: 25 patients are not monitored"]


def test_hanging_mail_server_holds_up_nothing_and_a_killed_api_loses_no_message(stack, mail, push, team_id):
    nurse = nurse_of(stack, team_id)
    nurse.post("/v1/me/push-subscriptions", json=push.subscription).raise_for_status()
    mail.hangs = True
    alert = emergency(stack, team_id)
    eventually(lambda: mail.hung and push.messages and stack.receiver.events(alert["patient_id"]))
    stack.kill("api")
    mail.hangs = False
    eventually(lambda: "Vitalward: High alert: NEWS2" in [each["subject"] for each in mail.to(nurse.address)])


def test_each_user_can_send_themselves_a_test_and_a_dead_or_private_endpoint_is_not_kept(stack, mail, push, team_id):
    nurse, push.status = nurse_of(stack, team_id), 410
    private = nurse.post("/v1/me/push-subscriptions", json=push.subscription | {"endpoint": "https://127.0.0.2:1/push"})
    assert private.status_code == 422 and "private" in private.text
    assert nurse.patch("/v1/me", json={"email": "a@example.org\r\nBcc: b@example.org"}).status_code == 422
    nurse.post("/v1/me/push-subscriptions", json=push.subscription).raise_for_status()
    nurse.post("/v1/me/test-messages").raise_for_status()
    ways = lambda: [(each["way"], bool(each["delivered_at"])) for each in nurse.get("/v1/me/contacts").json()["items"]]  # noqa: E731
    eventually(lambda: ways() == [("mail", True)])
    assert len(mail.to(nurse.address)) == len(push.messages) == 1
    assert len(stack.items("/v1/webhooks")) == 1
