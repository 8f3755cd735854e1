import json
import signal
import stat
import subprocess
import threading
import time
import zipfile
from contextlib import contextmanager

from tests.operations.commands import environment, vitalward
from tests.system.database import execute
from tests.system.harness import (
    BIN,
    Home,
    MosquittoStack,
    Receiver,
    Stack,
    ecg,
    even_now,
    eventually,
    frozen,
    iso,
    seconds,
)

NIGHT_S = seconds("2026-02-01T23:00:00Z")
AWKWARD_NAME = "Zoë \\N 李 \\. ' \""
BACKUP_HOLDS_ITS_SNAPSHOT = """
SELECT FROM pg_stat_activity WHERE backend_xmin IS NOT NULL AND query LIKE 'COPY%' AND pid <> pg_backend_pid()
"""
TABLES = """
SELECT relname, pg_get_expr(relpartbound, oid) FROM pg_class
WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p') ORDER BY 1
"""
KEYS = "SELECT count(*) FROM pg_constraint WHERE contype = 'f' AND convalidated"


class Restored(Stack):
    """Registers no webhook of its own."""

    def post(self, path, **body):
        return {"secret": None} if path == "/v1/webhooks" else super().post(path, **body)


@contextmanager
def streaming(homes, signal_):
    """Each sends the signal in real time, from 14 s ago on."""
    start_s, ended = even_now() - 14, threading.Event()

    def stream(home):
        for chunk in home.chunks(start_s, signal_):
            if ended.wait(max(chunk["start_us"] / 1e6 + 1 - time.time(), 0)):
                return
            home.send(chunk)

    threads = [threading.Thread(target=stream, args=[home]) for home in homes]
    for thread in threads:
        thread.start()
    try:
        yield start_s
    finally:
        ended.set()
        for thread in threads:
            thread.join()


@contextmanager
def backup_paused_half_way(stack, file):
    """A large table that sorts first keeps it busy for long enough to be caught."""
    execute(stack, "CREATE TABLE a_ballast AS SELECT md5(n::text) FROM generate_series(1, 1000000) n")
    with subprocess.Popen([BIN / "vitalward", "backup", file, "--data-dir", stack.folder], env=environment()) as backup:
        while not execute(stack, BACKUP_HOLDS_ITS_SNAPSHOT):
            assert backup.poll() is None
        with frozen(backup.pid):
            assert not file.exists()
            yield backup


def answers(stack, sleeper, night_id, alert_id):
    patient, period = f"/v1/patients/{sleeper.patient_id}", f"from={iso(NIGHT_S)[:19]}Z&to=2026-02-02T00:00:00Z"
    paths = [
        *(
            "/v1/me",
            "/v1/teams",
            "/v1/devices",
            "/v1/webhooks",
            "/v1/patients",
            f"/v1/gateways/{sleeper.gateway['id']}",
        ),
        *(f"{patient}/{part}" for part in ("limits", "nights", "silences", "vitals.csv", "vitals?metric=heart_rate")),
        f"{patient}/cycles.csv?cycle=beat",
        *(f"{patient}/waveforms{form}{period}" for form in ("?channel=ecg&", ".edf?")),
        f"/v1/trends?patient_id={sleeper.patient_id}&metric=heart_rate&{period}",
        f"/v1/alerts?patient_id={sleeper.patient_id}",
        f"/v1/alerts/{alert_id}/history",
        f"/v1/nights/{night_id}",
        f"/v1/gateways/{sleeper.gateway['id']}/rejected",
    ]
    return {path: stack.api.get(path).raise_for_status().content for path in paths}


def test_backup_under_load_holds_up_nothing_and_restores_with_the_same_answers(start, tmp_path):
    old, file = start("old"), tmp_path / "backup.zip"
    sleeper = Home(old, name=AWKWARD_NAME, team_id=old.post("/v1/teams", name="Ward")["id"]).connect()
    sleeper.send(sleeper.chunk(NIGHT_S, [1], channel="misspelt"))
    sleeper.stream(sleeper.chunks(NIGHT_S, ecg((400, 70), (10, 0), (250, 70)), length_s=60))
    night_id, alert_id = eventually(sleeper.nights)[0]["id"], eventually(sleeper.alerts)[0]["id"]
    old.post(f"/v1/alerts/{alert_id}/acknowledge", note="Seen\nat\tonce")
    old.post(f"/v1/patients/{sleeper.patient_id}/pauses", reason="Shower", duration_s=3600)
    eventually(lambda: execute(old, "SELECT FROM blocks"), within_s=120)  # so that partitions hold part of the night
    busy, arrested, signal_ = [Home(old).connect() for _ in range(8)], Home(old).connect(), ecg((200, 80))

    with streaming(busy, signal_) as start_s:
        for home in busy:
            home.analysed_until(start_s + 14)
        before = answers(old, sleeper, night_id, alert_id)
        rates = [home.vitals(to=iso(start_s + 15)) for home in busy]
        receipted = [len(home.client.receipts("stored")) for home in busy]
        audit = old.items("/v1/audit")
        with backup_paused_half_way(old, file) as backup:
            arrested.flatline()
            eventually(lambda: arrested.events(kind="asystole"))
            busy[0].analysed_until(time.time())
            old.post("/v1/patients", name="Too late")
    assert backup.returncode == 0 and stat.S_IMODE(file.stat().st_mode) == 0o600
    shape, old_token = [execute(old, query) for query in (TABLES, KEYS)], old.connection["admin_token"]
    old.stop()

    vitalward("restore", file, "--data-dir", tmp_path / "new" / "data")
    new = start("new", Restored)
    new.api = new.caller(old_token)
    assert answers(new, sleeper, night_id, alert_id) == before
    assert new.items("/v1/audit")[-len(audit) :] == audit
    assert [execute(new, query) for query in (TABLES, KEYS)] == shape
    arrested.stack = new
    assert arrested.alerts() == [] == arrested.samples(start_s - 60, start_s + 300)
    for home, stored_s, vitals in zip(busy, receipted, rates, strict=True):
        home.stack = new
        samples = home.samples(start_s, start_s + 300)
        assert len(samples) >= stored_s * 250 and samples == signal_[: len(samples)].tolist()
        assert vitals and home.vitals(to=iso(start_s + 15)) == vitals

    # The gateway's own login, port included, and the receiver's own secret.
    new.receiver, spare = old.receiver, new.receiver
    spare.close()
    earlier = {alert["id"] for alert in arrested.events(kind="asystole")}
    arrested.connect().flatline()
    eventually(lambda: {alert["id"] for alert in arrested.events(kind="asystole")} - earlier)


def test_waiting_event_is_sent_after_a_restore_but_a_drill_pages_nobody(start, tmp_path):
    old, file, status = start("old"), tmp_path / "backup.zip", [503]
    receiver = Receiver(lambda request: status[0])
    webhook_id = old.post("/v1/webhooks", url=receiver.url)["id"]
    old.api.post(f"/v1/webhooks/{webhook_id}/test").raise_for_status()
    message_id = eventually(lambda: receiver.requests)[0].headers["webhook-id"]
    old.stop()
    vitalward("backup", file, "--data-dir", old.folder)
    status[0] = 204
    receiver.requests.clear()

    vitalward("restore", file, "--drill", "--data-dir", tmp_path / "drill" / "data")
    drill = start("drill", Restored)
    home = Home(drill).connect().flatline()
    eventually(home.alerts)
    assert all(webhook["disabled_at"] for webhook in drill.items("/v1/webhooks"))
    assert "another Vitalward is running" in vitalward("restore", file, "--data-dir", drill.folder, status=1)
    drill.stop()
    assert receiver.requests == []

    assert "1 events were waiting" in vitalward("restore", file, "--data-dir", tmp_path / "new" / "data")
    start("new", Restored)
    assert eventually(lambda: receiver.requests)[0].headers["webhook-id"] == message_id
    receiver.close()


def test_interrupted_backup_leaves_nothing_behind(start, tmp_path):
    stack, folder = start(), tmp_path / "backups"
    folder.mkdir()
    with backup_paused_half_way(stack, folder / "backup.zip") as backup:
        backup.send_signal(signal.SIGTERM)
    assert backup.returncode != 0 and list(folder.iterdir()) == []
    assert "cannot write" in vitalward("backup", folder / "no" / "such.zip", "--data-dir", stack.folder, status=1)
    assert "is not a file" in vitalward("backup", folder, "--data-dir", stack.folder, status=1)
    assert "not a data folder" in vitalward("backup", folder / "b.zip", "--data-dir", folder, status=1)


def test_gateway_gets_through_a_new_mosquitto_with_its_old_password_and_authority(start, tmp_path):
    """As in compose: by a database URL, with the provisioned folders within reach."""
    old, file = start("old", MosquittoStack), tmp_path / "backup.zip"
    home, start_s = Home(old).connect(), even_now() - 100
    home.stream([home.chunk(start_s, [1.0])])
    running = json.loads((old.folder / "settings.json").read_text())
    by_url = {name: running[name] for name in ("database_url", "secret_key")}
    vitalward("backup", file, secrets_dir=tmp_path / "old/secrets/services", **by_url)
    with zipfile.ZipFile(file) as archive:
        assert running["database_url"].split(":")[2][:64].encode() not in archive.read("manifest.json")

    execute(old, "CREATE DATABASE second")
    url, secrets = running["database_url"].removesuffix("postgres") + "second", tmp_path / "new/secrets"
    vitalward("provision", secrets)
    vitalward("migrate", database_url=url)
    assert "is not the backup's" in vitalward("restore", file, database_url=url, secret_key="x" * 32, status=1)
    vitalward("restore", file, database_url=url, secrets_dir=secrets / "services")

    key = (secrets / "services/vitalward_secret_key").read_text()
    home.stack = new = start("new", MosquittoStack, database_url=url, secret_key=key)
    new.ca_file = old.ca_file
    home.gateway["mqtt"]["port"] = new.post("/v1/gateways", name="Newer")["mqtt"]["port"]
    eventually(lambda: new.connect(home.gateway["mqtt"]).accepted)
    home.connect().stream([home.chunk(start_s + 1, [2.0])])
    assert home.samples(start_s, start_s + 2) == [1.0, 2.0]
    print(report := vitalward("doctor", "--data-dir", new.folder))
    assert "a round trip took" in report and f"that of localhost:{home.gateway['mqtt']['port']} expires" in report
    new.stop()
