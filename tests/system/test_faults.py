import json
import os
import signal
import stat
import subprocess
import time
from contextlib import contextmanager

import cbor2
import pytest

from tests.system.database import execute
from tests.system.harness import BIN, ENVIRONMENT, Home, ecg, even_now, eventually, frozen, iso
from vitalward.simulator import simulate

pytestmark = pytest.mark.on("fragile")


@contextmanager
def running(command):
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.kill()


def recorded(length_s):
    return simulate("ecg-patch", length_s, seed=3).signals[0].samples.tolist()


@pytest.mark.on("fragile", "mosquitto")
def test_killing_the_broker_and_then_the_gateway_loses_no_sample(stack):
    home, first_s = Home(stack), even_now() - 2
    command = home.gateway_command("simulate", "--seconds", 32, "--seed", 3)

    def stored():
        return home.samples(first_s, first_s + 300)

    with running(command):
        eventually(lambda: len(stored()) >= 500)
        stack.kill_broker()
        before = len(stored())
        eventually(lambda: len(stored()) > before)  # it has reconnected by itself
        with frozen(stack.pid("ingest")):
            time.sleep(2)  # chunks that the broker has acknowledged and nobody has stored
            stack.kill("ingest")
    with running(command) as gateway:
        assert gateway.wait(90) == 0
    assert stored() == recorded(32)


def test_acknowledged_chunks_survive_the_loss_of_ingest_and_the_database(stack):
    # Batch work that the database dies under is logged as failed, and no test may leave such a line.
    eventually(
        lambda: (
            not execute(stack, "SELECT FROM backlog_spans UNION SELECT FROM night_requests WHERE due_at IS NOT NULL")
        )
    )
    home, start_s = Home(stack), even_now() - 2000
    command = home.gateway_command("simulate", "--seconds", 1800, "--seed", 3, "--start", iso(start_s))
    with frozen(stack.pid("batch")), running(command) as gateway:
        eventually(lambda: home.segments(start_s, start_s + 1800))
        stack.kill("ingest")
        stack.kill("postgres")
        assert gateway.wait(120) == 0
    assert home.samples(start_s, start_s + 1800) == recorded(1800)


def test_reconnecting_gateway_sends_its_newest_data_first(stack):
    home, start_s = Home(stack), even_now() - 600
    command = home.gateway_command("simulate", "--seconds", 600, "--start", iso(start_s))
    with frozen(stack.pid("mqtt")), subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first:
        next(line for line in first.stderr if "All is in the spool" in line)
        first.terminate()
    password = json.loads((stack.folder / "secrets.json").read_text())["mqtt_password"]
    watcher = stack.connect(home.gateway["mqtt"] | {"username": "vitalward", "password": password})
    assert watcher.subscribe(home.chunks_topic)
    subprocess.run(command, check=True, timeout=120)

    def starts_s():
        chunks = [
            message.payload for message in watcher.messages if not message.payload.startswith(b"{")
        ]  # no statuses
        return [cbor2.loads(chunk)["start_us"] / 1e6 - start_s for chunk in chunks]

    eventually(lambda: set(starts_s()) == set(range(600)))
    assert starts_s()[:4] == [599, 598, 597, 596]


def test_alarm_outlives_the_worker_the_task_broker_and_the_api(stack, home):
    start_s = even_now() - 26
    chunks = home.chunks(start_s, ecg((12, 80), (18, 150), (14, 80)))
    home.stream(chunks[:26])
    eventually(lambda: home.events(kind="tachycardia"))
    for part in ("live", "api", "valkey"):
        stack.kill(part)
    home.stream(chunks[26:])

    eventually(lambda: home.events("alert.cleared", "tachycardia"))
    assert len({alert["id"] for alert in home.events(kind="tachycardia")}) == len(home.alerts(kind="tachycardia")) == 1


def test_worker_takes_tasks_again_after_the_task_broker_restarts(stack, home):
    worker = stack.pid("live")
    stack.kill("valkey")
    start_s = even_now() - 14
    home.stream(home.chunks(start_s, ecg((14, 80))))
    home.analysed_until(start_s + 14)
    assert stack.pid("live") == worker


def test_stalled_analysis_is_reported_with_every_worker_stopped(stack, home):
    with frozen(stack.pid("live"), stack.pid("batch")):
        home.flatline()
        eventually(lambda: home.events(kind="analysis_stalled"))
    eventually(lambda: home.events("alert.cleared", "analysis_stalled"))
    eventually(lambda: home.events(kind="asystole"))


def test_silence_is_an_alarm_and_clears_when_data_returns(home):
    home.stream(home.chunks(even_now() - 14, ecg((14, 80))))
    assert eventually(lambda: home.events(kind="signal_lost"))[0]["device_id"] == home.device_id
    assert eventually(lambda: home.events(kind="gateway_offline"))[0]["gateway_id"] == home.gateway["id"]

    home.stream(home.chunks(int(time.time()), ecg((2, 80))))
    eventually(lambda: home.events("alert.cleared", "gateway_offline"))
    eventually(lambda: home.events("alert.cleared", "signal_lost"))
    assert home.alerts(kind="asystole") == []


def test_one_channel_that_stops_is_reported_while_the_others_go_on(stack):
    home, start_s = Home(stack, "textile-belts").connect(), even_now() - 4
    home.stream([home.chunk(start_s, [0.0] * 25, rate_hz=25, channel="thorax"), *home.chunks(start_s, ecg((10, 80)))])
    assert eventually(lambda: home.events(kind="signal_lost"))[0]["source"] == "thorax"


def test_second_stack_in_the_same_folder_is_refused(stack):
    result = subprocess.run(
        [BIN / "vitalward", "up", "--data-dir", stack.folder],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 1 and "another Vitalward is running" in result.stderr
    assert stat.S_IMODE((stack.folder / "connection.json").stat().st_mode) == 0o600


def test_interrupt_stops_every_child_and_a_restart_keeps_data_and_logins(stack, home):
    start_s, connection = even_now() - 100, stack.connection
    home.stream([home.chunk(start_s, [1.0])])
    pids = [int(path.read_text()) for path in (stack.folder / "run").iterdir()]
    assert len(pids) == 7 and stack.stop(signal.SIGINT) == 0
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)

    stack.start()
    assert stack.connection["admin_token"] == connection["admin_token"]
    home.connect().stream([home.chunk(start_s + 1, [2.0])])
    assert home.samples(start_s, start_s + 2) == [1.0, 2.0]
