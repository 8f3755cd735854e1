"""Whichever part fails, every sample is stored once, the episode has one alert, and the system recovers alone."""

import json
import os
import resource
import signal
import threading
import time

import pytest

from tests.system.database import execute
from tests.system.harness import Home, Receiver, even_now, eventually, frozen

OUTAGE_S = 5
FLOOD_MESSAGES = 40_000
short = pytest.mark.short


def hang_and_die(stack, *parts):
    """What was on its way to the part dies with it."""
    pids = {part: stack.pid(part) for part in parts}
    for pid in pids.values():
        os.kill(pid, signal.SIGSTOP)
    time.sleep(OUTAGE_S)
    for pid in pids.values():
        os.kill(pid, signal.SIGKILL)
    eventually(lambda: all(stack.pid(part) != pid for part, pid in pids.items()))


@pytest.mark.parametrize(
    "parts",
    [
        pytest.param("ingest", marks=short),
        "live",
        "batch",
        pytest.param("live batch", id="the scheduler, which is in each worker"),
        pytest.param("valkey", id="valkey, which keeps no data"),
        "postgres",
        "api",
        pytest.param("ingest live batch valkey postgres api", id="all at once", marks=short),
    ],
)
def test_a_part_is_killed(stack, begin, parts):
    trial = begin()
    trial.until_the_episode()
    hang_and_die(stack, *parts.split())
    trial.check()


@short
def test_the_check_fails_for_a_gateway_that_frees_its_spool_on_puback(stack, begin):
    trial = begin("trusts_puback")
    trial.until_the_episode()
    hang_and_die(stack, "ingest")
    with pytest.raises(AssertionError, match="samples were lost"):
        trial.check()


def test_the_broker_is_killed(stack, begin):
    trial = begin()
    trial.until_the_episode()
    stack.kill_broker()
    trial.check()


@short
def test_gateways_fail_side_by_side(begin):
    """One is killed, one loses its link for the whole episode, one has a wrong clock, and one a full disk."""
    trials = killed, cut_off, wrong_clock, full = begin(), begin(), begin("wrong_clock"), begin()
    for trial in trials:
        trial.until_the_episode()
        if trial is killed:
            killed.gateway.kill()
        cut_off.link.is_cut |= trial is cut_off
    _, hard = resource.prlimit(full.gateway.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(full.gateway.pid, resource.RLIMIT_FSIZE, (0, hard))  # no write to any file succeeds
    time.sleep(OUTAGE_S)
    killed.start_gateway()
    resource.prlimit(full.gateway.pid, resource.RLIMIT_FSIZE, (hard, hard))
    time.sleep(2 * OUTAGE_S)
    cut_off.link.is_cut = False
    for trial in trials:
        trial.check()
    assert wrong_clock.home.events(kind="clock_skew")


def test_a_link_is_cut_for_so_long_that_the_episode_comes_as_backlog(begin):
    trial = begin()
    trial.until_the_episode()
    trial.link.is_cut = True
    eventually(lambda: trial.home.events(kind="signal_lost"))
    time.sleep(25)
    trial.link.is_cut = False
    trial.check()
    assert trial.home.alerts(kind="tachycardia")[0]["late"]


def test_one_gateway_floods(stack, begin):
    trial, flooder = begin(), Home(stack).connect()
    messages = [json.dumps({"sent_us": 0} | flooder.chunk(seq, [0.0] * 250)) for seq in range(FLOOD_MESSAGES // 2)]
    trial.until_the_episode()
    for message in messages:
        flooder.client.paho.publish(flooder.chunks_topic, message)
        flooder.client.paho.publish(flooder.chunks_topic, b"no chunk")
    eventually(lambda: trial.home.events(kind="tachycardia"))
    assert len(flooder.client.receipts("stored")) < len(messages), "the alert waited for the whole flood"
    stack.api.delete(f"/v1/patients/{flooder.patient_id}").raise_for_status()
    trial.check()


def test_a_webhook_receiver_hangs(stack, begin):
    released = threading.Event()
    hanging = Receiver(lambda request: released.wait(120) and 204)
    hanging.secret = (webhook := stack.post("/v1/webhooks", url=hanging.url))["secret"]
    try:
        trial = begin()
        trial.check()
        assert hanging.events(trial.home.patient_id, kind="tachycardia")
        released.set()
        owed = "SELECT FROM deliveries WHERE patient_id = $1 AND delivered_at IS NULL"
        eventually(lambda: not execute(stack, owed, trial.home.patient_id), within_s=180)
    finally:
        released.set()
        stack.api.delete(f"/v1/webhooks/{webhook['id']}")
        hanging.close()


@short
def test_time_past_a_limit_goes_on_counting_in_the_next_worker(stack):
    """Neither worker sees the 5 s that the alarm needs."""
    home, start_s = Home(stack, "custom", {"spo2": "spo2"}).connect(), even_now() - 12
    chunks = home.chunks(start_s, [97] * 8 + [80] * 7 + [97] * 5, rate_hz=1, channel="spo2")
    home.stream(chunks[:12])
    home.analysed_until(start_s + 12, "spo2")
    assert not home.alerts(kind="low_spo2")
    stack.kill("live")
    home.stream(chunks[12:])
    eventually(lambda: home.events(kind="low_spo2"))


@short
def test_alarm_needs_no_batch_worker(stack):
    home = Home(stack).connect()
    with frozen(stack.pid("batch")):
        home.flatline()
        eventually(lambda: home.events(kind="asystole"))
