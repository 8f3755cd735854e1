import json
import time
from concurrent.futures import ThreadPoolExecutor

import segno
from playwright.sync_api import expect

from tests.system.database import execute
from tests.system.harness import Home

_DARK_MODULES = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const middles = Array.from({length: canvas.width / 8}, (_, index) => index * 8 + 4);
    return middles.map(y => middles.map(x => Number(data[(y * canvas.width + x) * 4] < 128)));
}"""


def test_clinician_gets_from_a_patient_to_a_paired_gateway_alone(stack, team_id, visit):
    patient_id = stack.post("/v1/patients", name="Newcomer", team_id=team_id)["id"]
    nurse = visit()
    nurse.open(f"patients/{patient_id}/devices")
    nurse.press("Add a device…")
    nurse.answer("Save", gateway_id="new", gateway_name="Kitchen tablet", profile="polar-h10")
    first = nurse.dialog.locator(".pairing-code").inner_text()
    nurse.check_layout()
    nurse.press("Done")

    nurse.press("Pair…")
    code = nurse.dialog.locator(".pairing-code").inner_text()
    link = segno.make_qr(f"{nurse.url}/gateway/#code={code}", error="m")
    assert nurse.dialog.get_by_role("img").evaluate(_DARK_MODULES) == [list(row) for row in link.matrix_iter()]
    paired = stack.caller(None).post("/v1/pairings", json={"code": code}).json()
    assert code != first and (paired["name"], paired["devices"][0]["profile"]) == ("Kitchen tablet", "polar-h10")


def test_battery_contact_and_spool_show_with_their_age(stack, team_id, visit):
    home, now_us = Home(stack, team_id=team_id).connect(), time.time_ns() // 1000
    sensor = {"connected": True, "contact": False, "battery_percent": 9}
    status = {"spool_chunks": 1234, "spool_oldest_us": now_us - 1230 * 10**6, "devices": {home.device_id: sensor}}
    status |= {"spool_full": True, "dropped_chunks": 60, "dropped_from_us": now_us - 10**8, "dropped_to_us": now_us}
    home.client.publish(home.chunks_topic, json.dumps({"sent_us": now_us, "status": status}))
    of_gateway = ("1,234 chunks waiting", "20 min behind", "Storage full", "Data lost from", " s ago")

    nurse = visit()
    nurse.open(f"patients/{home.patient_id}/devices")
    for place in (nurse.page.get_by_role("region", name="Now"), nurse.page.get_by_role("row", name="ecg-patch")):
        for words in ("No skin contact", "Battery 9 %", *of_gateway):
            expect(place).to_contain_text(words)
    nurse.check_layout()
    nurse.open("setup/gateways")
    for words in ("No skin contact", *of_gateway):
        expect(nurse.page.get_by_role("row", name="Test")).to_contain_text(words)
    nurse.check_layout()

    earlier = "UPDATE gateway_reports SET received_at = now() - interval '3 hours' WHERE gateway_id = $1"
    with ThreadPoolExecutor() as pool:  # this thread's event loop is Playwright's
        pool.submit(execute, stack, earlier, home.gateway["id"]).result()
    nurse.open(f"patients/{home.patient_id}/live")
    expect(nurse.page.get_by_text("Last known, 3 h ago:")).to_have_count(2)


def test_handing_on_names_each_gateways_patient_and_asks_before_using_anothers(stack, team_id, visit):
    first, second = (Home(stack, team_id=team_id, name=name) for name in ("Ada <b>", "Ben"))
    nurse, warning = (
        visit(),
        "This is the gateway of Ada <b>. What it sends for this device goes into the record of Ben",
    )

    def place_of(device_id):
        device = stack.api.get(f"/v1/devices/{device_id}").json()
        return device["patient_id"], device["gateway_id"]

    nurse.open(f"patients/{second.patient_id}/devices")
    nurse.press("Add a device…")
    nurse.answer("Save", gateway_id=first.gateway["id"], profile="pulse-oximeter")
    expect(nurse.dialog).to_contain_text(warning)
    expect(nurse.dialog.get_by_role("checkbox")).to_be_focused()  # the form was not sent
    nurse.check_layout()
    nurse.dialog.get_by_role("checkbox").check()
    nurse.answer("Save")
    expect(nurse.page.get_by_role("row", name="pulse-oximeter")).to_be_visible()

    nurse.open(f"patients/{first.patient_id}/devices")
    nurse.press("Hand on…")
    nurse.dialog.get_by_label("Patient from now on").select_option(second.patient_id)
    nurse.dialog.get_by_label("Gateway", exact=True).select_option(label=f"Test ({second.gateway['id'][:8]}): Ben")
    nurse.answer("Save")
    expect(nurse.page.get_by_text("No devices yet")).to_be_visible()
    assert place_of(first.device_id) == (second.patient_id, second.gateway["id"])

    stack.api.delete(f"/v1/gateways/{first.gateway['id']}").raise_for_status()
    nurse.open("setup/gateways")
    expect(nurse.page.get_by_role("row", name="Revoked").get_by_role("link")).to_have_text("Ben")
    nurse.open(f"patients/{second.patient_id}/devices")
    expect(nurse.page.get_by_role("region", name="Now")).to_contain_text("Not monitored Its gateway is revoked")
    nurse.page.get_by_role("row", name="Not monitored").get_by_role("button", name="Change gateway…").click()
    nurse.answer("Save", gateway_id="new", gateway_name="Spare phone")
    expect(nurse.dialog).to_contain_text("goes into the record of Ben")
    nurse.press("Done")
    expect(nurse.page.get_by_role("row", name="pulse-oximeter")).to_contain_text("Spare phone")
