"""One real stack and one Chromium for all the tests. Each test has a team, and so a ward, of its own."""

import os
import shutil
from uuid import uuid4

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.visit import PATIENCE_MS, PLAIN_HOST, Visit
from tests.needs import need
from tests.system.harness import Stack

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def browser():
    path = os.environ.get("VITALWARD_CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    need(path, "no Chromium on PATH: apt-get install chromium, or name one in VITALWARD_CHROMIUM")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        # The certificate of the tests' proxy is its own, and the camera's picture is Chromium's test pattern.
        flags = ["--disable-gpu", "--disable-quic", "--ignore-certificate-errors", "--use-fake-device-for-media-stream"]
        flags.append(f"--host-resolver-rules=MAP {PLAIN_HOST} 127.0.0.1")
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="session")
def stack(browser, tmp_path_factory):
    """Its watchdog is slow, so that a sensor that a test has done with raises no alert."""
    slow = {"signal_lost_after_s": 600, "gateway_offline_after_s": 900}
    stack = Stack(tmp_path_factory.mktemp("stack"), api_port=0, **slow)
    yield stack
    stack.stop()
    stack.receiver.close()


@pytest.fixture
def team_id(stack):
    return stack.post("/v1/teams", name=f"Team {uuid4().hex[:6]}")["id"]


@pytest.fixture
def visit(browser, stack, team_id):
    """Opens the page for a new user. No test may leave a script error, a broken policy or a call to another site."""
    visits = []

    def visit(role="clinician", *, signed_in=True, name="Nora Nurse", **browser_options):
        visits.append(Visit(browser, stack, role=role, team_id=team_id, name=name, **browser_options))
        if signed_in:
            visits[-1].follow_link()
        return visits[-1]

    yield visit
    for made in visits:
        made.page.context.close()
    assert [fault for made in visits for fault in made.faults] == []
