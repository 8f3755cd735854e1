import subprocess
from uuid import uuid4

import pytest

from tests.system.harness import BIN, ENVIRONMENT

pytestmark = pytest.mark.on("embedded")

PASSWORD = "correct hörse battery"
FROM_THE_PAGE = {"x-requested-with": "fetch"}


@pytest.fixture
def user(stack):
    return stack.post("/v1/users", name="Admin", role="admin", login=f"Nurse-{uuid4()}", password=PASSWORD)


def sign_in(stack, login, password=PASSWORD):
    browser = stack.caller(None)
    return browser, browser.post("/v1/sessions", json={"login": login, "password": password}, headers=FROM_THE_PAGE)


def test_session_starts_with_the_password_and_ends_with_signing_out(stack, user):
    assert sign_in(stack, user["login"], "wrong")[1].json() == sign_in(stack, "nobody")[1].json()
    browser, answer = sign_in(stack, f" {user['login'].upper()}")
    assert "HttpOnly" in answer.headers["set-cookie"] and "SameSite=strict" in answer.headers["set-cookie"]
    assert browser.get("/v1/me").json()["id"] == user["id"]

    cookie = browser.cookies["vitalward_session"]
    browser.delete("/v1/sessions/current", headers=FROM_THE_PAGE).raise_for_status()
    assert browser.get("/v1/me").status_code == stack.caller(cookie).get("/v1/me").status_code == 401


def test_another_site_cannot_use_the_session_or_start_one(stack, user):
    browser, _ = sign_in(stack, user["login"])
    for headers, status in (({}, 403), (FROM_THE_PAGE | {"sec-fetch-site": "same-site"}, 403), (FROM_THE_PAGE, 201)):
        assert browser.post("/v1/teams", json={"name": "A"}, headers=headers).status_code == status
    assert browser.post("/v1/sessions", json={"login": user["login"], "password": PASSWORD}).status_code == 403
    assert "access-control-allow-origin" not in browser.get("/v1/me", headers={"origin": "http://other.test"}).headers


def test_guessing_is_stopped_after_five_attempts(stack, user):
    statuses = [sign_in(stack, user["login"], guess)[1].status_code for guess in [*"abcde", PASSWORD]]
    assert statuses == [401] * 5 + [429]


def test_new_password_needs_the_old_and_ends_the_other_sessions(stack, user):
    (here, _), (elsewhere, _) = sign_in(stack, user["login"]), sign_in(stack, user["login"])

    def change(caller, current):
        body = {"current_password": current, "new_password": "another long password"}
        return caller.put("/v1/me/password", json=body, headers=FROM_THE_PAGE).status_code

    assert [change(stack.caller(None), PASSWORD), change(here, "wrong"), change(here, PASSWORD)] == [401, 403, 204]
    assert (here.get("/v1/me").status_code, elsewhere.get("/v1/me").status_code) == (200, 401)
    assert sign_in(stack, user["login"], "another long password")[1].status_code == 201


def test_session_from_a_token_ends_with_that_token_and_cannot_renew_itself(stack, user):
    token, browser = stack.post(f"/v1/users/{user['id']}/tokens"), stack.caller(None)
    browser.post("/v1/sessions/from-token", headers={"authorization": f"Bearer {token['token']}"}).raise_for_status()
    assert browser.post("/v1/sessions/from-token", headers=FROM_THE_PAGE).status_code == 403
    stack.api.delete(f"/v1/tokens/{token['id']}")
    assert browser.get("/v1/me").status_code == 401


def test_login_is_unique_and_a_short_password_is_refused(stack, user):
    new = {"name": "B", "role": "admin", "login": user["login"].upper(), "password": PASSWORD}
    assert stack.api.post("/v1/users", json=new).status_code == 409
    assert stack.api.post("/v1/users", json=new | {"login": "b", "password": "short"}).status_code == 422


def test_first_admin_is_made_from_the_command_line(stack):
    command = [BIN / "vitalward", "create-admin", "First", "--login", "first", "--data-dir", stack.folder]
    made = subprocess.run(command, input=f"{PASSWORD}\n", env=ENVIRONMENT, capture_output=True, text=True, check=True)
    for caller in (stack.caller(made.stdout.strip()), sign_in(stack, "first")[0]):
        assert caller.get("/v1/me").json()["name"] == "First"
