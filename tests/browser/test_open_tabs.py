"""A tab that stays open follows what changes around it, and says when it could not."""

import re

from playwright.sync_api import expect

from tests.browser.visit import PLAIN_HOST
from tests.system.harness import Home, eventually

IPHONE = {"user_agent": "Mozilla/5.0 (iPhone; CPU iPhone OS 16_0 like Mac OS X) Safari/604.1", "has_touch": True}


def shown_name(tab):
    return tab.page.get_by_role("navigation", name="Main").get_by_role("link").last


def test_tab_takes_the_name_of_whoever_signs_in_beside_it_and_never_acts_as_another(stack, team_id, visit):
    home = Home(stack, team_id=team_id).connect().flatline()
    alert_id = eventually(home.alerts)[0]["id"]
    ann = visit(name="Ann", signed_in=False)
    bea = visit(name="Bea", signed_in=False, beside=ann)
    bea.page.goto(bea.url)
    expect(bea.page.get_by_label("Login")).to_be_visible()
    ann.follow_link()
    expect(shown_name(bea)).to_have_text("Ann")

    # The race: Ann's tab is slow to learn who is signed in, and she clicks meanwhile.
    ann.open(f"alerts/{alert_id}")
    asked = []
    ann.page.route("**/v1/me", lambda route: asked.append(route))
    bea.press("Sign out")
    bea.sign_in()
    expect(shown_name(bea)).to_have_text("Bea")
    ann.press("Acknowledge")
    expect(ann.page.locator(".toast")).to_contain_text("Someone else has signed in since, so nothing was done")
    assert shown_name(ann).text_content() == "Ann" and home.alerts(kind="asystole")[0]["acknowledged_by"] is None

    asked[-1].continue_()
    expect(shown_name(ann)).to_have_text("Bea")
    expect(ann.page.locator(".caution")).to_contain_text("now signed in as Bea")
    ann.page.unroute_all(behavior="ignoreErrors")
    ann.check_layout()

    stack.api.patch(f"/v1/users/{bea.user['id']}", json={"name": "Beatrix"}).raise_for_status()
    expect(shown_name(ann)).to_have_text("Beatrix")


def test_page_list_and_chart_that_failed_in_an_outage_load_by_themselves(stack, team_id, visit):
    home = Home(stack, team_id=team_id, name="Rita").connect().flatline()
    nurse = visit()
    page, patient = nurse.page, f"patients/{home.patient_id}"

    def outage(calls, action, warning, recovered):
        page.route(re.compile(f"/v1/{calls}"), lambda route: route.fulfill(status=503))
        action()
        expect(page.get_by_text(warning).first).to_be_visible()
        page.unroute_all()
        expect(recovered).to_be_visible()
        expect(page.get_by_text(warning)).to_have_count(0)

    def go(path):
        return lambda: page.goto(f"{nurse.url}/#/{path}")

    outage("", page.reload, "This screen shows no alerts", nurse.tile("Rita"))
    outage("patients", go(f"{patient}/record"), "could not be loaded", page.get_by_role("heading", name="Rita"))
    outage("alerts", go("alerts"), "This list is not up to date", page.get_by_role("cell", name="Asystole"))
    nurse.open(f"{patient}/trends")
    week = page.get_by_role("img", name=re.compile("^Heart rate from"))
    outage("trends", lambda: nurse.press("1 wk"), "This trend is not up to date", week)


def test_erased_or_moved_patient_leaves_every_open_page(stack, team_id, visit):
    erased, moved = (Home(stack, team_id=team_id, name=name).connect().flatline() for name in ("Erika", "Mona"))
    alert_id = eventually(moved.alerts)[0]["id"]
    paths = [f"patients/{erased.patient_id}/record", f"alerts/{alert_id}", "alerts"]
    tabs = [visit() for _ in paths]
    for tab, path in zip(tabs, paths, strict=True):
        tab.open(path)
    tabs[0].press("Silence…")
    expect(tabs[2].page.get_by_role("cell", name="Asystole")).to_have_count(2)

    elsewhere = stack.post("/v1/teams", name=f"Not {team_id}")["id"]
    stack.api.patch(f"/v1/patients/{moved.patient_id}", json={"team_id": elsewhere}).raise_for_status()
    stack.api.delete(f"/v1/patients/{erased.patient_id}").raise_for_status()
    for tab, words in zip(tabs, ["erased, or changed team"] * 2 + ["No such alerts"], strict=True):
        expect(tab.page.get_by_text(words)).to_be_visible()
        expect(tab.page.locator("html")).not_to_contain_text(re.compile("Erika|Mona"))


def test_every_tab_holds_a_web_lock_and_one_that_slept_all_the_same_says_so(visit):
    nurse = visit()
    second = visit(beside=nurse)
    page = second.page
    assert len(page.evaluate("navigator.locks.query()")["held"]) == 2
    expect(page.locator(".caution")).to_have_count(0)

    # Chromium will not freeze a page that it is told to treat as in front, so these stand in for its events.
    assert "Asleep" in page.evaluate("document.dispatchEvent(new Event('freeze')) && document.title")
    page.evaluate("document.dispatchEvent(new Event('resume'))")
    expect(page.locator(".caution")).to_contain_text("This tab was asleep")
    second.press("Understood")

    # A closed lid, or a browser that has no such events, leaves only a gap in the clock.
    page.evaluate("now = Date.now; Date.now = () => now() + 600_000; 0")
    expect(page.locator(".caution")).to_contain_text("This tab was asleep")


def test_browser_that_cannot_keep_the_tab_awake_or_audible_says_so(visit):
    old = visit(signed_in=False, **IPHONE)
    old.url = old.url.replace("127.0.0.1", PLAIN_HOST)
    old.follow_link()
    expect(old.page.locator(".caution")).to_contain_text(["Silent mode mutes the alarms", "open it over HTTPS"])
    old.check_layout()

    new = visit(signed_in=False, **IPHONE)
    new.page.add_init_script("navigator.audioSession = {type: 'auto'}")  # only Safari has one
    new.follow_link()
    assert new.page.evaluate("navigator.audioSession.type") == "playback"
    expect(new.page.locator(".caution")).to_have_count(0)
