"""Every page: accessible, safe with markup in names, and fitted to the user's role."""

import pytest
from playwright.sync_api import expect

from tests.system.harness import Home, eventually

MARKUP = '=1+1 <b id="injected">&amp;</b>'
PATIENT_TABS = ["live", "trends", "alerts", "nights", "limits", "devices", "uploads", "record"]
LOOKING = {"All", "Need attention", "Open", "Acknowledged", "Cleared", "Earlier", "Onset", "Later", "Freeze"}
LOOKING |= {"By urgency", "By NEWS2", "Go to…"}
EXPORTING = {"Vitals as CSV…", "Beats as CSV…", "Breaths as CSV…", "Waveforms as EDF+…", "Everything as ZIP…"}


@pytest.fixture
def home(stack, team_id):
    """With an alert, a note and a pause, and markup wherever text can go."""
    home = Home(stack, team_id=team_id, name=MARKUP).connect().flatline()
    home.alert_id = eventually(home.alerts)[0]["id"]
    stack.post(f"/v1/patients/{home.patient_id}/pauses", reason=MARKUP, duration_s=600)
    home.pages = ["", "alerts", f"alerts/{home.alert_id}"]
    home.pages += [f"patients/{home.patient_id}/{tab}" for tab in PATIENT_TABS]
    return home


def test_every_page_is_accessible_and_shows_markup_as_text(stack, home, visit):
    admin = visit("admin", name=MARKUP)
    admin.open(f"alerts/{home.alert_id}")
    admin.page.get_by_label("Note").fill(MARKUP)
    admin.press("Acknowledge")
    expect(admin.page.get_by_role("cell", name=MARKUP, exact=True)).to_have_count(2)
    stack.post("/v1/teams", name=MARKUP)
    stack.post("/v1/gateways", name=MARKUP)
    home.client.publish(home.chunks_topic, MARKUP)
    eventually(lambda: stack.items(f"/v1/gateways/{home.gateway['id']}/rejected"))

    def check(path, *, names_it=True):
        admin.open(path)
        if names_it:
            expect(admin.page.locator("main")).to_contain_text(MARKUP)
        assert admin.page.locator("#injected").count() == 0
        admin.check_layout()

    details = [f"gateways/{home.gateway['id']}", f"users/{admin.user['id']}"]
    for path in [*home.pages, "account"]:
        check(path)
    for path in ["gateways", "users", "teams", "audit", *details]:
        check(f"setup/{path}")
    for path in ["patients", "devices", "webhooks", f"webhooks/{stack.items('/v1/webhooks')[0]['id']}", "nowhere"]:
        check(f"setup/{path}", names_it=False)


def test_read_only_user_is_offered_no_change(home, visit):
    reader = visit("read-only")
    offered = set()
    for path in [*home.pages, "setup/devices", "setup/gateways"]:
        reader.open(path)
        offered |= set(reader.page.locator("main button:visible").all_text_contents())
    assert {name for name in offered if not name[0].isdigit()} == LOOKING | EXPORTING
    expect(reader.page.get_by_role("navigation", name="Set-up").get_by_role("link")).to_have_text(
        ["Gateways", "Devices"]
    )


def test_another_teams_patient_and_alert_are_not_found(stack, visit):
    theirs = Home(stack, name="Theirs").connect().flatline()
    alert_id = eventually(theirs.alerts)[0]["id"]
    nurse = visit()
    for path in (f"patients/{theirs.patient_id}", f"alerts/{alert_id}"):
        nurse.open(path)
        expect(nurse.page.get_by_role("heading", name="Not found")).to_be_visible()
        assert "Theirs" not in nurse.page.content()


def test_page_has_a_strict_policy_and_leaves_the_rest_alone(stack):
    anonymous = stack.caller(None)
    for path in ("/", "/web/index.html", "/web/vendor/uplot/LICENSE"):
        policy = anonymous.get(path).raise_for_status().headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
    assert anonymous.get("/docs").is_success
    for path in ("/nowhere", "/web/nowhere.js"):
        assert anonymous.get(path).headers["content-type"] == "application/problem+json"
