"""A ward runs on the release, is stopped with work in hand, and goes on with today's code."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from tests.operations.commands import vitalward
from tests.operations.test_backup import Restored
from tests.system.database import execute
from tests.system.harness import BIN, ENVIRONMENT, Home, Stack, ecg, even_now, eventually, frozen, iso, seconds
from tests.system.test_uploads import upload
from vitalward_services.embedded.ports import free_port

NIGHT_S = seconds("2026-02-01T23:00:00Z")
PAST, RACING, SPOOLED = ecg((20, 70), (8, 0), (12, 70)), ecg((900, 150)), ecg((20, 90))
WAITS = ("signal_lost_after_s", "gateway_offline_after_s", "analysis_stalled_after_s", "escalate_high_after_s")
NOT_COMPARED = {
    "/v1/events",  # has no end
    "/v1/pairings/current",  # is for gateways
    "/v1/patients/{patient_id}/export",  # a zip of whole rows, which have gained columns
    *("/health", "/ready", "/fhir/metadata"),  # about the server itself
}


@contextmanager
def running(kind, folder, **settings):
    folder.mkdir(exist_ok=True)
    stack = kind(folder, **dict.fromkeys(WAITS, 3600), **settings)  # so that waiting raises no alert
    try:
        yield stack
    finally:
        stack.stop()
        stack.receiver.close()


@contextmanager
def replaying(home, samples, start_s, variables):
    """Gives the gateway's log. It ends as in a power cut."""
    file = home.stack.folder.parent / f"{home.device_id}.csv"
    np.savetxt(file, samples, "%.3f", header="ECG", comments="")
    _, *arguments = home.gateway_command("replay", file, "--rate", 250, "--start", iso(start_s))
    with file.with_suffix(".log").open("w") as log:
        command = [sys.executable, "-P", "-m", "vitalward_gateway", *arguments]
        gateway = subprocess.Popen(command, env=ENVIRONMENT | variables, stderr=log)
    try:
        yield file.with_suffix(".log")
    finally:
        gateway.kill()
        gateway.wait()


def give_a_past(stack):
    """A patient with a row in most tables. Gives a value for each parameter of the routes that show them."""
    team_id = stack.post("/v1/teams", name="Ward")["id"]
    home = Home(stack, name="Zoë 李", team_id=team_id).connect()
    patient = f"/v1/patients/{home.patient_id}"
    user = stack.post("/v1/users", name="Nurse", role="clinician", team_id=team_id)
    nurse = stack.caller(stack.post(f"/v1/users/{user['id']}/tokens")["token"])
    stack.api.patch(f"{patient}/limits", json={"heart_rate": [42, 160]}).raise_for_status()
    home.send(home.chunk(NIGHT_S, [1], channel="misspelt"))
    home.stream(home.chunks(NIGHT_S, PAST, length_s=10))
    ring = upload(home, ("ring.csv", "SpO2\n" + "97\n" * 900), rate_hz=1, start=iso(NIGHT_S + 60))
    (alert,) = eventually(home.alerts)
    nurse.post(f"/v1/alerts/{alert['id']}/acknowledge", json={"note": "Seen\nat once"}).raise_for_status()
    stack.post(f"{patient}/pauses", reason="Shower", duration_s=3600)
    (night,) = eventually(home.nights)
    return home, {
        **{"patient_id": home.patient_id, "patient": home.patient_id, "user_id": user["id"]},
        **{"gateway_id": home.gateway["id"], "device_id": home.device_id, "upload_id": ring["id"]},
        **{"alert_id": alert["id"], "night_id": night["id"], "webhook_id": stack.items("/v1/webhooks")[0]["id"]},
        **{"from": iso(NIGHT_S), "to": iso(NIGHT_S + 300), "metric": "heart_rate", "channel": "ecg"},
    }


def questions(stack, values):
    """Every GET that the release describes, and for which the patient has the ids."""
    for path, route in stack.api.get("/openapi.json").json()["paths"].items():
        wanted = route.get("get", {}).get("parameters", [])
        if "get" in route and path not in NOT_COMPARED and all(p["name"] in values for p in wanted if p["required"]):
            query = {p["name"]: values[p["name"]] for p in wanted if p["in"] == "query" and p["name"] in values}
            if path.endswith("/days"):
                query |= {name: query[name][:10] for name in ("from", "to")}
            if path == "/fhir/Observation":  # of the kinds that the release knows, as later ones have more
                entries = stack.api.get(path, params=query | {"_count": 1000}).json()["entry"]
                query["code"] = ",".join({entry["resource"]["code"]["coding"][0]["code"] for entry in entries})
            yield path.format(**values), query


def answers(stack, asked):
    """Each value by its place, such as /v1/teams.items.ID.name"""

    def leaves(place, value):
        if isinstance(value, list):
            keys = [item.get("id", at) if isinstance(item, dict) else at for at, item in enumerate(value)]
            value = dict(zip(keys, value, strict=True)) | {"length": len(value)}
        if not isinstance(value, dict):
            return {place: value}
        return {at: leaf for key, part in value.items() for at, leaf in leaves(f"{place}.{key}", part).items()}

    found = {}
    for path, query in asked:
        answer = stack.api.get(path, params=query)
        assert answer.is_success, (path, answer.text)
        unstyled = re.sub(rb"(?s)<style>.*?</style>", b"", answer.content)
        found |= leaves(path, answer.json() if "json" in answer.headers["content-type"] else unstyled)
    return found


def changes(ward, stack):
    """What the release answered and this stack does not, but for what moves on in any ward."""
    moving = (
        r"\.age_s$",
        r"/profiles\.items\.length",  # new ones follow the old
        rf"{ward.racing.gateway['id']}\.(seen_at|clock_skew_s|online|status)",  # the gateway that never stopped
        r"(/deliveries|/users)\.items\.length",  # new alerts are sent, and a new data folder gets its own admin
    )
    now = dict.fromkeys(ward.answers, "gone") | answers(stack, ward.asked)
    changed = {place: (value, now[place]) for place, value in ward.answers.items() if now[place] != value}
    # The release stored no beats, so they are found again. It also took the half complex with which PAST ends for one.
    old, new = (
        [seconds(time) for place, time in each.items() if re.search(r"/beats\..*time$", place) and time != "gone"]
        for each in (ward.answers, now)
    )
    assert len(new) > 30 and new == pytest.approx([at for at in old if at < NIGHT_S + 39.95], abs=0.001, rel=0)
    return {place: pair for place, pair in changed.items() if not re.search("|".join([*moving, "/beats"]), place)}


@pytest.fixture(scope="module")
def ward(tmp_path_factory, as_released):
    """What the release leaves: a data folder, a backup, a spool, and one gateway that is still running."""

    class Released(Stack):
        def start(self):
            self._environment |= as_released
            super().start()

    ward = SimpleNamespace(folder=tmp_path_factory.mktemp("ward"), gateways=ExitStack())
    ports = {name: free_port() for name in ("api_port", "embedded_mqtt_port", "embedded_websocket_port")}
    with running(Released, ward.folder, **ports) as old, ward.gateways:
        assert execute(old, "SELECT version_num FROM alembic_version")[0][0] == "0009"
        ward.racing, ward.arrested, ward.away, ward.began_s = Home(old), Home(old).connect(), Home(old), even_now() - 20
        ward.gateways.enter_context(replaying(ward.racing, RACING, ward.began_s, as_released))
        ward.sleeper, values = give_a_past(old)
        (ward.alert,) = eventually(ward.racing.alerts)
        eventually(lambda: execute(old, "SELECT FROM blocks WHERE device_id = $1", ward.sleeper.device_id))
        eventually(
            lambda: not execute(old, "SELECT FROM night_requests WHERE patient_id = $1", ward.sleeper.patient_id)
        )
        deliveries = f"/v1/webhooks/{values['webhook_id']}/deliveries"
        eventually(lambda: all(delivery["delivered_at"] for delivery in old.items(deliveries)))

        with frozen(live := old.pid("live")):
            ward.arrested.flatline()
            assert execute(old, "SELECT FROM live_spans WHERE patient_id = $1", ward.arrested.patient_id)
            ward.asked, ward.token = list(questions(old, values)), old.connection["admin_token"]
            ward.answers = answers(old, ward.asked)
            old.process.terminate()
            os.kill(live, signal.SIGKILL)
        old.stop()

        ward.backup, ward.receiver = ward.folder / "backup.zip", old.receiver
        with replaying(ward.away, SPOOLED, NIGHT_S, as_released) as log:
            command = [BIN / "vitalward", "backup", ward.backup, "--data-dir", old.folder]
            subprocess.run(command, env=ENVIRONMENT | as_released, check=True)
            eventually(lambda: "All is in the spool" in log.read_text())
        yield ward


@contextmanager
def todays_stack(ward, folder):
    with running(Restored, folder) as stack:
        stack.api = stack.caller(ward.token)
        for home in (ward.sleeper, ward.racing, ward.arrested, ward.away):
            home.stack = stack
        yield stack


class TestUpgraded:
    @pytest.fixture(scope="class")
    @staticmethod
    def today(ward):
        with todays_stack(ward, ward.folder) as stack, ward.gateways:
            yield stack

    def test_every_answer_of_the_release_is_given_again(self, ward, today):
        assert ward.sleeper.samples(NIGHT_S, NIGHT_S + 60) == PAST.tolist()
        assert changes(ward, today) == {}

    def test_live_work_that_was_waiting_raises_its_alarm(self, ward, today):
        assert [alert["kind"] for alert in eventually(ward.arrested.alerts)] == ["asystole"]
        assert ward.arrested.vitals()[0]["value"] == pytest.approx(80, abs=1)

    def test_the_old_gateway_delivers_and_its_open_alert_goes_on(self, ward, today):
        home, now_s = ward.racing, even_now()
        home.analysed_until(now_s + 2)
        eventually(lambda: home.samples(ward.began_s, now_s) == RACING[: (now_s - ward.began_s) * 250].tolist())
        eventually(lambda: not execute(today, "SELECT FROM backlog_spans UNION SELECT FROM conditions WHERE changed"))
        (alert,) = home.alerts()
        assert (alert["kind"], alert["state"]) == ("tachycardia", "open")
        # The gateway's first seconds were backlog. Whichever version analyses them moves the onset back to there.
        assert ward.began_s <= seconds(alert["onset"]) <= min(seconds(ward.alert["onset"]), ward.began_s + 3)
        assert alert.items() >= (ward.alert | {"onset": alert["onset"]}).items()
        assert [event["id"] for event in ward.receiver.events(home.patient_id)] == [ward.alert["id"]]
        assert ward.receiver.events(home.patient_id, "alert.cleared") == []

    def test_todays_gateway_delivers_the_old_spool(self, ward, today):
        spool = ward.folder / ward.away.gateway["id"]
        assert ward.away.samples(NIGHT_S, NIGHT_S + 60) == []
        command = [BIN / "vitalward-gateway", "flush", "--login", spool / "login.json", "--spool", spool]
        subprocess.run(command, env=ENVIRONMENT, check=True, timeout=60)
        assert ward.away.samples(NIGHT_S, NIGHT_S + 60) == SPOOLED.tolist()


def test_the_old_backup_is_restored_whole(ward):
    vitalward("restore", ward.backup, "--data-dir", ward.folder / "restored" / "data")
    with todays_stack(ward, ward.folder / "restored") as today:
        assert ward.sleeper.samples(NIGHT_S, NIGHT_S + 60) == PAST.tolist()
        assert [alert["kind"] for alert in eventually(ward.arrested.alerts)] == ["asystole"]
        assert changes(ward, today) == {}
