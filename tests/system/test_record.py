"""Who a patient is, their stays, and mending mistakes of the set-up."""

import io
import zipfile
from uuid import uuid4

import pytest

from tests.system.harness import Home, ecg, even_now, eventually
from tests.system.test_erasure import tables_holding
from tests.system.test_fhir import get, search, validate

pytestmark = pytest.mark.on("sensors")

PASSWORD = "correct horse battery"


def details():
    return {
        "identifiers": [{"system": "https://hospital.example/mrn", "value": uuid4().hex}],
        "birth_date": "1948-02-29",
        "sex": "female",
        "phone": "+49 241 5550123",
        "address": "Pauwelsstr. <b>20</b>\nKey under the mat",
        "emergency_contact": {"name": "Quirin", "phone": "0171 5550999", "relationship": "Son"},
    }


def test_details_are_in_fhir_the_export_and_the_erasure_and_in_no_log_or_webhook(stack):
    home = Home(stack, **(given := details())).connect().flatline()
    path, number = f"/v1/patients/{home.patient_id}", given["identifiers"][0]["value"]
    stack.post(f"{path}/notes", text="Hard of hearing")
    stack.post(f"{path}/readings", weight_kg=71.37)
    private = (number, "1948-02-29", "5550123", "Pauwelsstr", "Quirin", "Hard of hearing", "71.37")
    assert given.items() <= stack.api.get(path).json().items()

    (patient,) = search(stack.api, "Patient", identifier=f"https://hospital.example/mrn|{number}")
    assert (validate(patient)["gender"], patient["address"]) == ("female", [{"text": given["address"]}])
    for kind in ("Encounter", "DocumentReference", "DeviceUseStatement"):
        (found,) = search(stack.api, kind, patient=home.patient_id)
        assert validate(found) == get(stack.api, f"/fhir/{kind}/{found['id']}")
    archive = zipfile.ZipFile(io.BytesIO(stack.api.get(f"{path}/export").content))
    exported = b"".join(map(archive.read, archive.namelist())).decode()
    assert all(text in exported for text in private)

    eventually(home.events)
    told = str(stack.receiver.requests) + "".join(log.read_text() for log in (stack.folder / "logs").glob("*.log"))
    assert not any(text in told for text in private[:-1])
    stack.api.patch(path, json={"phone": None}).raise_for_status()
    assert [stack.api.get(path).json()[name] for name in ("phone", "sex")] == [None, "female"]
    stack.api.delete(path).raise_for_status()
    assert tables_holding(stack, *private[:-1]) == set() and tables_holding(stack, home.patient_id) == {"audit_log"}


def test_repeated_enrolment_makes_no_twin_and_tells_another_team_nothing(stack):
    ours, theirs = (stack.user("clinician", stack.post("/v1/teams", name="Team")["id"]) for _ in "ab")
    body = details() | {"name": "Twin"}
    first, again, elsewhere = (caller.post("/v1/patients", json=body) for caller in (ours, ours, theirs))
    assert (again.status_code, again.headers["location"]) == (409, f"/v1/patients/{first.json()['id']}")
    assert elsewhere.status_code == 409 and first.json()["id"] not in elsewhere.text
    assert [len(caller.get("/v1/patients").json()["items"]) for caller in (ours, theirs)] == [1, 0]


def test_discharged_patient_leaves_the_ward_and_their_devices_and_keeps_their_record(stack, home):
    path, start_s = f"/v1/patients/{home.patient_id}", even_now() - 24
    home.flatline()
    stack.post(f"{path}/readings", consciousness="pain")
    eventually(lambda: len(home.alerts(state="open")) == 2)
    assert stack.post(f"{path}/discharge")["discharged_at"]

    assert {alert["cleared_reason"] for alert in home.alerts()} == {"discharged"}
    assert stack.items("/v1/ward", patient_id=home.patient_id) == []
    assert stack.api.get(f"/v1/devices/{home.device_id}").json()["patient_id"] is None
    assert home.samples(start_s, start_s + 10)
    assert "discharged" in stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": home.patient_id}).text
    assert [use["status"] for use in search(stack.api, "DeviceUseStatement", device=home.device_id)] == ["completed"]

    stack.post(f"{path}/admission")
    assert [bool(stay["discharged_at"]) for stay in stack.items(f"{path}/stays")] == [True, False]
    assert len(stack.items("/v1/ward", patient_id=home.patient_id)) == 1


def test_only_what_is_unused_can_be_deleted(stack):
    team_id, empty_id = (stack.post("/v1/teams", name="Team")["id"] for _ in "ab")
    home = Home(stack, team_id=team_id).connect()
    home.stream(home.chunks(even_now() - 500, ecg((2, 60))))
    paths = [
        f"teams/{team_id}",
        f"teams/{empty_id}",
        f"devices/{home.device_id}",
        f"devices/{home.add_device('scale')}",
    ]
    assert [stack.api.delete(f"/v1/{path}").status_code for path in paths] == [409, 204, 409, 204]


def test_emptied_login_is_gone_and_a_restored_user_has_no_old_token(stack):
    user = stack.post("/v1/users", name="Leaver", role="admin", login=(login := uuid4().hex), password=PASSWORD)
    path, old = f"/v1/users/{user['id']}", stack.caller(stack.post(f"/v1/users/{user['id']}/tokens")["token"])

    def sign_in():
        credentials = {"login": login, "password": PASSWORD}
        return stack.caller(None).post("/v1/sessions", json=credentials, headers={"x-requested-with": "test"})

    stack.api.delete(path).raise_for_status()
    assert stack.api.patch(path, json={"disabled": False, "login": None}).json()["disabled_at"] is None
    assert (sign_in().status_code, old.get("/v1/me").status_code) == (201, 401)
    assert stack.api.patch(path, json={"login": ""}).json()["login"] is None
    assert sign_in().status_code == 401


def test_audit_log_names_its_targets_and_lists_a_handover_under_both_patients(stack):
    giver, taker = Home(stack, name="Giver"), Home(stack, name="Taker")
    change = {"patient_id": taker.patient_id, "serial_number": "SN 7"}
    stack.api.patch(f"/v1/devices/{giver.device_id}", json=change).raise_for_status()
    for home in (giver, taker):
        entry = stack.items("/v1/audit", patient_id=home.patient_id)[0]
        assert {"Giver", "Taker", "ecg-patch SN 7"} <= set(entry["names"].values())


def test_webhook_s_password_is_sent_and_never_shown(stack):
    url = stack.receiver.url.replace("//", "//pager:s3cr@t@")
    webhook = stack.post("/v1/webhooks", url=url, events=["night.scored"])
    stack.api.post(f"/v1/webhooks/{webhook['id']}/test")
    eventually(
        lambda: any(each.headers["authorization"] == "Basic cGFnZXI6czNjckB0" for each in stack.receiver.requests)
    )
    assert webhook["url"] == stack.receiver.url.replace("//", "//pager:***@")
    assert "s3cr" not in stack.api.get("/v1/webhooks").text
    stack.api.delete(f"/v1/webhooks/{webhook['id']}")
