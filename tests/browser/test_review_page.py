"""From a ring's file to a signed night."""

from playwright.sync_api import expect

from tests.system.harness import Home, iso
from tests.system.test_review import START_S, ring
from tests.system.test_uploads import upload


def test_clinician_corrects_a_channel_removes_an_event_and_signs_a_night_that_late_data_leaves(stack, team_id, visit):
    home, nurse = Home(stack, team_id=team_id, time_zone="Europe/Berlin"), visit(name="<i>Nora</i>")
    page, values = nurse.page, ring(75)[1].split()[1:]
    rows = "".join(f"{iso(START_S + 4 * at)},{value},{60 + at % 3}\n" for at, value in enumerate(values))
    nurse.open(f"patients/{home.patient_id}/uploads")
    page.get_by_label("Files of one recording").set_input_files(
        {"name": "ring.csv", "mimeType": "text/csv", "buffer": f"Time,Level,Pulse Rate\n{rows}".encode()}
    )
    nurse.press("Upload")
    expect(page.get_by_label("Kind of Level")).to_have_value("other")
    expect(page.get_by_label("Kind of Pulse Rate")).to_have_value("heart_rate")
    expect(page.get_by_label("Start", exact=True)).to_have_value("2026-02-02T00:00")
    page.get_by_label("Kind of Level").select_option("spo2")
    nurse.press("Read again")
    nurse.press("Analyse")
    page.get_by_role("link", name="Night of Sun, 1 Feb 2026").click()

    figures, report = page.get_by_text("Desaturation index:"), page.frame_locator("iframe").locator("body")
    expect(figures).to_contain_text("Desaturation index: 24.0 /h")
    expect(page.get_by_role("img", name="Level from")).to_be_visible()
    nurse.check_layout()
    in_view = page.locator(".night-events > li")
    in_view.filter(has_text="Desaturation at 00:00:").get_by_role("button", name="Remove").click()
    expect(figures).to_contain_text("Desaturation index: 23.2 /h")
    page.locator(".night-zoomed").click()  # the middle of the night, which has no dips
    expect(page.get_by_text("No event is in view.")).to_be_visible()
    nurse.press("Add an event…")
    nurse.answer("Save", kind="desaturation")
    in_view.filter(has_text="Desaturation").get_by_role("button", name="Change…").click()
    nurse.answer("Save", length="33")
    expect(in_view.filter(has_text="Desaturation")).to_contain_text(", 33 s")
    nurse.press("Undo the last change")
    expect(page.get_by_text("2 changes so far")).to_be_visible()
    nurse.press("Undo the last change")
    expect(page.get_by_text("1 change so far")).to_be_visible()
    expect(figures).to_contain_text("Desaturation index: 23.2 /h")

    nurse.press("Sign…")
    nurse.answer("Sign")
    expect(report).to_contain_text("Reviewed and signed by <i>Nora</i>")
    expect(page.get_by_role("button", name="Remove")).to_have_count(0)
    signed = report.inner_text()

    upload(home, ring(15, "Level"), rate_hz=0.25, kind="Level=spo2", start=iso(START_S + 4500))
    nurse.open(f"patients/{home.patient_id}/nights")
    page.locator("tr", has_text="Revision, not signed").get_by_role("link").click()
    expect(figures).to_contain_text("Desaturation index: 29.3 /h")
    page.get_by_role("link", name="the signed night").click()
    expect(report).to_contain_text("Reviewed and signed by")
    assert report.inner_text() == signed
