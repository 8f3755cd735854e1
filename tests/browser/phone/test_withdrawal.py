"""A phone stops, and says so, when its device is no longer its patient's to record with."""

import time

import pytest
from playwright.sync_api import expect

from tests.browser.phone import frames
from tests.browser.phone.patient import GETTING_THROUGH, Strap
from tests.system.harness import Home, eventually

LET_GO = f"!radio.listensTo('{frames.HEART_RATE}')"


def intervals_of(home):
    return home.samples(time.time() - 600, time.time() + 5, "rr_interval")


def start_recording(stack, phone):
    home, strap = Home(stack, "heart-rate-strap"), Strap()
    phone.pair(home).press("Connect")
    strap.wear(phone, until=lambda: phone.says(GETTING_THROUGH))
    return home, strap


def test_phone_stops_when_its_gateway_is_revoked(stack, phone):
    home, _ = start_recording(stack, phone)
    stack.api.delete(f"/v1/gateways/{home.gateway['id']}").raise_for_status()
    expect(phone.headline).to_have_text("This phone is no longer paired")
    assert phone.page.get_by_role("region").count() == 0
    phone.until(LET_GO)


def test_phone_stops_when_its_device_has_moved_to_another_gateway(stack, phone):
    (home, strap), second = start_recording(stack, phone), Home(stack)
    placing = {"patient_id": second.patient_id, "gateway_id": second.gateway["id"]}
    stack.api.patch(f"/v1/devices/{home.device_id}", json=placing).raise_for_status()
    strap.wear(phone, until=lambda: phone.page.evaluate(LET_GO))
    expect(phone.page.get_by_text("Heart rate strap: stopped, as your care team")).to_be_visible()
    phone.check_layout()
    assert intervals_of(second) == []


@pytest.mark.parametrize("goes_along", [False, True])
def test_offline_phone_fills_the_next_patients_record_only_if_connected_since_the_handover(stack, phone, goes_along):
    (home, strap), second = start_recording(stack, phone), Home(stack)
    phone.page.context.set_offline(True)
    strap.wear(phone, seconds=2)
    if goes_along:
        phone.page.reload()
    earlier_ms, later = list(strap.intervals_ms), Strap()
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": second.patient_id}).raise_for_status()
    if goes_along:
        phone.press("Connect")
    phone.page.wait_for_timeout(3000)  # a strap's report is dated up to 2.8 s before it arrives
    later.wear(phone, seconds=2)

    phone.page.context.set_offline(False)
    expect(phone.headline).to_have_text(GETTING_THROUGH if goes_along else "Recording has stopped")
    eventually(lambda: phone.kept() == [])
    assert intervals_of(home) == earlier_ms
    assert intervals_of(second) == (later.intervals_ms if goes_along else [])
    assert phone.page.evaluate(LET_GO) != goes_along
