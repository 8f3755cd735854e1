"""The ward never shows the past as the present, and holds still for whoever is using it."""

import re
import time
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

from tests.system.harness import Home, ecg, even_now, eventually, frozen

UNWATCHED_HZ = 440
NO_NUMBER = "\N{EN DASH}"


def test_value_goes_stale_by_the_servers_clock_when_browser_and_gateway_are_wrong(stack, team_id, visit):
    home = Home(stack, team_id=team_id, name="Stan").connect()
    home.clock_error_s = -7200
    nurse = visit(signed_in=False)
    nurse.page.clock.set_system_time(time.time() + 86_400)
    nurse.follow_link()
    nurse.open(f"patients/{home.patient_id}")
    chunks = home.chunks(even_now() - 24, ecg((200, 60)), length_s=2)
    home.stream(chunks[:12])
    following = iter(chunks[12:])

    rate = nurse.page.locator("[data-metric=heart_rate]")
    beats = nurse.page.get_by_role("img", name=re.compile(r"^ECG .*: ([3-9]|10) beats"))
    eventually(lambda: home.stream([next(following)]) or beats.is_visible())
    expect(rate.locator("b")).to_have_text("60")
    expect(rate).to_contain_text(re.compile(r"was 60\s*\d\d s ago"))
    expect(rate.locator("b")).to_have_text(NO_NUMBER)
    expect(nurse.page.get_by_text("No data in this period")).to_be_visible()


def test_missing_value_shows_its_reason(stack, team_id, visit):
    home = Home(stack, team_id=team_id, name="Mia").connect()
    nurse = visit()
    home.stream(home.chunks(even_now() - 26, [*ecg((14, 60)), *[0.0] * 3000], length_s=13))
    rate = nurse.tile("Mia").locator("[data-metric=heart_rate]")
    expect(rate).to_contain_text("flat signal")
    expect(rate.locator("b")).to_have_text(NO_NUMBER)


def test_gap_between_segments_breaks_the_line_and_jitter_does_not(visit):
    def segment(start_s):
        return {"start": f"1970-01-01T00:00:{start_s:06.3f}Z", "rate_hz": 2, "samples": [1, 2]}

    join = "segments => import('./web/charts/samples.js').then(module => module.joinSegments(segments))"
    times, values = visit().page.evaluate(join, [segment(0), segment(1.02), segment(3)])
    assert values == [1, 2, 1, 2, None, 1, 2] and times[-2:] == [3000, 3500]


def test_waveform_shows_the_newer_samples_where_a_clock_was_put_back(stack, team_id, visit):
    def both_stretches(route):
        (start,) = parse_qs(urlsplit(route.request.url).query)["from"]
        segment = {"device_id": home.device_id, "start": start, "rate_hz": 10}
        items = [segment | {"samples": [value] * 100, "superseded": old} for value, old in ((7, True), (3, False))]
        route.fulfill(json={"items": items, "next": None})

    home, nurse = Home(stack, "custom", {"belt": "effort"}, team_id=team_id), visit()
    nurse.page.route("**/waveforms?*", both_stretches)
    nurse.open(f"patients/{home.patient_id}")
    nurse.press("Freeze")
    chart = nurse.page.locator("figure.chart")
    readout = chart.locator("figcaption .quiet")
    assert eventually(lambda: chart.hover() or readout.text_content()).startswith("3 ")


def test_tiles_blame_the_server_and_no_sensor_while_ingest_hangs(stack, team_id, visit):
    home = Home(stack, team_id=team_id, name="Ada").connect()
    stack.post("/v1/patients", name="New", team_id=team_id)
    nurse = visit()
    home.stream(home.chunks(even_now() - 24, ecg((24, 60)), length_s=12))
    tile = nurse.tile("Ada")
    expect(tile).to_contain_text("No alerts")

    with frozen(stack.pid("ingest")):
        expect(nurse.tile("New")).to_contain_text("The server is not watching")
        expect(tile.locator("[data-metric=heart_rate]")).to_contain_text("not watched")
        tile.get_by_role("link", name="Analysis stalled").click()
        expect(nurse.page.get_by_role("region", name="Finding")).to_contain_text("The sensors are not the cause")
    expect(nurse.status).to_contain_text("Live")
    expect(nurse.page.locator("[data-metric=heart_rate]")).to_contain_text("was 60")


def test_lost_connection_is_loud_and_an_alert_raised_meanwhile_appears(stack, team_id, visit):
    steady, failing = (Home(stack, team_id=team_id, name=name).connect() for name in ("Otto", "Fay"))
    nurse = visit()
    nurse.page.get_by_role("heading", name="Ward").click()  # which lets the browser play sound
    steady.stream(steady.chunks(even_now() - 24, ecg((24, 60)), length_s=12))
    rate = nurse.tile("Otto").locator("[data-metric=heart_rate] b")
    expect(rate).to_have_text("60")

    nurse.page.route("**/v1/events", lambda route: route.abort())
    stack.kill("api")
    expect(nurse.status).to_contain_text("Connection lost")
    assert (
        rate.text_content() == NO_NUMBER and "Connection lost" in nurse.page.title() and UNWATCHED_HZ in nurse.tones()
    )
    assert "No alerts" not in nurse.tile("Otto").text_content()
    nurse.check_layout()

    failing.flatline()
    eventually(failing.alerts)
    nurse.page.unroute("**/v1/events")
    expect(nurse.status).to_contain_text("Asystole: Fay")


def test_stream_that_hangs_counts_as_lost(visit):
    nurse = visit()
    nurse.page.route("**/v1/events", lambda route: None)
    nurse.page.reload()
    expect(nurse.status).to_contain_text("Connection lost")
    nurse.page.unroute_all(behavior="ignoreErrors")


def test_ended_session_hides_the_patients_and_says_so(stack, team_id, visit):
    stack.post("/v1/patients", name="Private", team_id=team_id)
    nurse = visit()
    assert nurse.token["token"] not in nurse.page.url
    expect(nurse.tile("Private")).to_be_visible()

    stack.api.delete(f"/v1/tokens/{nurse.token['id']}").raise_for_status()
    expect(nurse.page.get_by_text("Your session has ended")).to_be_visible()
    assert "Signed out" in nurse.page.title() and "Private" not in nurse.page.content()
    nurse.sign_in()
    expect(nurse.tile("Private")).to_be_visible()
    nurse.press("Sign out")
    expect(nurse.page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert nurse.page.request.get(f"{nurse.url}/v1/me").status == 401


def test_tiles_under_the_pointer_and_the_focus_keep_their_places(stack, team_id, visit):
    for name in "ABC":
        stack.post("/v1/patients", name=name, team_id=team_id)
    home = Home(stack, team_id=team_id, name="D").connect()
    nurse = visit()
    names, focused = nurse.page.locator(".tile h2"), nurse.tile("C").get_by_role("link")
    nurse.tile("A").hover()
    focused.focus()
    places = [nurse.tile(name).bounding_box() for name in "AC"]

    home.flatline()
    expect(names).to_have_text(list("ADCB"))
    expect(focused).to_be_focused()
    assert [nurse.tile(name).bounding_box() for name in "AC"] == places
    nurse.page.get_by_role("searchbox").click()
    expect(names).to_have_text(list("DABC"))


def test_large_ward_is_searched_whole_and_fetches_only_the_trends_in_view(stack, team_id, visit):
    names = [*(f"Patient {number}" for number in range(59)), "Zoë Last"]
    ids = [stack.post("/v1/patients", name=name, team_id=team_id)["id"] for name in names]
    nurse = visit()
    expect(nurse.tile("Patient 0").locator(".sparkline")).to_contain_text("no data")
    queries = [parse_qs(urlsplit(url).query) for url in nurse.requests if "/v1/trends" in url]
    assert {id_ for query in queries for id_ in query["patient_id"]} <= set(ids[:16])

    nurse.page.get_by_role("searchbox").fill("zoe")
    expect(nurse.page.locator(".tile h2")).to_have_text(["Zoë Last"])
    nurse.page.get_by_role("searchbox").fill("")
    nurse.page.mouse.wheel(0, 10_000)
    expect(nurse.page.locator(".tile h2")).to_have_text(names)
