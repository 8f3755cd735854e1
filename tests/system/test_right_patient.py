"""Data, alarms and the right to pair stay with the right patient while people and equipment move."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.system.database import execute
from tests.system.harness import Home, ecg, even_now, eventually

pytestmark = pytest.mark.on("embedded")

UNKNOWN = "vitalward-unknown-parameters"


@pytest.fixture
def teams(stack):
    return [stack.post("/v1/teams", name=name)["id"] for name in ("Old", "New")]


def change(stack, subject, id_, **body):
    return stack.api.patch(f"/v1/{subject}/{id_}", json=body).raise_for_status().json()


def gateway_of(home):
    return home.stack.api.get(f"/v1/gateways/{home.gateway['id']}").json()


def ask_for_code(caller, home):
    return caller.post(f"/v1/gateways/{home.gateway['id']}/pairing-codes")


def pair(stack, answer):
    own_address = {"x-forwarded-for": "203.0.113.13"}  # so that a refusal counts against no other test
    return stack.caller(None).post("/v1/pairings", json={"code": answer.json()["code"]}, headers=own_address)


def send(home, start_s, value, device_id):
    """One sample. Gives the reason if it is refused."""
    chunk = home.chunk(start_s, [value], device_id=device_id)
    home.send(chunk)

    def answers():
        return [
            item
            for which in ("stored", "rejected")
            for item in home.client.receipts(which)
            if item["seq"] == chunk["seq"]
        ]

    return eventually(answers)[0].get("reason")


def record_of(home):
    return home.samples(time.time() - 600, time.time() + 60)


def endings(home):
    return sorted((alert["kind"], alert["cleared_reason"] or "open") for alert in home.alerts())


def test_gateway_goes_to_its_patients_new_team_and_the_old_teams_code_ends(stack, teams):
    home = Home(stack, team_id=teams[0])
    old, new = (stack.user("clinician", team_id) for team_id in teams)
    early = ask_for_code(old, home)
    change(stack, "patients", home.patient_id, team_id=teams[1])

    assert pair(stack, early).status_code == 404
    assert ask_for_code(old, home).status_code == 404
    assert pair(stack, ask_for_code(new, home)).json()["devices"][0]["id"] == home.device_id
    (listed,) = new.get("/v1/gateways").json()["items"]
    assert (listed["team_id"], listed["patient_ids"]) == (teams[1], [home.patient_id])


@pytest.mark.parametrize("way_out", ["moves too", "loses the device", "gets another gateway", "is erased"])
def test_gateway_of_two_teams_patients_is_neithers_until_one_team_is_left(stack, teams, way_out):
    mover, stayer = (Home(stack, team_id=teams[0]) for _ in range(2))
    placing = {"gateway_id": mover.gateway["id"], "patient_id": stayer.patient_id, "profile": "ecg-patch"}
    device_id = stack.post("/v1/devices", **placing)["id"]
    change(stack, "patients", mover.patient_id, team_id=teams[1])
    assert [ask_for_code(stack.user("clinician", team_id), mover).status_code for team_id in teams] == [404, 404]

    {
        "moves too": lambda: change(stack, "patients", stayer.patient_id, team_id=teams[1]),
        "loses the device": lambda: change(stack, "devices", device_id, patient_id=None),
        "gets another gateway": lambda: change(stack, "devices", device_id, gateway_id=stayer.gateway["id"]),
        "is erased": lambda: stack.api.delete(f"/v1/patients/{stayer.patient_id}").raise_for_status(),
    }[way_out]()
    assert gateway_of(mover)["team_id"] == teams[1]


def test_gateway_follows_patients_who_move_at_the_same_moment(stack, teams):
    home = Home(stack, team_id=teams[0])
    others = [stack.post("/v1/patients", name="Lodger", team_id=teams[0])["id"] for _ in range(5)]
    for patient_id in others:
        stack.post("/v1/devices", gateway_id=home.gateway["id"], patient_id=patient_id, profile="ecg-patch")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda id_: change(stack, "patients", id_, team_id=teams[1]), [home.patient_id, *others]))
    assert gateway_of(home)["team_id"] == teams[1]


def test_device_on_another_patients_gateway_is_allowed_with_a_warning(stack):
    first, second = Home(stack), Home(stack)
    placing = {"patient_id": second.patient_id, "profile": "ecg-patch"}
    assert stack.post("/v1/devices", gateway_id=second.gateway["id"], **placing)["warnings"] == []
    added = stack.post("/v1/devices", gateway_id=first.gateway["id"], **placing)
    assert ["also serves another patient" in warning for warning in added["warnings"]] == [True]

    change(stack, "devices", first.device_id, patient_id=None)  # by way of the cupboard
    (warning,) = change(stack, "devices", first.device_id, patient_id=second.patient_id)["warnings"]
    assert "still on the gateway" in warning
    assert change(stack, "devices", first.device_id, gateway_id=second.gateway["id"])["warnings"] == []


def test_old_gateway_delivers_what_it_recorded_before_a_move_and_nothing_from_after(stack, home):
    second, stranger, device_id = Home(stack).connect(), Home(stack).connect(), home.device_id
    before_s = time.time() - 100
    change(stack, "devices", device_id, patient_id=second.patient_id, gateway_id=second.gateway["id"])
    away_s = time.time()
    assert send(home, before_s, 1.0, device_id) is None
    assert "moved to another gateway" in send(home, away_s, 2.0, device_id)
    assert send(second, time.time(), 3.0, device_id) is None
    assert "unknown" in send(stranger, before_s + 1, 4.0, device_id)
    home.clock_error_s = -3600  # which would put it before the move
    assert "moved to another gateway" in send(home, time.time(), 5.0, device_id)
    home.clock_error_s = 0

    change(stack, "devices", device_id, patient_id=home.patient_id, gateway_id=home.gateway["id"])
    assert "moved to another gateway" in send(home, away_s, 6.0, device_id)
    assert send(home, time.time(), 7.0, device_id) is None
    assert (record_of(home), record_of(second)) == ([1.0, 7.0], [3.0])


def test_device_goes_only_to_a_working_gateway_of_the_callers_own(stack, teams):
    home, spare, foreign = (Home(stack, team_id=teams[index]) for index in (0, 0, 1))
    nurse, path = stack.user("clinician", teams[0]), f"/v1/devices/{home.device_id}"
    stack.api.delete(f"/v1/gateways/{home.gateway['id']}").raise_for_status()

    refusal = nurse.patch(path, json={"patient_id": spare.patient_id})
    assert refusal.status_code == 422 and "revoked" in refusal.json()["detail"]
    assert nurse.patch(path, json={"gateway_id": foreign.gateway["id"]}).status_code == 404
    assert nurse.patch(path, json={}).status_code == 422
    assert nurse.patch(path, json={"gateway_id": spare.gateway["id"]}).json()["patient_id"] == home.patient_id
    assert nurse.patch(path, json={"gateway_id": home.gateway["id"]}).status_code == 422


@pytest.mark.parametrize("reason", ["sensor_removed", "gateway_revoked"])
def test_alerts_of_lost_equipment_end_with_their_reason_and_an_unanswered_one_stays_in_sight(stack, home, reason):
    home.clock_error_s = 100
    home.flatline()
    # As after five minutes of silence.
    execute(
        stack, "UPDATE channel_status SET next_due_at = now() - interval '5 min' WHERE device_id = $1", home.device_id
    )
    earlier = "seen_at = now() - interval '5 min', skewed_since = now() - interval '5 min'"
    execute(stack, f"UPDATE gateway_status SET {earlier} WHERE gateway_id = $1", home.gateway["id"])
    kinds = ["asystole", "clock_skew", "gateway_offline", "signal_lost"]
    eventually(lambda: sorted(alert["kind"] for alert in home.alerts(state="open")) == kinds)

    if reason == "sensor_removed":
        change(stack, "devices", home.device_id, patient_id=None)
    else:
        stack.api.delete(f"/v1/gateways/{home.gateway['id']}").raise_for_status()
    witness = Home(stack)  # whose alert shows that the watchdog has been round since
    execute(stack, "INSERT INTO channel_status VALUES ($1, 'ecg', now() - interval '5 min')", witness.device_id)
    eventually(witness.alerts)

    assert endings(home) == [(kind, reason) for kind in kinds]
    (bed,) = stack.items("/v1/ward", patient_id=home.patient_id)
    assert [(alert["kind"], alert["cleared_reason"]) for alert in bed["alerts"]] == [("asystole", reason)]


@pytest.mark.parametrize("state", ["open", "acknowledged"])
def test_taking_the_oximeter_off_ends_its_alarm_and_leaves_the_ecgs_one_asystole(stack, home, state):
    oximeter, start_s = home.add_device("pulse-oximeter"), even_now() - 28
    low = home.chunk(start_s, [80] * 24, rate_hz=1, channel="spo2", device_id=oximeter)
    stopped, going_on = (home.chunk(start_s + 24 * n, part) for n, part in enumerate(_arrest()))
    home.stream([low, stopped])
    eventually(lambda: {alert["kind"] for alert in home.alerts()} == {"asystole", "low_spo2"})
    (asystole,) = home.alerts(kind="asystole")
    if state == "acknowledged":
        stack.post(f"/v1/alerts/{asystole['id']}/acknowledge")

    change(stack, "devices", oximeter, patient_id=None)
    eventually(lambda: home.events("alert.cleared", "low_spo2"))
    home.stream([going_on])
    home.analysed_until(start_s + 28)
    eventually(lambda: not execute(stack, "SELECT FROM conditions WHERE changed AND patient_id = $1", home.patient_id))
    assert endings(home) == [("asystole", "open"), ("low_spo2", "sensor_removed")]
    assert home.alerts(kind="asystole")[0]["state"] == state and not home.events("alert.cleared", "asystole")


def _arrest():
    """24 s in which the heart stops, and 4 s more."""
    wave = ecg((14, 80), (14, 0))
    return wave[: 24 * 250], wave[24 * 250 :]


def test_name_finds_patients_whatever_its_case_and_is_kept_out_of_the_audit_log(stack, teams):
    for name, team_id in (
        ("Zoë Müller", teams[0]),
        ("Max Muller", teams[0]),
        ("Ann Lee", teams[0]),
        ("Muller", teams[1]),
    ):
        stack.post("/v1/patients", name=name, team_id=team_id)
    nurse = stack.user("clinician", teams[0])

    def found(name):
        return [patient["name"] for patient in nurse.get("/v1/patients", params={"name": name}).json()["items"]]

    assert found("MÜLL") == ["Zoë Müller", "Max Muller"]
    assert found("muller, zoe") == ["Zoë Müller"]
    assert found("%") == []
    logged = execute(stack, "SELECT request FROM audit_log WHERE user_id = $1", nurse.get("/v1/me").json()["id"])
    assert {row["request"] for row in logged} == {"GET /v1/patients?name=*", "GET /v1/me"}


def test_unknown_parameter_is_named_and_a_strict_caller_is_refused_before_anything_is_done(stack, teams):
    nurse, strict = stack.user("clinician", teams[0]), {"prefer": 'return=minimal, Handling="strict"'}
    answer = nurse.get("/v1/patients", params={"nmae": "x", "limit": 1, "ä\r\nb": "y"})
    assert (answer.status_code, answer.headers[UNKNOWN]) == (200, "nmae, %C3%A4%0D%0Ab")
    answer = nurse.get("/v1/patients?limit=1&name=x", headers=strict)
    assert answer.status_code == 200 and UNKNOWN not in answer.headers

    refusal = nurse.post("/v1/patients?dry_run=1", json={"name": "Trial"}, headers=strict)
    assert refusal.status_code == 422 and "dry_run" in refusal.json()["detail"]
    assert nurse.get("/v1/patients").json()["items"] == []
