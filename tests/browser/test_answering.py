"""No click hides a stopped heart, and each nurse sees what her colleagues did."""

import re
from datetime import datetime

from playwright.sync_api import expect

from tests.system.harness import Home, ecg, even_now, eventually


def test_stopped_heart_stays_first_whatever_is_clicked_until_it_beats_again(stack, team_id, visit):
    stack.post("/v1/patients", name="Calm", team_id=team_id)
    fast, stopped = (Home(stack, team_id=team_id, name=name).connect() for name in ("Fast", "Stopped"))
    nurse = visit()
    fast.stream(fast.chunks(even_now() - 24, ecg((24, 150)), length_s=12))
    start_s = even_now() - 24
    chunks = stopped.chunks(start_s, ecg((14, 80), (10, 0), (60, 80)), length_s=2)
    stopped.stream(chunks[:12])
    (alert,) = eventually(lambda: stopped.alerts(kind="asystole"))
    expect(nurse.status).to_contain_text("2 urgent alerts")
    nurse.press("Need attention")
    names, tile = nurse.page.locator(".tile h2"), nurse.tile("Stopped")

    def check(words):
        expect(tile.locator(".alert-line")).to_contain_text(words)
        assert names.all_text_contents()[:2] == ["Stopped", "Fast"]

    stack.post(f"/v1/alerts/{alert['id']}/acknowledge")
    check("Acknowledged")
    stack.post(f"/v1/patients/{stopped.patient_id}/silences", kind="asystole", reason="Lead off", duration_s=600)
    check("Silenced")
    stack.post(f"/v1/alerts/{alert['id']}/mark-false")
    check(re.compile("Still going on.*Marked false"))
    nurse.page.reload()
    check("Still going on")

    following = iter(chunks[12:])
    eventually(lambda: stopped.stream([next(following)]) or names.first.text_content() == "Fast")
    expect(tile).to_contain_text("No alerts")
    assert len(stopped.events("alert.cleared", "asystole")) <= 1


def test_second_nurse_learns_who_was_first_keeps_her_note_and_sees_who_silenced_what(stack, team_id, visit):
    home = Home(stack, team_id=team_id, name="Pia").connect().flatline()
    alert_id = eventually(home.alerts)[0]["id"]
    ann, bea = visit(name="Ann"), visit(name="Bea")
    for nurse, note in ((ann, "Rang her"), (bea, "Daughter is there")):
        nurse.open(f"alerts/{alert_id}")
        nurse.page.get_by_label("Note").fill(note)
    on_its_way = []
    bea.page.route("**/clear", lambda route: on_its_way.append(route))
    bea.press("Clear")
    ann.press("Clear")
    expect(ann.page.locator(".toast")).to_contain_text("Cleared.")
    expect(bea.page.get_by_role("row", name="Cleared Ann Rang her")).to_be_visible()
    on_its_way[0].continue_()
    expect(bea.page.locator(".toast")).to_contain_text(re.compile(r"Ann had already cleared this .* note is added"))
    expect(ann.page.get_by_role("row", name="Noted Bea Daughter is there")).to_be_visible()

    ann.press("Silence…")
    ann.answer("Silence", reason="Lead off")
    (silence,) = eventually(lambda: stack.items(f"/v1/patients/{home.patient_id}/silences"))
    words = re.compile(f"Asystole silenced until .*{datetime.fromisoformat(silence['until']):%H:%M} by Ann")
    expect(bea.page.get_by_role("region", name="Finding")).to_contain_text(words)
    bea.check_layout()
    for path in (f"patients/{home.patient_id}", ""):
        bea.open(path)
        expect(bea.page.get_by_text(words)).to_be_visible()


def test_alarm_whose_sensor_is_taken_off_does_not_read_as_a_recovery(stack, team_id, visit):
    home = Home(stack, team_id=team_id, name="Olga").connect().flatline()
    nurse = visit()
    expect(nurse.status).to_contain_text("Asystole: Olga")
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": None}).raise_for_status()
    nurse.tile("Olga").get_by_role("link", name="Sensor removed, unanswered").click()
    expect(nurse.page.get_by_text("Sensor removed: nothing shows that this came right.")).to_be_visible()
