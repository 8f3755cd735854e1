"""One stay, from signing in at the hospital to the discharge. The identity provider and the mail server are real."""

import re
import struct
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.browser.phone.patient import RADIO, Phone
from tests.browser.visit import NARROW, Visit
from tests.system.harness import Stack, eventually
from tests.system.pagers import MailServer, PushService

NAME, ADDRESS = "Ida <img src=x>", "Am Hang 3 <b>\nSecond floor"
PRESSURE = 0x2A35


@pytest.fixture(scope="module")
def mail():
    with closing(MailServer()) as server:
        yield server


@pytest.fixture(scope="module")
def stack(browser, iam_server, mail, tmp_path_factory):
    provider = {"oidc_issuer": iam_server.url, "oidc_client_id": "ward", "oidc_client_secret": "only for this run"}
    provider["oidc_scopes"] = "openid profile email groups"
    quick = {"escalate_high_after_s": 6, "emergency_number": "112"}
    stack = Stack(tmp_path_factory.mktemp("stay"), api_port=0, **provider, **mail.settings, **quick)
    client = iam_server.models.Client(
        client_id="ward",
        client_secret=provider["oidc_client_secret"],
        client_name="Vitalward",
        redirect_uris=[f"{stack.connection['api_url']}/v1/sessions/oidc/callback"],
        grant_types=["authorization_code"],
        response_types=["code"],
        token_endpoint_auth_method="client_secret_basic",
        scope=provider["oidc_scopes"].split(),
    )
    iam_server.backend.save(client)
    iam_server.backend.update(client, audience=[client])
    iam_server.backend.save(client)
    yield stack
    stack.stop()
    stack.receiver.close()


def sign_in_at_the_hospital(visit, iam_server, *groups):
    nurse = visit(signed_in=False)
    user = iam_server.random_user(formatted_name="Olga Oncall", emails=["olga@example.org"])
    for name in groups:
        iam_server.random_group(display_name=name, members=[user])
    iam_server.login(user)
    iam_server.consent(user)
    nurse.page.goto(nurse.url)
    nurse.page.get_by_role("link", name="Sign in with your hospital account").click()
    expect(nurse.page.locator("h1:text-is('Ward'), .problem:not(:empty)")).to_be_visible()
    nurse.faults[:] = [fault for fault in nurse.faults if iam_server.url not in fault]
    return nurse


def test_stay(browser, stack, iam_server, mail, visit, team_id):
    stack.api.patch(f"/v1/teams/{team_id}", json={"name": "Cardiology"})
    stack.post("/v1/users", name="Colin Colleague", role="clinician", team_id=team_id, email="colin@example.org")
    nurse: Visit = sign_in_at_the_hospital(visit, iam_server, "vitalward-clinician", "Cardiology")
    page = nurse.page

    nurse.open("account")
    nurse.press("Go on call…")
    nurse.answer("Go on call")
    expect(page.get_by_role("button", name="Go off call")).to_be_visible()
    push = PushService()  # a browser's own push service is on the internet
    page.request.post(
        f"{nurse.url}/v1/me/push-subscriptions", data=push.subscription, headers={"x-requested-with": "t"}
    )
    nurse.press("Send me a test")
    expect(page.get_by_text("Sent, ")).to_have_count(2)
    nurse.check_layout()

    nurse.open("")
    nurse.press("Add a patient…")
    nurse.answer("Save", name=" ", phone="ring her")
    expect(nurse.dialog.get_by_role("alert")).to_contain_text("Name must not be empty")
    expect(nurse.dialog.get_by_role("alert")).to_contain_text("Phone must be a phone number")
    nurse.answer("Save", name=NAME, phone="+49 (0)241 555 0100", address=ADDRESS, identifier_value="4711")
    nurse.press("Add a device…")
    nurse.answer("Save", profile="blood-pressure-cuff", gateway_id="new", gateway_name="Phone 1")
    (patient,), (gateway,) = stack.items("/v1/patients"), eventually(lambda: stack.items("/v1/gateways"))
    expect(nurse.dialog.get_by_role("img")).to_be_visible()
    page.keyboard.press("Escape")
    assert (
        page.get_by_role("navigation", name="Patient").get_by_role("link", name=re.compile("Live|Shirt")).count() == 0
    )

    context = browser.new_context(viewport=NARROW, is_mobile=True, has_touch=True)
    context.add_init_script(path=RADIO)
    phone = Phone(context, nurse.url).pair(type("Home", (), {"stack": stack, "gateway": gateway}))
    phone.page.on("dialog", lambda question: question.accept())
    phone.press("Connect")
    phone.until(f"radio.listensTo({PRESSURE})")
    phone.notify(PRESSURE, list(struct.pack("<B4H", 0x04, 95, 60, 72, 112)))
    expect(phone.page.get_by_text("has arrived")).to_be_visible()
    nurse.open("")
    expect(nurse.tile(NAME)).to_contain_text("NEWS2 at least 4")

    context.set_offline(True)
    phone.page.reload()
    expect(phone.page.get_by_role("link", name="112")).to_be_visible()
    phone.page.get_by_text("Type a reading").click()
    phone.page.get_by_label("Weight", exact=True).fill("160,5")
    phone.page.get_by_label("Unit of weight").select_option("lb")
    phone.page.get_by_label("Oxygen saturation").fill("90")
    phone.check_layout()
    phone.press("Send")
    expect(phone.page.get_by_text("is kept here")).to_be_visible()
    context.set_offline(False)
    expect(nurse.tile(NAME)).to_contain_text("NEWS2 at least 7")

    alerts = lambda address: [m["subject"] for m in mail.to(address) if "alert" in m["subject"]]  # noqa: E731
    eventually(lambda: alerts("colin@example.org"))
    assert alerts("olga@example.org")[0] == "Vitalward: High alert: NEWS2" == f"Vitalward: {push.messages[1]['title']}"
    assert alerts("colin@example.org") == ["Vitalward: Not acknowledged. High alert: NEWS2"]
    page.goto(mail.to("colin@example.org")[0].get_content().split()[-1])
    whom = page.get_by_role("region", name="Whom to call")
    expect(whom.get_by_role("link")).to_have_attribute("href", "tel:+492415550100")
    expect(whom).to_contain_text(ADDRESS)
    expect(page.get_by_role("row").filter(has_text="Colin Colleague")).to_contain_text("By e-mail")
    nurse.check_layout()
    nurse.press("Acknowledge")

    context.set_offline(True)
    phone.press("Call for help")
    expect(phone.page.get_by_text("has NOT arrived")).to_be_visible()
    context.set_offline(False)
    expect(phone.page.get_by_text("has arrived, and nobody has answered yet")).to_be_visible()
    nurse.status.get_by_role("link", name="Call for help").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Call for help")
    nurse.press("Acknowledge")
    expect(phone.page.get_by_text("has been seen by your care team")).to_be_visible()

    nurse.open(f"patients/{patient['id']}/readings")
    expect(page.get_by_text("Weight 72.8 kg")).to_be_visible()
    nurse.press("Enter a reading…")
    nurse.answer("Save", temperature_c="98,6")
    expect(nurse.dialog.get_by_role("alert")).to_contain_text("Temperature: a temperature of 98.6 °C is impossible")
    nurse.dialog.get_by_label("Temperature's unit").select_option("°F")
    nurse.answer("Save")
    expect(page.get_by_text("Temperature 37 °C")).to_be_visible()
    nurse.check_layout()
    nurse.open(f"patients/{patient['id']}/weeks")
    expect(page.get_by_text("72.8 kg on")).to_be_visible()
    nurse.check_layout()

    nurse.open(f"patients/{patient['id']}/record")
    nurse.press("Discharge…")
    nurse.answer("Discharge")
    expect(page.get_by_text("This patient is not monitored")).to_be_visible()
    nurse.check_layout()
    nurse.open("")
    expect(page.get_by_text("No patients yet")).to_be_visible()
    assert phone.faults == [] and page.locator("img[src=x]").count() == 0
    context.close()
    push.close()


@pytest.mark.parametrize(("groups", "words"), [(["admin"], "no role"), (["vitalward-read-only", "Nowhere"], "no team")])
def test_hospital_account_with_no_role_or_no_team_is_refused(iam_server, visit, groups, words):
    expect(sign_in_at_the_hospital(visit, iam_server, *groups).page.get_by_role("alert")).to_contain_text(words)


def test_answer_that_this_browser_did_not_ask_for_starts_no_session(stack):
    stranger = stack.caller(None)
    assert "code_challenge=" in stranger.get("/v1/sessions/oidc").headers["location"]
    answer = stranger.get("/v1/sessions/oidc/callback", params={"code": "stolen", "state": "other"})
    assert answer.headers["location"].endswith("#refused=unfinished") and stranger.get("/v1/me").status_code == 401
