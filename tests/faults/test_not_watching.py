"""Whatever keeps alarms from arriving, the ward and the outside watcher learn of it, and monitoring resumes alone.

One stack with the default limits, a real gateway and a browser. With `-s`, each test prints how long it all took.
"""

import errno
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import asyncpg
import pytest
from playwright.sync_api import expect

from tests.browser.conftest import browser  # noqa: F401
from tests.browser.visit import PASSWORD, Visit
from tests.needs import need
from tests.system.database import execute, session
from tests.system.harness import Home, Receiver, Stack, eventually, frozen

PING_EVERY_S = 0.3
PROMISE_S = 30
short = pytest.mark.short


@pytest.fixture(scope="module")
def pings():
    """When an outside watcher was called, and its URL."""
    times = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            times.append(time.monotonic())
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(times=times, url=f"http://127.0.0.1:{server.server_port}/ping")
        server.shutdown()


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    """The stack's data folder: a small file system of its own, where we may mount one."""
    folder = tmp_path_factory.mktemp("watched") / "data"
    folder.mkdir()
    with suppress(FileNotFoundError):
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200m,mode=0700", "tmpfs", folder], capture_output=True)
    yield folder
    if folder.is_mount():
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.fixture(scope="module")
def ward(browser, disk, pings):  # noqa: F811
    stack = Stack(disk.parent, heartbeat_url=pings.url, heartbeat_every_s=PING_EVERY_S)
    try:
        team_id = stack.post("/v1/teams", name="Ward")["id"]
        home = Home(stack, team_id=team_id, name="Ada")
        nurse = Visit(browser, stack, role="clinician", team_id=team_id, name="Nora")
        nurse.follow_link()
        with subprocess.Popen(home.gateway_command("simulate", "--seconds", 3600)) as gateway:
            try:
                yield SimpleNamespace(stack=stack, team_id=team_id, home=home, nurse=nurse, pings=pings.times)
            finally:
                gateway.kill()
        assert nurse.faults == []
    finally:
        stack.stop()
        stack.receiver.close()


def until_watched(ward):
    since = time.monotonic()
    expect(ward.nurse.status).to_contain_text("Live")
    expect(ward.nurse.tile("Ada").locator("[data-metric=heart_rate].current")).to_be_visible()
    eventually(lambda: ward.pings and ward.pings[-1] > since)


@contextmanager
def outage(ward, cause, words):
    """Enters once the bar has said `words` and the heartbeat has stopped, and ends once all works again."""
    until_watched(ward)
    with cause:
        began = time.monotonic()
        expect(ward.nurse.status).to_contain_text(words)
        told_s, count = time.monotonic() - began, len(ward.pings)
        expect(ward.nurse.page.locator("body")).to_have_attribute("data-status", "lost")
        time.sleep(5 * PING_EVERY_S)
        yield
        assert len(ward.pings) <= count + 1, "the heartbeat went on"  # one may have been on its way
        last_ping_s = max(ward.pings[-1] - began, 0)
    ended = time.monotonic()
    until_watched(ward)
    resumed_s = time.monotonic() - ended
    print(f"\nbar {told_s:.0f} s, last heartbeat {last_ping_s:.0f} s, resumed {resumed_s:.0f} s")
    assert max(told_s, last_ping_s, resumed_s) <= PROMISE_S
    eventually(lambda: all(alert["state"] == "cleared" for alert in ward.home.alerts(kind="analysis_stalled")))
    assert not {"signal_lost", "gateway_offline"} & {alert["kind"] for alert in ward.home.alerts()}


@contextmanager
def filled(disk):
    """Full, and kept so: what the stack frees is taken at once."""
    done = threading.Event()

    def fill(file):
        try:
            while True:
                file.write(bytes(2**16))
        except OSError as error:
            assert error.errno == errno.ENOSPC

    def keep_full(file):
        while not done.wait(0.05):
            fill(file)

    with (disk / "filler").open("wb", buffering=0) as file:
        fill(file)
        (keeper := threading.Thread(target=keep_full, args=(file,))).start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            (disk / "filler").unlink()


@contextmanager
def locked(stack, table):
    with session(stack) as run:
        run("BEGIN")
        run(f"LOCK {table}")
        yield


@short
def test_full_disk_is_told_everywhere_and_a_worker_that_dies_on_it_comes_back(ward, disk):
    need(disk.is_mount(), "a tmpfs cannot be mounted here: run as root")
    stack, stranger = ward.stack, ward.stack.caller(None)

    def sign_in():
        login = {"login": ward.nurse.login, "password": PASSWORD}
        return stranger.post("/v1/sessions", json=login, headers={"x-requested-with": "test"})

    with outage(ward, filled(disk), "disk is full"):
        ready = stranger.get("/ready")
        assert ready.status_code == 503 and "disk is full" in ready.text
        eventually(lambda: 'vitalward_fault{fault="disk_full"} 1.0' in stack.api.get("/metrics").text)
        stack.kill("live")
        refusal = eventually(lambda: (answer := sign_in()).is_error and answer)  # once the audit log has no room
        assert refusal.status_code == 503 and "disk is full" in refusal.text
        expect(ward.nurse.status).to_contain_text("disk is full")
    assert stack.process.poll() is None


def test_database_that_takes_no_connection_on_a_full_disk_and_then_dies_of_it_comes_back(ward, disk):
    need(disk.is_mount(), "a tmpfs cannot be mounted here: run as root")
    stack, others = ward.stack, "FROM pg_stat_activity WHERE usename = user AND pid <> pg_backend_pid()"
    with session(stack) as run, outage(ward, filled(disk), "disk is full"):
        for cache in disk.glob("postgres/base/*/pg_internal.init"):  # as a vacuum does; a new connection writes it
            cache.rename(cache.with_suffix(".old"))
        run(f"SELECT pg_terminate_backend(pid, 5000) {others}")
        assert stack.api.get("/v1/status").json()["faults"] == ["disk_full"]
        with pytest.raises(asyncpg.PostgresConnectionError):
            for _ in range(10):  # until the write-ahead log needs a new file
                run("SELECT pg_switch_wal(), pg_logical_emit_message(true, '', '')")
        expect(ward.nurse.status).to_contain_text("database is down")
        time.sleep(15)  # so that it is started in vain, and every sensor is overdue


@pytest.mark.parametrize("part", [pytest.param("ingest", marks=short), "mqtt"])
def test_deaf_server_blames_itself_and_no_sensor_and_webhooks_hear_of_it(ward, part):
    before = len(ward.home.events(kind="analysis_stalled"))
    with outage(ward, frozen(ward.stack.pid(part)), "receives no data"):
        ready = ward.stack.api.get("/ready")
        assert ready.status_code == 200 and ready.json()["faults"] == ["not_storing"]
        assert ready.json()["parts"] == {"ingest": False, "live": True, "batch": True}
        (event,) = eventually(lambda: ward.home.events(kind="analysis_stalled")[before:])
        assert event["source"] == "not_storing"
        expect(ward.nurse.tile("Ada")).to_contain_text("not watched")
        ward.nurse.check_layout()


@pytest.mark.parametrize("part", ["live", "valkey"])
def test_hung_analysis_is_told(ward, part):
    with outage(ward, frozen(ward.stack.pid(part)), "Alarms are late"):
        expect(ward.nurse.status).to_contain_text("analyses no data")
        assert ward.stack.api.get("/ready").json()["faults"] == ["not_analysing", "analysis_late"]


def test_hung_database_is_told(ward):
    @contextmanager
    def hung():
        server = ward.stack.pid("postgres")
        with frozen(server):
            backends = Path(f"/proc/{server}/task/{server}/children").read_text().split()
            with frozen(*map(int, backends)):
                yield

    with outage(ward, hung(), "Connection lost"):
        expect(ward.nurse.status).to_contain_text("database is down")
        assert ward.stack.api.get("/ready").status_code == 503
        time.sleep(15)  # so that every sensor is overdue when it comes back


def test_hung_alert_duties_are_told_though_the_api_answers(ward):
    with outage(ward, locked(ward.stack, "silences"), "raises no alerts"):
        assert ward.stack.api.get("/ready").json()["faults"] == ["not_alerting"]


def test_hung_api_is_told(ward):
    with outage(ward, frozen(ward.stack.pid("api")), "Connection lost"):
        pass


def test_ingest_that_can_store_nothing_is_not_taken_for_working(ward):
    @contextmanager
    def refusing_chunks():
        execute(ward.stack, "ALTER TABLE chunks ADD CONSTRAINT broken CHECK (false) NOT VALID")
        try:
            yield
        finally:
            execute(ward.stack, "ALTER TABLE chunks DROP CONSTRAINT broken")

    with outage(ward, refusing_chunks(), "receives no data"):
        pass


@short
def test_bar_tells_its_own_team_of_a_webhook_that_takes_no_alerts(ward):
    stack, gone = ward.stack, Receiver(lambda request: 410)
    other_team = stack.user("clinician", stack.post("/v1/teams", name="Other")["id"])
    path = f"/v1/webhooks/{stack.post('/v1/webhooks', url=gone.url, team_id=ward.team_id)['id']}"
    stack.api.post(f"{path}/test")
    expect(ward.nurse.status).to_contain_text("Webhook failing")
    ward.nurse.check_layout()
    assert other_team.get("/v1/status").json() == {"faults": [], "undelivered_since": None, "unreached_since": None}
    stack.api.delete(path)
    expect(ward.nurse.status).to_contain_text("Live")
    gone.close()
