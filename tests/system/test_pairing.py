"""Each test calls from an address of its own, by X-Forwarded-For, so that its wrong codes count against no other."""

import base64
import itertools
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.system.database import execute
from tests.system.harness import Home, even_now, eventually, seconds

pytestmark = pytest.mark.on("embedded")

_ADDRESSES = (f"198.51.100.{number}" for number in itertools.count(1))


@pytest.fixture
def pair(stack):
    own, anonymous = next(_ADDRESSES), stack.caller(None)
    return lambda code, address=own: anonymous.post(
        "/v1/pairings", json={"code": code}, headers={"x-forwarded-for": address}
    )


def code_for(home):
    return home.stack.post(f"/v1/gateways/{home.gateway['id']}/pairing-codes")["code"]


def current(stack, login):
    return stack.caller(None).get("/v1/pairings/current", auth=(login["username"], login["password"]))


def report(home, **status):
    home.client.publish(home.chunks_topic, json.dumps({"sent_us": time.time_ns() // 1000, "status": status}))


def status_of(stack, path, **wanted):
    """Once it shows these values."""

    def probe():
        status = stack.api.get(path).json()["status"]
        return status and wanted.items() <= status.items() and status

    return eventually(probe)


@pytest.mark.on("embedded", "mosquitto")
def test_code_gives_a_login_that_ends_the_earlier_one(stack, home, pair):
    earlier_login, earlier_client = home.gateway["mqtt"], home.client
    paired = pair(code_for(home)).json()
    assert paired["devices"] == [{"id": home.device_id, "profile": "ecg-patch", "channels": {"ecg": "ecg"}}]

    assert earlier_client.dropped.wait(30)
    assert not stack.connect(earlier_login).accepted
    assert current(stack, earlier_login).status_code == 401
    home.gateway = paired
    home.connect().stream([home.chunk(even_now() - 100, [1.0])])


@pytest.mark.on("mosquitto")
def test_pairing_while_the_broker_is_away_takes_effect_when_it_is_back(stack, home, pair):
    code = code_for(home)
    stack.stop_broker()
    try:
        paired = pair(code).json()
    finally:
        stack.start_broker()

    def gets_in():
        try:
            return stack.connect(paired["mqtt"]).accepted
        except ConnectionError:
            return False

    eventually(gets_in)
    assert not stack.connect(home.gateway["mqtt"]).accepted
    home.gateway, chunk = paired, home.chunk(even_now() - 100, [1.0])
    home.connect()
    eventually(lambda: home.send(chunk) or home.client.receipts("stored"))  # ingest is back too


def test_code_comes_as_a_link_and_is_neither_stored_nor_logged(stack, pair):
    home = Home(stack, name="Hidden Name")
    made = stack.post(f"/v1/gateways/{home.gateway['id']}/pairing-codes")
    assert made["url"] == f"{stack.connection['api_url']}/gateway/#code={made['code']}"
    assert base64.b64decode(made["qr_code"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert seconds(made["expires_at"]) - time.time() == pytest.approx(1800, abs=60)
    assert made["code"][:4] not in repr([row["digest"] for row in execute(stack, "SELECT * FROM pairing_codes")])

    answer = pair(made["code"])
    assert made["code"] not in "".join(path.read_text() for path in (stack.folder / "logs").glob("*.log"))
    assert answer.status_code == 201 and "Hidden" not in answer.text and home.patient_id not in answer.text
    (entry,) = [
        e for e in stack.items("/v1/audit") if e["action"] == "pair_gateway" and e["created_id"] == answer.json()["id"]
    ]
    assert made["code"] not in json.dumps(entry)


def test_code_works_once_even_when_many_race_for_it(stack, pair):
    code = code_for(Home(stack))
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(pair, [code] * 6, itertools.islice(_ADDRESSES, 6)))
    assert sorted(answer.status_code for answer in answers) == [201, 404, 404, 404, 404, 404]


def test_code_ends_when_it_is_old_or_replaced_or_its_gateway_or_maker_is_gone(stack, pair):
    old, replaced, revoked, orphaned = (Home(stack) for _ in range(4))
    dead = [code_for(home) for home in (old, replaced, revoked)]
    execute(stack, "UPDATE pairing_codes SET expires_at = now() WHERE gateway_id = $1", old.gateway["id"])
    newer = code_for(replaced)
    stack.api.delete(f"/v1/gateways/{revoked.gateway['id']}").raise_for_status()
    leaver = stack.user("admin")
    dead.append(leaver.post(f"/v1/gateways/{orphaned.gateway['id']}/pairing-codes").json()["code"])
    stack.api.delete(f"/v1/users/{leaver.get('/v1/me').json()['id']}").raise_for_status()

    assert [pair(code).status_code for code in (*dead, newer)] == [404, 404, 404, 404, 201]
    assert stack.api.post(f"/v1/gateways/{revoked.gateway['id']}/pairing-codes").status_code == 409
    assert current(stack, revoked.gateway["mqtt"]).status_code == 401


def test_wrong_codes_stop_one_address_for_a_while_and_nobody_else(stack, pair):
    first, second = code_for(Home(stack)), code_for(Home(stack))
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(pair, ["0000-0000"] * 12, (f"2001:db8::{number}" for number in range(12))))
    assert sorted(answer.status_code for answer in answers) == [404] * 10 + [429] * 2

    held = pair(first, "2001:db8::ffff")
    assert held.status_code == 429 and 500 < int(held.headers["retry-after"]) <= 600
    assert pair(second).status_code == 201
    execute(stack, "UPDATE pairing_attempts SET counts_until = counts_until - interval '10 minutes'")
    assert pair(first, "2001:db8::ffff").status_code == 201


def test_crowd_of_wrong_codes_leaves_everyone_two_tries(stack, pair):
    crowd = "SELECT 'crowd', now() + interval '1 minute' FROM generate_series(1, 1000)"
    execute(stack, f"INSERT INTO pairing_attempts (address, counts_until) {crowd}")
    try:
        codes = ["typo", code_for(Home(stack)), "typo", "typo"]
        assert [pair(code).status_code for code in codes] == [404, 201, 404, 429]
    finally:
        execute(stack, "DELETE FROM pairing_attempts WHERE address = 'crowd'")


def test_gateway_learns_of_a_change_of_devices_with_its_own_login(stack):
    home = Home(stack)
    login, added = home.gateway["mqtt"], home.add_device("custom", {"finger": "ppg"})
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": None}).raise_for_status()
    assert current(stack, login).json()["devices"] == [
        {"id": added, "profile": "custom", "channels": {"finger": "ppg"}}
    ]
    for wrong in ({"password": "wrong"}, {"username": "nobody"}, {"username": Home(stack).gateway["id"]}):
        assert current(stack, login | wrong).status_code == 401
    assert stack.caller(None).get("/v1/pairings/current").status_code == 401


def test_gateway_learns_when_a_device_changed_patient_and_a_rest_in_between_is_no_change(stack):
    home, second = Home(stack), Home(stack)

    def hand_to(patient_id):
        stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": patient_id}).raise_for_status()
        return current(stack, home.gateway["mqtt"]).json()["handed_on_at"].get(home.device_id)

    assert [hand_to(None), hand_to(home.patient_id)] == [None, None]
    before_s, lent = time.time(), hand_to(second.patient_id)
    assert before_s <= seconds(lent) < seconds(hand_to(home.patient_id)) <= time.time()


def test_status_shows_with_its_age_gets_no_receipt_and_speaks_only_for_its_own_devices(stack, home):
    other, gateway_path = Home(stack), f"/v1/gateways/{home.gateway['id']}"
    sensor = {"connected": True, "battery_percent": 12, "contact": False}
    devices = {home.device_id: sensor, other.device_id: sensor}
    report(home, spool_chunks=7, spool_oldest_us=1_767_225_600_000_000, battery_percent=None, devices=devices)

    status = status_of(stack, gateway_path, spool_chunks=7, battery_percent=None)
    assert seconds(status["spool_oldest_at"]) == seconds("2026-01-01T00:00Z")
    assert status["age_s"] == pytest.approx(time.time() - seconds(status["received_at"]), abs=10)
    assert sensor.items() <= stack.items("/v1/devices", patient_id=home.patient_id)[0]["status"].items()
    assert stack.api.get(f"/v1/devices/{other.device_id}").json()["status"] is None
    assert stack.api.get(gateway_path).json()["seen_at"] == status["received_at"]

    home.stream([home.chunk(even_now() - 100, [1.0])])
    assert len(home.client.messages) == 1 and stack.items(f"{gateway_path}/rejected") == []


def test_reported_gap_outlasts_a_gateway_that_has_forgotten_it(stack, home):
    path = f"/v1/gateways/{home.gateway['id']}"
    report(home, spool_full=True, dropped_chunks=90, dropped_from_us=10**15, dropped_to_us=10**15 + 90 * 10**6)
    status_of(stack, path, spool_full=True)
    report(home, spool_chunks=0)
    status = status_of(stack, path, spool_chunks=0, spool_full=None, dropped_chunks=90)
    assert seconds(status["dropped_to"]) - seconds(status["dropped_from"]) == 90


def test_wrong_status_is_kept_with_its_reason(stack, home):
    report(home, battery_percent=255)
    (kept,) = eventually(lambda: stack.items(f"/v1/gateways/{home.gateway['id']}/rejected"))
    assert "status.battery_percent" in kept["reason"]


@pytest.mark.on("fragile")
def test_quiet_sensor_on_a_gateway_that_reports_is_not_an_offline_gateway(stack, home):
    silent = Home(stack).connect()
    for each in (home, silent):
        each.stream([each.chunk(even_now() - 2, [0.0] * 250)])

    def kinds(of):
        report(home)
        return {alert["kind"] for alert in of.alerts()}

    eventually(lambda: "gateway_offline" in kinds(silent))
    assert kinds(home) & {"signal_lost", "gateway_offline"} == {"signal_lost"}
