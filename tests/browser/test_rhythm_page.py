"""A cardiac nurse checks an episode on paper."""

import re
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from tests.system.harness import Home, ecg, even_now, eventually

PX_PER_MM = 96 / 25.4


def test_nurse_measures_a_pause_rejects_it_and_the_report_follows(stack, team_id, visit):
    home, nurse = Home(stack, team_id=team_id).connect(), visit()
    page, wave = nurse.page, ecg((40, 60), (3, 0), (37, 60), (4, 0), (36, 60))  # beats at 39.7 s and 43 s
    home.stream(home.chunks(even_now() - 600, wave, length_s=60, unit="mV"))
    eventually(lambda: len(home.episodes()) == 2)
    nurse.open(f"patients/{home.patient_id}/rhythm")
    expect(page.locator("td[data-label=Pauses]").first).to_have_text(re.compile("[12]"))
    nurse.check_layout()

    def report():
        nurse.open(f"patients/{home.patient_id}/rhythm")
        nurse.press("Report…")
        with page.expect_popup() as opened:
            nurse.answer("Open the report", days="2")
        return opened.value.locator(".tiles div", has_text="Pauses")

    expect(report()).to_contain_text("2the longest 5.0 s")
    page.get_by_role("link", name="Pause").last.click()
    paper = page.get_by_role("img", name=re.compile("^ECG from"))
    expect(page.get_by_text("25 mm/s, 10 mm/mV")).to_be_visible()
    expect(paper.locator("text.normal").nth(3)).to_be_attached()
    nurse.check_layout()
    assert paper.locator("path.trace").last.bounding_box()["height"] / PX_PER_MM == pytest.approx(12, abs=1.5)

    paper.scroll_into_view_if_needed()
    boxes = [label.bounding_box() for label in paper.locator("text.normal").all()]
    xs, y = [box["x"] + box["width"] / 2 for box in boxes], boxes[0]["y"] + 50
    left, right = max(pairwise(xs), key=lambda pair: pair[1] - pair[0])
    assert (right - left) / PX_PER_MM == pytest.approx(3.3 * 25, abs=0.5)
    page.mouse.move(left, y)
    page.mouse.down()
    page.mouse.move(right, y)
    page.mouse.up()
    assert int(page.locator("output").inner_text().split()[0]) == pytest.approx(3300, abs=20)

    page.get_by_role("link", name="Next finding").click()
    expect(page.get_by_text("5.0 s")).to_be_visible()
    expect(page.get_by_role("link", name="Next finding")).to_have_count(0)
    nurse.press("Reject")
    expect(page.get_by_text("Rejected", exact=True)).to_be_visible()
    nurse.press("Go to…")
    nurse.answer("Go", at="2026-01-01T10:00:05")
    expect(paper).to_have_attribute("aria-label", re.compile("from 1 Jan 2026, 10:00:05"))
    expect(report()).to_contain_text("1the longest 3.3 s")


def test_ecg_with_no_unit_is_uncalibrated_and_an_apnea_keeps_the_scale_of_the_breaths(stack, team_id, visit):
    home, start_s = Home(stack, "textile-belts", team_id=team_id).connect(), even_now() - 100
    belt = [(1 if k < 60 * 25 else 0.01) * (k % 100) for k in range(100 * 25)]
    home.stream(home.chunks(start_s, belt, length_s=100, rate_hz=25, channel="thorax"))
    home.stream(home.chunks(start_s + 70, ecg((30, 60)), length_s=30))
    nurse = visit()
    nurse.page.add_init_script("""
        window.axis = [];
        const fillText = CanvasRenderingContext2D.prototype.fillText;
        CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
            axis.push(Math.abs(text) || 0);
            fillText.call(this, text, ...rest);
        };""")
    nurse.page.reload()
    nurse.open(f"patients/{home.patient_id}")
    nurse.press("Earlier")
    expect(nurse.page.get_by_text("25 mm/s, height uncalibrated")).to_be_visible()
    eventually(lambda: max(nurse.page.evaluate("axis"), default=0) >= 50)
