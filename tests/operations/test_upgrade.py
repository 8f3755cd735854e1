"""A database of the first schema, opened by today's stack; and retention, which needs a stack of its own too."""

from collections import defaultdict
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import numpy as np
import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import text

from tests.system.database import execute
from tests.system.harness import Home, ecg, eventually, iso
from tests.system.test_uploads import upload
from vitalward.wire import Channel, pack_channels
from vitalward_services.embedded.children import stop_together
from vitalward_services.embedded.postgres import start_postgres
from vitalward_services.settings import Settings, SetupError
from vitalward_services.store.database import migrations_folder, run_with_database

NOW = datetime.now(UTC).replace(second=0, microsecond=0)
AGES = {days: NOW - timedelta(days=days) for days in (400, 40, 1, -400)}  # the last by a wrong clock
IDS = {"patient": uuid4(), "gateway": uuid4(), "device": uuid4()}
WAVE = np.arange(250) / 7
GATEWAYS = {  # their patients' teams, and the team that they must then have
    "moved": (["New"], "New"),
    "shared": (["Old", "New"], None),
    "shared with no team": (["Old", None], None),
    "spare": ([], "Old"),
    "revoked": (["Old"], "Old"),
}
PATIENTS = defaultdict(uuid4)


def fill_first_schema(db):
    config = Config(attributes={"connection": db})
    config.set_main_option("script_location", str(migrations_folder()))
    command.upgrade(config, "0001")
    for statement in (
        "INSERT INTO patients (id, name, time_zone) VALUES (:patient, 'Old', 'UTC')",
        "INSERT INTO monitors (patient_id) VALUES (:patient)",
        "INSERT INTO gateways (id, name, password_nonce, password_digest) VALUES (:gateway, 'Old', '', '')",
        """INSERT INTO devices VALUES (:device, :gateway, :patient, 'ecg-patch', '{"ecg": "ecg"}')""",
        "INSERT INTO assignments VALUES (:device, 0, :patient)",
    ):
        db.execute(text(statement), IDS)
    leave_gateways_behind(db)
    for time in AGES.values():
        row = IDS | {
            "time": time,
            "us": int(time.timestamp()) * 10**6,
            "packed": pack_channels({"ecg": Channel(250.0, WAVE)}),
        }
        db.execute(text("INSERT INTO vitals VALUES (:patient, 'heart_rate', :time, 61, 1, 'ecg')"), row)
        db.execute(
            text("INSERT INTO chunks VALUES (:device, :us, 1, CAST(:us AS bigint) + 1000000, :patient, :packed)"), row
        )


def leave_gateways_behind(db):
    """Each is named for its case, and is with the team Old."""
    teams = {
        name: db.scalar(text("INSERT INTO teams (name) VALUES (:n) RETURNING id"), {"n": name})
        for name in ("Old", "New")
    }
    for name, (patients_teams, _) in GATEWAYS.items():
        row = {"name": name, "gateway": uuid4(), "old": teams["Old"], "revoked": NOW if name == "revoked" else None}
        columns = "id, name, team_id, revoked_at, password_nonce, password_digest"
        db.execute(text(f"INSERT INTO gateways ({columns}) VALUES (:gateway, :name, :old, :revoked, '', '')"), row)
        for team in patients_teams:
            for statement in (
                "INSERT INTO patients (id, name, team_id, time_zone) VALUES (:patient, :name, :team, 'UTC')",
                "INSERT INTO monitors (patient_id) VALUES (:patient)",
                "INSERT INTO devices VALUES (:patient, :gateway, :patient, 'ecg-patch', '{}')",
                "INSERT INTO channel_status VALUES (:patient, 'ecg', now() - interval '1 hour')",
                """INSERT INTO conditions (patient_id, device_id, kind, finder, onset, late) VALUES
                (:patient, NULL, 'poor_signal', 'live', now(), false),
                (:patient, :patient, 'signal_lost', 'watchdog', now(), false)""",
            ):
                db.execute(text(statement), row | {"patient": PATIENTS[name, team], "team": teams.get(team)})


def gateways_have_caught_up(stack):
    teams = {team["id"]: team["name"] for team in stack.items("/v1/teams")}
    found = {gateway["name"]: teams.get(gateway["team_id"]) for gateway in stack.items("/v1/gateways")}
    assert {name: found[name] for name in GATEWAYS} == {name: team for name, (_, team) in GATEWAYS.items()}

    def reasons(*patient):
        return [alert["cleared_reason"] for alert in stack.items("/v1/alerts", patient_id=str(PATIENTS[patient]))]

    eventually(lambda: reasons("revoked", "Old") == ["gateway_revoked"] * 2)
    assert reasons("moved", "New") == [None] * 2


@pytest.fixture
def first_schema_url(tmp_path):
    async def fill(engine):
        async with engine.begin() as db:
            await db.run_sync(fill_first_schema)
        return True

    def is_filled():
        try:
            return run_with_database(Settings(database_url=url), fill)
        except SetupError:  # still starting
            return False

    with ExitStack() as cleanup:
        server, url = start_postgres(tmp_path, "secret", cleanup)
        cleanup.callback(stop_together, [server])
        eventually(is_filled)
        yield url


def kept(stack):
    """The ages in days of the samples, the vitals and the trends that the API still has."""
    path, found = f"/v1/patients/{IDS['patient']}", ([], [], [])
    for days, time in AGES.items():
        period = {"from": iso(time.timestamp() - 3600), "to": iso(time.timestamp() + 3600), "metric": "heart_rate"}
        (trend,) = stack.items("/v1/trends", patient_id=str(IDS["patient"]), points=1, **period)
        answers = (
            [segment["samples"] for segment in stack.items(f"{path}/waveforms", channel="ecg", **period)]
            == [WAVE.tolist()],
            [vital["value"] for vital in stack.items(f"{path}/vitals", **period)] == [61],
            trend["mean"] == [61],
        )
        for ages, is_there in zip(found, answers, strict=True):
            ages += [days] * is_there
    return found


def ages_with_pieces(stack):
    ends = {row["time"] for row in execute(stack, "SELECT time FROM cycles WHERE patient_id = $1", IDS["patient"])}
    return [days for days, time in AGES.items() if time + timedelta(seconds=30) in ends]


def test_the_first_schema_opens_whole_and_only_a_set_retention_deletes(first_schema_url, start):
    stack = start(database_url=first_schema_url)
    eventually(lambda: len(execute(stack, "SELECT FROM blocks")) == 3)
    assert kept(stack) == (list(AGES),) * 3
    gateways_have_caught_up(stack)

    home, night_s = Home(stack).connect(), AGES[40].replace(hour=1, minute=0).timestamp()
    home.stream(home.chunks(night_s, ecg((1800, 60)), length_s=300))
    (night,) = eventually(home.nights)
    eventually(lambda: ages_with_pieces(stack) == [400, 40, 1, -400])  # of the samples that the first schema held
    stack.stop()

    stack = start("keeping less", database_url=first_schema_url, keep_samples_days=30, keep_vitals_days=365)
    eventually(lambda: kept(stack) == ([1, -400], [40, 1, -400], list(AGES)))
    eventually(lambda: ages_with_pieces(stack) == [40, 1, -400])
    refusal = stack.api.delete(f"/v1/nights/{night['id']}/bounds")
    assert refusal.status_code == 422 and "30 days" in refusal.json()["detail"]
    home.stack, home.gateway["mqtt"]["port"] = stack, stack.post("/v1/gateways", name="Newer")["mqtt"]["port"]
    late = upload(home, ("ring.csv", "SpO2\n" + "97\n" * 900), rate_hz=1, start=night["start"])
    assert late["state"] == "failed" and "are not kept" in late["error"]
    home.connect().stream(home.chunks(night_s, ecg((900, 90)), length_s=300))
    eventually(lambda: not execute(stack, "SELECT FROM night_requests WHERE patient_id = $1", home.patient_id))
    assert stack.api.get(f"/v1/nights/{night['id']}").json()["revision"] == night["revision"]
