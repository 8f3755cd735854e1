import re

from playwright.sync_api import expect

from tests.system.harness import Home, ecg, even_now, eventually


def test_nurse_sees_what_home_would_have_raised_and_then_saves_it(stack, team_id, visit):
    home, nurse = Home(stack, team_id=team_id).connect(), visit()
    home.stream(home.chunks(even_now() - 86_400, ecg((20, 80), (20, 150), (20, 80)), length_s=60))
    alerts = eventually(lambda: home.alerts(kind="tachycardia"))
    nurse.open(f"patients/{home.patient_id}/limits")
    nurse.press("Change the limits…")
    nurse.dialog.get_by_label("Preset").select_option("home")
    past = nurse.dialog.get_by_role("region", name="The last 7 days")
    expect(past).to_contain_text(
        re.compile(r"Fast heart rate, high\s*1\s*0\s*Fast heart rate, low\s*0\s*1.*No alert was sent")
    )
    nurse.check_layout()

    nurse.dialog.get_by_label("Apnea: no breath").fill("90")
    expect(past).to_contain_text("apnea over 60 is always a high alarm")
    nurse.dialog.get_by_label("Apnea: no breath").fill("20")
    nurse.dialog.get_by_text("Priorities and delays").click()
    nurse.dialog.get_by_role("group", name="Fast heart rate").get_by_label("Priority").select_option("medium")
    expect(past).to_contain_text(re.compile(r"Fast heart rate, medium\s*0\s*1"))
    nurse.answer("Save")
    expect(nurse.page.locator("main")).to_contain_text(re.compile(r"Fast heart rate\s*Medium at once.*High over 180"))
    nurse.check_layout()
    assert home.alerts(kind="tachycardia") == alerts


def test_team_sees_its_load_and_sets_what_new_patients_start_with(stack, team_id, visit):
    home, nurse = Home(stack, team_id=team_id).connect().flatline(), visit()
    stack.post(f"/v1/alerts/{eventually(lambda: home.alerts(kind='asystole'))[0]['id']}/mark-false")
    for page in (f"patients/{home.patient_id}/alerts", "alarm-load"):
        nurse.open(page)
        expect(nurse.page.get_by_role("row", name="All of high priority")).to_contain_text(
            re.compile(r"100 %\s*1 of 1")
        )
        nurse.check_layout()

    nurse.open("setup/patients")
    nurse.press("Add a patient…")
    expect(nurse.dialog.get_by_label("Alarms")).to_have_value("home")
    nurse.press("Cancel")
    nurse.open("alarm-load")
    nurse.press("Limits for new patients…")
    nurse.dialog.get_by_role("group", name="SpO₂ (%)").get_by_label("Low").fill("89")
    nurse.answer("Save")
    eventually(lambda: stack.api.get(f"/v1/teams/{team_id}/limits").json()["spo2"] == [89, None])
