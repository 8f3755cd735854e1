"""Uploading a recording on the patient's page."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.system.harness import Home, ecg, frozen

NAME = "<b id=injected>night.csv"


def test_clinician_uploads_a_file_is_told_what_it_lacks_and_sees_what_was_found(stack, team_id, visit):
    home, nurse = Home(stack, team_id=team_id, time_zone="Europe/Berlin"), visit()
    page = nurse.page
    content = "ecg\n" + "".join(f"{value}\n" for value in ecg((400, 70), (10, 0), (250, 70)))
    nurse.open(f"patients/{home.patient_id}/uploads")
    page.get_by_label("Files of one recording").set_input_files(
        {"name": NAME, "mimeType": "text/csv", "buffer": content.encode()}
    )
    page.evaluate(
        """window.seen = new Set();
        const note = () => document.querySelectorAll("progress:not([hidden])").forEach(bar => seen.add(bar.ariaLabel));
        new MutationObserver(note).observe(document.body, {subtree: true, childList: true, attributes: true})"""
    )
    nurse.press("Upload")
    newest = page.locator("tbody tr").first
    question = page.get_by_role("alert").filter(has_text=NAME)
    expect(question).to_contain_text("has no time column, so its sampling rate is unknown: set “Sampling rate”")
    assert {"Sending"} < set(page.evaluate("[...seen]"))

    page.get_by_label("Sampling rate").fill("250")
    page.get_by_label("Start", exact=True).fill("2026-02-02T00:00")
    nurse.press("Read again")
    expect(page.get_by_role("img", name="Trace of ecg")).to_be_visible()
    nurse.check_layout()
    with frozen(stack.pid("batch")):
        nurse.press("Analyse")
        expect(newest.get_by_role("progressbar")).to_be_visible()
    expect(newest).to_contain_text("Asystole (1)")
    expect(newest).to_contain_text("1 Feb 2026, 23:00:00, 11 min")  # this browser's time, which is UTC

    nurse.press("Details")
    nurse.press("Waveform")
    expect(page.get_by_text("Beats: N normal, S supraventricular")).to_be_visible()
    assert page.locator("#injected, .alert").count() == 0
    nurse.check_layout()
    page.get_by_role("link", name="Night of Sun, 1 Feb 2026").click()
    expect(page).to_have_url(f"{nurse.url}/#/nights/{home.nights()[0]['id']}")

    onlooker = visit("read-only")
    onlooker.open(f"patients/{home.patient_id}/uploads")
    expect(onlooker.page.get_by_text("Asystole (1)")).to_be_visible()
    assert onlooker.page.get_by_role("button", name=re.compile("^(Upload|Delete)$")).count() == 0

    nurse.open(f"patients/{home.patient_id}/uploads")
    newest.get_by_role("button", name="Delete").click()
    nurse.answer("Delete")
    expect(page.get_by_text("Nothing has been uploaded.")).to_be_visible()
    assert home.nights() == []


def test_upload_of_noise_is_not_shown_as_an_all_clear(stack, team_id, visit):
    home, nurse = Home(stack, team_id=team_id), visit()
    noise = np.random.default_rng(0).normal(size=7500)
    rows = "".join(f"{1_770_000_000 + index / 250:.3f},{value:.3f}\n" for index, value in enumerate(noise))
    nurse.open(f"patients/{home.patient_id}/uploads")
    nurse.page.get_by_label("Files of one recording").set_input_files(
        {"name": "noise.csv", "mimeType": "text/csv", "buffer": f"time,ecg\n{rows}".encode()}
    )
    nurse.press("Upload")
    nurse.press("Analyse")
    unread = nurse.page.get_by_text(re.compile("^No vital sign could be read"))
    expect(unread).to_have_count(1)
    nurse.press("Details")
    expect(unread).to_have_count(2)
    expect(nurse.page.get_by_text("No alarm condition")).to_have_count(0)
