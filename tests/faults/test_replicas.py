"""Second copies of the parts share the work, double nothing, and stand in for one that dies or hangs."""

import os
import signal
import time

import pytest

from tests.faults.conftest import COMMANDS
from tests.system.database import execute, session
from tests.system.harness import Home, ecg, even_now, eventually, frozen, iso

pytestmark = pytest.mark.short

START_WITHIN_S = 240


def test_replicas_share_the_work_double_nothing_and_stand_in_for_each_other(stack, begin, replicate):
    replicas = [replicate(part) for part in COMMANDS]
    home = Home(stack).connect()

    def has_receipt(chunk):
        home.send(chunk)  # the broker gives every other one to the frozen member
        return chunk["seq"] in [item["seq"] for item in home.client.receipts("stored")]

    with frozen(*map(stack.pid, COMMANDS)):  # so each replica is seen to work
        for age_s in (600, 24):  # backlog, then live
            (chunk,) = home.chunks(even_now() - age_s, ecg((14, 80), (10, 0)), length_s=24)
            eventually(lambda: has_receipt(chunk), START_WITHIN_S)  # noqa: B023
        eventually(lambda: {alert["late"] for alert in home.events(kind="asystole")} == {True, False}, START_WITHIN_S)

    def workers():
        owners = "SELECT worker FROM monitors WHERE patient_id = ANY($1) AND worker IS NOT NULL"
        return {row[0] for row in execute(stack, owners, [trial.home.patient_id for trial in trials])}

    with frozen(stack.pid("live")):
        trials = [begin(), begin()]
        eventually(lambda: all(trial.home.vitals() for trial in trials))
        (replica,) = workers()
    trials += [begin(), begin()]
    trials[0].until_the_episode()
    eventually(lambda: trials[0].home.events(kind="tachycardia"))
    os.kill(replicas[0].pid, signal.SIGSTOP)  # so that this member of the subscription dies with messages
    time.sleep(3)
    for process in replicas:
        process.kill()
    for trial in trials:
        trial.check()
    assert replica not in workers()


@pytest.mark.parametrize(
    ("part", "claimed", "table"), [("live", "monitors", "vitals"), ("api", "conditions", "alert_events")]
)
def test_part_that_hangs_in_a_transaction_loses_its_locks_to_a_replica(stack, replicate, part, claimed, table):
    home, pid = Home(stack).connect(), stack.pid(part)
    writing = (
        "SELECT FROM pg_stat_activity JOIN pg_locks USING (pid) WHERE wait_event = 'relation' AND granted"
        f" AND query ~ '^\\s*INSERT INTO {table} ' AND relation = '{claimed}'::regclass AND mode = 'RowShareLock'"
    )
    with session(stack) as run:
        run("BEGIN")
        run(f"LOCK {table} IN SHARE MODE")
        home.flatline()
        eventually(lambda: execute(stack, writing))
        with frozen(pid):
            run("ROLLBACK")
            replica = replicate(part)
            eventually(lambda: home.events(kind="asystole"), START_WITHIN_S)
    replica.kill()
    later = Home(stack).connect().flatline()
    eventually(lambda: later.events(kind="asystole"))
    assert stack.pid(part) == pid and len(home.alerts(kind="asystole")) == 1


def test_two_uploads_at_once_to_two_batch_workers_make_one_night(stack, replicate):
    home, start_s = Home(stack), 1_769_986_800
    replicate("batch")

    def send(later_s, level):
        files = {"file": ("ring.csv", "SpO2\n" + f"{level}\n" * 900)}
        fields = {"rate_hz": 1, "start": iso(start_s + later_s)}
        answer = stack.api.post(f"/v1/patients/{home.patient_id}/uploads", files=files, data=fields)
        return f"/v1/uploads/{answer.raise_for_status().json()['id']}"

    def done(*paths):
        return all(stack.api.get(path).json()["state"] == "done" for path in paths)

    with frozen(stack.pid("batch")):
        other_night = send(-86_400, 95)
        eventually(lambda: done(other_night), START_WITHIN_S)  # so the replica is up
    paths = send(0, 96), send(1000, 80)
    eventually(lambda: done(*paths))
    assert sorted(night["spo2_mean_percent"] for night in home.nights()) == [pytest.approx(88, abs=0.3), 95]
