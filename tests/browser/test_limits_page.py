import re

from playwright.sync_api import expect

from tests.system.harness import Home, Receiver, ecg, even_now, eventually


def test_pages_say_that_an_ecg_patch_watches_no_breathing_and_keep_up(stack, team_id, visit):
    home, nurse = Home(stack, team_id=team_id).connect(), visit()
    main = nurse.page.locator("main")
    nurse.open(f"patients/{home.patient_id}/live")
    expect(main).to_contain_text(re.compile(r"Watched now\s*Nothing.*the sensor is not sending\s*Asystole"))
    home.stream(home.chunks(even_now() - 24, ecg((24, 80)), length_s=12))
    expect(main).to_contain_text(re.compile(r"Watched now\s*Asystole, Ventricular.*Slow heart rate, Fast heart rate"))
    expect(main).to_contain_text(re.compile(r"no sensor for it\s*Slow breathing, Fast breathing, Apnea"))
    nurse.check_layout()

    nurse.open(f"patients/{home.patient_id}/limits")
    expect(main).to_contain_text(re.compile(r"above 130 /min\s*Watched now.*above 24 /min\s*Not watched: no sensor"))
    nurse.press("Change the limits…")
    expect(nurse.dialog.get_by_label("Apnea")).to_have_accessible_description("Not watched: no sensor for it")
    nurse.page.route("**/coverage", lambda route: route.abort())
    expect(main).to_contain_text("Not known what is watched")


def test_form_asks_about_a_slip_and_spares_a_colleagues_side_and_the_audit_page_shows_both_values(stack, visit):
    home, admin = Home(stack, "pulse-oximeter"), visit("admin")
    path = f"/v1/patients/{home.patient_id}/limits"
    admin.open(f"patients/{home.patient_id}/limits")
    admin.press("Change the limits…")
    low = admin.dialog.get_by_role("group", name="SpO₂").get_by_label("Low")
    for slip, question in (("0.92", "0.92 % is outside the usual"), ("", "switches the alarm off")):
        low.fill(slip)
        admin.answer("Save")
        expect(admin.page.get_by_role("alertdialog")).to_contain_text(question)
        admin.page.keyboard.press("Enter")
        expect(admin.dialog).to_contain_text("Nothing was saved")
    assert stack.api.get(path).json()["spo2"] == [92, None]

    stack.api.patch(path, json={"spo2": [92, 96]}).raise_for_status()  # a colleague, meanwhile
    low.fill("88")
    admin.answer("Save")
    expect(admin.page.get_by_text("Alert below 88 or above 96 %")).to_be_visible()
    admin.open("setup/audit")
    expect(admin.page.get_by_text("SpO₂: low 92 → 88")).to_be_visible()
    admin.check_layout()


def test_bar_tells_of_a_disabled_webhook_until_an_admin_resends_what_it_missed(stack, team_id, visit):
    receiver = Receiver(lambda request: 410)
    webhook = stack.post("/v1/webhooks", url=receiver.url, team_id=team_id, events=["alert.raised"])
    receiver.secret, path = webhook["secret"], f"/v1/webhooks/{webhook['id']}"
    try:
        stack.api.post(f"{path}/test").raise_for_status()
        eventually(lambda: stack.items(f"{path}/deliveries")[0]["status"])
        home, admin = Home(stack, team_id=team_id).connect().flatline(), visit("admin")
        eventually(home.events)
        admin.open(f"setup/webhooks/{webhook['id']}")
        expect(admin.status).to_contain_text("Webhook failing")
        expect(admin.page.get_by_text("Kept, not sent", exact=True)).to_be_visible()
        receiver.answer = lambda request: 204
        admin.press("Put back into use")
        admin.press("Resend what was missed…")
        admin.answer("Resend")
        expect(admin.page.get_by_text("Sending 2 events")).to_be_visible()
        eventually(lambda: receiver.events(home.patient_id, kind="asystole"))
        expect(admin.status).not_to_contain_text("Webhook failing")
    finally:
        stack.api.delete(path)
        receiver.close()
