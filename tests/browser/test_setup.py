"""What the forms do is checked through the API."""

import json
import zipfile

from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.browser.visit import PASSWORD
from tests.system.harness import Home, Receiver, eventually


def test_clinician_sets_up_a_patient_from_an_empty_ward(stack, team_id, visit):
    nurse = visit()
    nurse.press("Add a patient…")
    nurse.answer("Save", name="Newcomer", time_zone="Europe/Oslo")
    nurse.press("Add a gateway…")
    nurse.answer("Save", name="Hall cupboard")
    gateway = json.loads(nurse.downloaded(lambda: nurse.press("Download")).read_text())
    assert stack.connect(gateway["mqtt"]).accepted
    nurse.check_layout()
    nurse.press("Done")
    nurse.press("Add a device…")
    nurse.answer("Save", gateway_id=gateway["id"], profile="custom", channels="finger=ppg")
    expect(nurse.page.get_by_role("row", name="Hall cupboard")).to_be_visible()

    (device,) = stack.items("/v1/devices", gateway_id=gateway["id"])
    path = f"/v1/patients/{device['patient_id']}"
    assert device["channels"] == {"finger": "ppg"}
    assert {"team_id": team_id, "time_zone": "Europe/Oslo"}.items() <= stack.api.get(path).json().items()

    nurse.page.get_by_role("link", name="Limits").click()
    nurse.press("Change the limits…")
    heart = nurse.dialog.get_by_role("group", name="Heart rate")
    heart.get_by_label("Low").fill("140")
    nurse.answer("Save")
    expect(nurse.dialog.get_by_role("alert")).to_contain_text("must be below the high one")
    nurse.check_layout()
    stack.api.patch(f"{path}/limits", json={"apnea_s": 45}).raise_for_status()  # a colleague, meanwhile
    heart.get_by_label("Low").fill("50")
    heart.get_by_label("High").fill("")
    nurse.dialog.get_by_label("Preset").select_option("acute")  # `home`, which the page gave, keeps this limit on
    nurse.answer("Save")
    nurse.press("Save anyway")
    expect(nurse.page.get_by_text("Alert below 50 /min")).to_be_visible()
    assert {"heart_rate": [50, None], "apnea_s": 45}.items() <= stack.api.get(f"{path}/limits").json().items()

    nurse.open(f"patients/{device['patient_id']}/devices")
    nurse.press("Hand on…")
    nurse.answer("Save", patient_id="")
    expect(nurse.page.get_by_text("No devices yet")).to_be_visible()
    assert stack.api.get(f"/v1/devices/{device['id']}").json()["patient_id"] is None


def test_admin_adds_a_user_and_a_token_and_finds_that_in_the_audit_log(stack, team_id, visit):
    admin = visit("admin", permissions=["clipboard-read", "clipboard-write"])
    admin.open("setup/users")
    admin.press("Add a user…")
    admin.answer("Save", name="Robot", role="read-only", team_id=team_id, login="robot", password=PASSWORD)
    admin.page.get_by_role("row", name="Robot").get_by_role("link", name="Tokens").click()
    admin.press("Issue a token…")
    admin.answer("Issue")
    admin.press("Copy")
    expect(admin.dialog).to_contain_text("Copied")
    robot = stack.caller(admin.page.evaluate("navigator.clipboard.readText()"))
    assert {"login": "robot", "role": "read-only", "team_id": team_id}.items() <= robot.get("/v1/me").json().items()
    admin.press("Done")
    admin.press("Revoke")
    admin.answer("Revoke")
    expect(admin.page.get_by_role("cell", name="Revoked")).to_be_visible()
    assert robot.get("/v1/me").status_code == 401

    admin.open("setup/audit")
    admin.page.get_by_label("User").select_option(admin.user["id"])
    actions = ["Revoke token", "Create token", "Create user", "Sign in with token"]
    expect(admin.page.locator("td[data-label=What]")).to_have_text(actions)
    admin.page.get_by_label("Show").select_option("true")
    expect(admin.page.get_by_role("cell", name="List users").first).to_be_visible()


def test_admin_adds_tests_resends_and_rotates_a_webhook(stack, team_id, visit):
    admin, receiver = visit("admin"), Receiver()

    def shown_secret():
        secret = admin.dialog.locator("textarea").input_value()
        admin.press("Done")
        return secret

    def delivery(number, secret):
        request = eventually(lambda: receiver.requests[number:])[0]
        assert Webhook(secret).verify(request.body, dict(request.headers))["type"] == "webhook.test"
        return request.headers["webhook-id"]

    admin.open("setup/webhooks")
    admin.press("Add a webhook…")
    admin.dialog.get_by_label("Alert escalated").check()
    admin.answer("Save", url=receiver.url, team_id=team_id)
    secret = shown_secret()
    made = stack.items("/v1/webhooks")[-1]
    assert (made["events"], made["priorities"], made["team_id"]) == (["alert.escalated"], None, team_id)

    admin.page.get_by_role("link", name=receiver.url).click()
    admin.press("Send a test")
    expect(admin.page.get_by_role("cell", name="Delivered")).to_be_visible()
    admin.press("Make a new secret")
    admin.answer("Make a new secret")
    new_secret = shown_secret()
    admin.press("Resend")
    expect(admin.page.get_by_text("It is on its way")).to_be_visible()
    assert new_secret != secret and delivery(0, secret) == delivery(1, new_secret)
    receiver.close()


def test_patient_is_exported_and_is_erased_only_once_their_name_is_typed(stack, team_id, visit):
    home = Home(stack, team_id=team_id, name="Erik Leaver").connect().flatline()
    eventually(home.vitals)
    admin = visit("admin", timezone_id="Asia/Tokyo")
    admin.open(f"patients/{home.patient_id}/record")
    admin.press("Vitals as CSV…")
    assert "heart_rate" in admin.downloaded(lambda: admin.answer("Download")).read_text()
    admin.press("Beats as CSV…")
    assert admin.downloaded(lambda: admin.answer("Download")).read_text().startswith("time,source,quality")
    admin.press("Waveforms as EDF+…")
    assert admin.downloaded(lambda: admin.answer("Download")).read_bytes()[192:196] == b"EDF+"
    admin.press("Everything as ZIP…")
    assert "README.txt" in zipfile.ZipFile(admin.downloaded(lambda: admin.answer("Download"))).namelist()

    admin.press("Erase this patient…")
    admin.answer("Erase for good", name="Erik")
    expect(admin.dialog).to_contain_text("Nothing was erased")
    assert stack.api.get(f"/v1/patients/{home.patient_id}").is_success
    admin.answer("Erase for good", name="Erik Leaver")
    expect(admin.page.get_by_role("heading", name="Ward", exact=True)).to_be_visible()
    assert stack.api.get(f"/v1/patients/{home.patient_id}").status_code == 404
    assert "Erik Leaver" not in admin.page.content()
