"""What an outage leaves behind keeps no part from working again."""

import json
import os
import shutil
import signal
import subprocess
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import pytest
import redis
import yaml
from celery import Celery

from tests.faults.trial import Link
from tests.needs import PROJECT, need
from tests.system.harness import Home, ecg, even_now, eventually, frozen

pytestmark = pytest.mark.short

WAKE_UPS_OF_A_NIGHT = 60_000


class LosingLink(Link):
    """Once armed, it swallows the reply to one COMMIT and all that follows on that connection, which it keeps open."""

    def __init__(self, port):
        self.is_armed, self.cut = False, []
        super().__init__(port)

    def _join(self, near, far):
        def requests():
            with suppress(OSError):
                while data := near.recv(65_536):
                    if self.is_armed and b"COMMIT" in data:
                        self.is_armed = False
                        self.cut.append(near)
                    far.sendall(data)
            far.close()

        def replies():
            with suppress(OSError):
                while data := far.recv(65_536):
                    if near not in self.cut:
                        near.sendall(data)
            if near not in self.cut:
                near.close()

        for direction in (requests, replies):
            threading.Thread(target=direction, daemon=True).start()


def setting(stack, name):
    return json.loads((stack.folder / "settings.json").read_text())[name]


def arrest_is_alarmed(home, within_s=60):
    """Sent until it has a receipt, as the broker may give it to an ingest that is frozen, or to none."""
    (chunk,) = home.chunks(even_now() - 24, ecg((14, 80), (10, 0)), length_s=24)
    eventually(lambda: home.send(chunk) or home.client.receipts("stored"), within_s)
    return eventually(lambda: home.events(kind="asystole"), within_s)


def test_database_reply_that_is_lost_hangs_neither_ingest_nor_the_live_worker_nor_the_alerts(stack, replicate):
    url = setting(stack, "database_url")
    port = urlsplit(url).port
    links = {part: LosingLink(port) for part in ("ingest", "live", "api")}
    replicas = [replicate(part, database_url=url.replace(f":{port}/", f":{links[part].port}/")) for part in links]
    before, after = Home(stack).connect(), Home(stack).connect()

    with frozen(*map(stack.pid, links)):
        assert arrest_is_alarmed(before, 240)
        for link in links.values():
            link.is_armed = True
        chunk = before.chunk(even_now() - 100, [0.0])
        eventually(lambda: before.send(chunk) or all(link.cut for link in links.values()))
        assert arrest_is_alarmed(after, 40)
    assert [replica.poll() for replica in replicas] == [None] * 3
    for link in links.values():
        link.close()


def test_worker_that_starts_after_a_night_of_wake_ups_stays_and_raises_the_alarm(stack):
    url, home = setting(stack, "task_broker_url"), Home(stack).connect()
    with frozen(old := stack.pid("live")), redis.Redis.from_url(url) as valkey, Celery(broker=url) as app:
        app.send_task("advance_live", queue="sample", expires=0.001)
        valkey.lpush("live", *[valkey.lpop("sample")] * WAKE_UPS_OF_A_NIGHT)
        os.kill(old, signal.SIGKILL)
    worker = eventually(lambda: (pid := stack.pid("live")) != old and pid)
    assert arrest_is_alarmed(home) and stack.pid("live") == worker


def test_broker_whose_logins_were_cut_short_admits_everyone_again_and_its_check_needs_a_login(stack):
    need(shutil.which("mosquitto_pub"), "Mosquitto's clients are not installed: apt-get install mosquitto-clients")
    port, secrets = urlsplit(setting(stack, "mqtt_url")).port, stack.logins_file.parent
    broker = yaml.safe_load((PROJECT / "docker-compose.yml").read_text())["services"]["mosquitto"]
    _, *check = broker["healthcheck"]["test"]
    here = [word.replace("1883", str(port)).replace("/mosquitto/secrets", str(secrets)) for word in check]
    assert str(port) in here

    def is_healthy():
        return subprocess.run(here, capture_output=True, timeout=30).returncode == 0

    def restart(change):
        stack.stop_broker()
        stack.logins_file.write_text(change(stack.logins_file.read_text()))
        stack.start_broker()

    def answers_and_admits(login):
        with suppress(ConnectionError):
            return [stack.connect(login).accepted]

    home = Home(stack)
    login = home.gateway["mqtt"]
    restart(lambda text: text.replace('"vitalward"', '"another"'))
    assert eventually(lambda: answers_and_admits(login)) == [True]  # so a whole file is kept
    assert not is_healthy()

    restart(lambda text: text[: text.index("}", len(text) // 2) + 1])
    eventually(is_healthy)
    eventually(lambda: answers_and_admits(login) == [True])
    assert arrest_is_alarmed(home.connect())
