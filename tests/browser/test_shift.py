"""A nurse's main jobs, from signing in to reading a night."""

import re
from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect

from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds

URGENT_HZ = 880


def test_nurse_signs_in_sees_a_rate_change_and_acknowledges_its_alert_from_the_waveform(stack, team_id, visit):
    stack.post("/v1/patients", name="Abel", team_id=team_id)
    home = Home(stack, team_id=team_id, name="Zora").connect()
    nurse = visit(signed_in=False)
    page = nurse.page
    page.goto(nurse.url)
    nurse.sign_in("not the password")
    expect(page.get_by_role("alert")).to_have_text("The login or the password is wrong.")
    nurse.check_layout()
    nurse.sign_in()
    expect(nurse.status).to_contain_text("No urgent alerts")

    rate = nurse.tile("Zora").locator("[data-metric=heart_rate] b")
    with ThreadPoolExecutor() as gateway:
        start_s = even_now() - 14
        sending = gateway.submit(home.stream, home.chunks(start_s, ecg((22, 80), (18, 150))))
        expect(rate).to_have_text("80")
        assert URGENT_HZ not in nurse.tones()
        expect(nurse.status).to_contain_text("Fast heart rate: Zora")
        expect(rate).to_have_text("150")
        expect(page.locator(".tile h2")).to_have_text(["Zora", "Abel"])
        assert "1 urgent alert" in page.title() and URGENT_HZ in nurse.tones()
        nurse.check_layout()
        sending.result()

    nurse.tile("Zora").get_by_role("link", name="Fast heart rate").click()
    expect(page.get_by_role("region", name="Finding")).to_contain_text(re.compile(r"Limit\s*130 /min"))
    # 7 s at 80 a minute before the onset and 13 s at 150 after it are 42 beats, and the onset is known to a second.
    expect(page.get_by_role("img", name=re.compile(r"^ECG .*: 4[0-4] beats"))).to_be_visible()
    page.get_by_label("Note").fill("Rang her")
    nurse.press("Acknowledge")
    expect(page.get_by_role("row", name="Acknowledged Nora Nurse Rang her")).to_be_visible()
    expect(nurse.status).to_contain_text("No urgent alerts")
    (alert,) = home.alerts(kind="tachycardia")
    assert (alert["state"], alert["acknowledged_by"]) == ("acknowledged", nurse.user["id"])
    nurse.check_layout()


def test_nurse_reads_a_night_and_corrects_it_in_the_patients_time_zone(stack, team_id, visit):
    home = Home(stack, "textile-belts", team_id=team_id, name="<i>Nils</i>", time_zone="America/New_York")
    start_s = seconds("2026-03-03T00:30-05:00")
    home.run_gateway("simulate", "--night", "--apneas-per-hour", 25, "--seconds", 4800, "--start", iso(start_s))
    nurse = visit(timezone_id="Asia/Tokyo")
    eventually(lambda: [night for night in home.nights() if night["time_in_bed_min"] == 80], within_s=150)

    nurse.open(f"patients/{home.patient_id}/nights")
    nurse.check_layout()
    nurse.page.route("**/report", lambda route: route.abort(), times=1)  # it must come at the second try
    nurse.page.get_by_role("link", name="2 Mar 2026").click()
    expect(nurse.page.locator("iframe")).to_be_visible()
    report = nurse.page.frame_locator("iframe").locator("body")
    expect(report).to_contain_text("Apnea index (estimate)")
    expect(report).to_contain_text("<i>Nils</i>")
    expect(nurse.page.get_by_text(re.compile("00:30 to .*01:50"))).to_be_visible()
    nurse.check_layout()

    nurse.press("Correct the times…")
    nurse.answer("Score again", start="2026-03-03T00:45")
    expect(nurse.page.get_by_text("set by a clinician")).to_be_visible()
    assert seconds(home.nights()[0]["start"]) == start_s + 900


def test_alert_is_answered_by_keyboard_from_another_page(stack, team_id, visit):
    nurse = visit()
    nurse.open("account")
    home = Home(stack, team_id=team_id, name="Added meanwhile").connect().flatline()
    expect(nurse.status).to_contain_text("Asystole: Added meanwhile")

    def tab_to(text):
        for _ in range(40):
            nurse.page.keyboard.press("Tab")
            if nurse.page.evaluate("document.activeElement.textContent") == text:
                return nurse.page.keyboard.press("Enter")
        raise AssertionError(f"Tab does not reach {text}")

    tab_to("Asystole: Added meanwhile")
    expect(nurse.page.get_by_role("heading", name="Asystole")).to_be_visible()
    tab_to("Mark as false")
    expect(nurse.page.get_by_role("row", name="Marked false Nora Nurse")).to_be_visible()
    assert home.alerts(kind="asystole")[0]["marked_false"]


def test_late_and_silenced_alerts_say_so_and_are_not_urgent(stack, team_id, visit):
    late, known = (Home(stack, team_id=team_id, name=name).connect() for name in ("Lena", "Sven"))
    late.stream(late.chunks(even_now() - 3600, ecg(*[(40, 70), (10, 0), (190, 70)] * 2), length_s=60))
    nurse = visit()
    nurse.open(f"patients/{known.patient_id}")
    nurse.press("Silence…")
    nurse.answer("Silence", kind="asystole", reason="Lead off")
    expect(nurse.page.get_by_text("Asystole silenced until")).to_be_visible()
    known.flatline()

    nurse.open("")
    expect(nurse.tile("Lena").get_by_role("link", name=re.compile("Late · Ended unseen"))).to_be_visible()
    expect(nurse.tile("Sven").get_by_role("link", name=re.compile("Asystole Silenced"))).to_be_visible()
    expect(nurse.status).to_contain_text("No urgent alerts")
    assert URGENT_HZ not in nurse.tones()

    nurse.tile("Lena").get_by_role("link", name="more").click()
    nurse.page.get_by_role("button", name="that ended unseen").click()
    eventually(lambda: [alert["acknowledged_by"] for alert in late.alerts(kind="asystole")] == [nurse.user["id"]] * 2)

    nurse.open(f"patients/{known.patient_id}")
    nurse.press("End now")
    expect(nurse.status).to_contain_text("Asystole: Sven")
