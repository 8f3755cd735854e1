"""What the patient sees and does."""

import shutil
import time

import pytest
from playwright.sync_api import expect

from tests.browser.phone import frames
from tests.browser.phone.patient import GETTING_THROUGH, H10, Strap
from tests.browser.phone.servers import pages_alone
from tests.system.harness import Home, eventually
from vitalward_services.api import pages
from vitalward_services.embedded.ports import free_port

MARKUP = '<b id="injected">&amp;</b>'
_NOTE_WAKE_LOCKS = """
    const request = navigator.wakeLock.request.bind(navigator.wakeLock);
    navigator.wakeLock.request = async (type) => (window.wakeLock = await request(type));
"""


def new_code(home):
    return home.stack.post(f"/v1/gateways/{home.gateway['id']}/pairing-codes")


def test_typed_code_pairs_and_a_wrong_one_is_explained(stack, phone):
    gateway = stack.post("/v1/gateways", name=MARKUP)
    code = stack.post(f"/v1/gateways/{gateway['id']}/pairing-codes")["code"]
    phone.page.goto(f"{phone.url}/gateway/#code=0000-0000")
    phone.press("Pair this phone")
    expect(phone.page.get_by_role("alert")).to_contain_text("wrong, used or too old")
    assert "code=" not in phone.page.url
    phone.check_layout()

    phone.page.get_by_label("Code").fill(code.lower().replace("-", " "))
    phone.press("Pair this phone")
    expect(phone.headline).to_have_text("No sensor is set up for this phone")
    expect(phone.page.get_by_text(f"Paired as {MARKUP}")).to_be_visible()


def test_code_is_scanned_in_the_page_and_the_camera_let_go(stack, phone):
    """Chromium on Linux has no BarcodeDetector, so that is stood in for."""
    seen = ["https://example.org/menu", new_code(Home(stack, "polar-h10"))["url"]]
    phone.page.context.grant_permissions(["camera"])
    phone.page.add_init_script(
        f"window.BarcodeDetector = class {{ detect = async () => {seen}.map((rawValue) => ({{ rawValue }})) }}"
    )
    phone.page.goto(f"{phone.url}/gateway/")
    phone.press("Scan the QR code")
    expect(phone.page.get_by_label("Code")).to_have_value(seen[1].partition("=")[2])
    assert not phone.page.evaluate("document.querySelector('video').srcObject.active")
    phone.press("Pair this phone")
    expect(phone.page.get_by_role("heading", name="Polar H10 strap")).to_be_visible()


def test_patient_and_clinician_learn_of_lost_contact_and_the_screen_stays_on(stack, phone):
    home = Home(stack, "heart-rate-strap")
    phone.page.context.grant_permissions(["screen-wake-lock"])
    phone.page.add_init_script(_NOTE_WAKE_LOCKS)
    phone.pair(home)
    expect(phone.headline).to_have_text("Nothing is being recorded")
    phone.check_layout()
    phone.press("Connect")
    Strap().wear(phone, seconds=2, until=lambda: phone.says(GETTING_THROUGH))
    phone.until("window.wakeLock?.released === false")
    phone.page.evaluate("wakeLock.release()")  # as when the page was hidden
    phone.page.emulate_media(color_scheme="dark")
    phone.check_layout()

    def reported():
        phone.notify(frames.HEART_RATE, frames.measurement(0, contact=False))
        status = stack.api.get(f"/v1/devices/{home.device_id}").json()["status"]
        return status and (status["connected"], status["contact"], status["battery_percent"]) == (True, False, 87)

    eventually(reported)
    expect(phone.page.get_by_text("Not touching your skin")).to_be_visible()
    expect(phone.headline).to_have_text("Nothing is being recorded")
    phone.until("wakeLock.released === false")
    assert set(home.samples(time.time() - 600, time.time() + 5, "heart_rate")) == {60}

    phone.page.clock.set_system_time(time.time() + 3600)  # as after an hour with the screen locked
    expect(phone.page.get_by_text("Recording may have stopped")).to_be_visible()
    phone.page.once("dialog", lambda question: question.accept())
    phone.press("Stop")
    phone.until(f"wakeLock.released && !radio.listensTo('{frames.HEART_RATE}')")


@pytest.mark.parametrize(
    ("reports", "kept"),
    [
        ([(0, True), (61, True), (0, True)], [61, 0]),
        ([(61, True), (61, False), (0, True), (62, True)], [61, 62]),
        ([(61, None), (0, None), (62, None)], [61, 62]),
    ],
)
def test_zero_is_a_stopped_heart_only_on_the_skin_and_after_a_pulse(stack, phone, reports, kept):
    phone.pair(Home(stack, "heart-rate-strap")).press("Connect")
    phone.page.context.set_offline(True)
    phone.until(f"radio.listensTo('{frames.HEART_RATE}')")
    for rate, contact in reports:
        phone.notify(frames.HEART_RATE, frames.measurement(rate, contact=contact))
    phone.page.reload()
    expect(phone.headline).to_have_text("Nothing is being recorded")
    assert [rate for chunk in phone.kept() for rate in chunk["channels"]["heart_rate"]["samples"]] == kept


def test_h10_off_the_skin_sends_its_movement_and_no_ecg(stack, phone):
    home, strap = Home(stack, "polar-h10"), H10()
    phone.pair(home).press("Connect")
    phone.until(f"radio.listensTo('{frames.HEART_RATE}')")
    phone.notify(frames.HEART_RATE, frames.measurement(0, contact=False))
    strap.wear(phone, seconds=3)
    phone.page.evaluate("radio.leave()")
    eventually(lambda: home.samples(time.time() - 600, time.time() + 5, "acc_x") == strap.acceleration_g)
    assert home.samples(time.time() - 600, time.time() + 5, "ecg") == []


def test_h10_that_is_taken_off_is_stopped_and_asks_for_a_tap_once_the_browser_has_forgotten_it(stack, phone):
    home = Home(stack, "polar-h10")
    phone.pair(home).press("Connect")
    H10(taken_off_s=3).wear(phone, until=lambda: phone.page.evaluate("radio.started.length === 0"))
    expect(phone.page.get_by_text("Not touching your skin").first).to_be_visible()
    assert 3 * 130 < len(eventually(lambda: home.samples(time.time() - 600, time.time() + 5, "ecg"))) < 6 * 130
    assert "asystole" not in [alert["kind"] for alert in home.alerts()]

    phone.page.evaluate("radio.forgotten = true, radio.leave()")
    expect(phone.page.get_by_text("Tap Connect, and choose it from the list again").first).to_be_visible()
    phone.page.evaluate("radio.noAdapter = true")
    phone.press("Connect")
    expect(phone.page.get_by_text("no Bluetooth that the browser can use").first).to_be_visible()


def test_wake_lock_is_asked_for_within_a_tap(stack, phone):
    phone.pair(Home(stack, "heart-rate-strap"))
    phone.page.evaluate("""() => {
      navigator.wakeLock.request = async () => {
        if (window.event?.type !== "click") throw new DOMException("no tap", "NotAllowedError");
        return (window.lock = { released: false, release() { this.released = true; } });
      };
    }""")
    eventually(lambda: phone.page.locator("h1").first.click() or phone.page.evaluate("'lock' in window"))


def test_refused_data_is_kept_and_told_and_so_is_a_revoked_login(stack, phone):
    home = Home(stack, "heart-rate-strap")
    phone.pair(home).press("Connect")
    eventually(lambda: stack.api.get(f"/v1/devices/{home.device_id}").json()["status"])
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": None}).raise_for_status()
    Strap().wear(phone, until=lambda: phone.says("Your data is being refused"))
    refused = eventually(lambda: phone.kept("rejected"))[0]
    assert "no patient" in refused["reason"] and refused["channels"]["heart_rate"]["samples"][0] == 60
    eventually(lambda: phone.kept() == [])

    stack.api.delete(f"/v1/gateways/{home.gateway['id']}").raise_for_status()
    expect(phone.headline).to_have_text("This phone is no longer paired")


def test_phones_own_accelerometer_arrives_in_g_and_resumes_after_a_reload(stack, phone):
    """Chromium's emulated sensors, which feed its real devicemotion events."""
    home, tools = Home(stack, "accelerometer"), phone.page.context.new_cdp_session(phone.page)
    phone.page.context.grant_permissions(["accelerometer", "gyroscope"])
    sensors = ("accelerometer", "linear-acceleration", "gyroscope")

    def hold(x, y, z):
        reading = {"xyz": {"x": x, "y": y, "z": z}}
        for sensor in sensors:
            tools.send("Emulation.setSensorOverrideReadings", {"type": sensor, "reading": reading})

    def latest(channel):
        return home.segments(time.time() - 600, time.time() + 5, channel)[-1]

    phone.pair(home)
    for sensor in sensors:
        tools.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": sensor})
    hold(0, 9.8, 0)
    phone.press("Connect")
    expect(phone.headline).to_have_text(GETTING_THROUGH)
    assert latest("acc_y")["rate_hz"] == 50 and latest("acc_y")["samples"][-1] == pytest.approx(1, abs=0.01)
    phone.page.reload()
    hold(-9.8, 0, 0)
    eventually(lambda: latest("acc_x")["samples"][-1] == pytest.approx(-1, abs=0.01))


def test_page_is_installable_opens_without_its_server_and_takes_an_update(open_phone, tmp_path, monkeypatch):
    port = free_port()
    with pages_alone(port) as url:
        phone = open_phone(url)
        policy = phone.page.goto(f"{url}/gateway/").headers["content-security-policy"]
        assert "default-src 'none'" in policy and "connect-src 'self';" in policy and "unsafe" not in policy
        phone.until("navigator.serviceWorker.controller !== null")
        errors = phone.page.context.new_cdp_session(phone.page).send("Page.getInstallabilityErrors")
        assert {error["errorId"] for error in errors["installabilityErrors"]} <= {"in-incognito"}
    phone.page.reload()
    expect(phone.headline).to_have_text("Pair this phone")

    monkeypatch.setattr(pages, "PHONE", shutil.copytree(pages.PHONE, tmp_path / "newer"))
    module = pages.PHONE / "screen" / "pairing.js"
    module.write_text(module.read_text().replace("Pair this phone", "A newer page"))
    [older] = phone.page.evaluate("caches.keys()")
    with pages_alone(port):
        phone.page.reload()
        # Not by fetching: that would wake the old worker as it retires, and Chromium then keeps it for five minutes.
        eventually(lambda: older not in phone.page.evaluate("caches.keys()"))
    phone.page.reload()
    expect(phone.headline).to_have_text("A newer page")
    assert len(phone.page.evaluate("caches.keys()")) == 1
