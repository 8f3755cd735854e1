"""The benchmark can say no. Two small runs go side by side: one has no vitals, and one is damaged afterwards."""

import json
import subprocess
import tempfile
from collections import Counter
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from uuid import UUID

import numpy as np
import pytest
from sqlalchemy import delete, insert, select, text
from typer.testing import CliRunner

from tests.needs import PROJECT
from tests.system.harness import BIN, ENVIRONMENT
from vitalward.vocabulary import Metric, Vital
from vitalward.wire.profiles import PROFILES
from vitalward_services.bench import run, ward
from vitalward_services.bench.scores import (
    MUST_BE_NONE,
    analysed_again_at,
    broken_by,
    normal_again_at,
    score_alerts,
    spread,
)
from vitalward_services.bench.ward import MIXES, Patient, Story, make_ward
from vitalward_services.cli import app
from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.embedded.mosquitto import OPTIONS
from vitalward_services.embedded.rehearsal import Arrival, rehearsal
from vitalward_services.store import vitals
from vitalward_services.store.block_format import pack_block, unpack_block
from vitalward_services.store.database import run_with_database
from vitalward_services.store.tables import blocks

SWITCH_VITALS_OFF = (
    "CREATE FUNCTION drop_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'",
    "CREATE TRIGGER switched_off BEFORE INSERT ON vitals FOR EACH ROW EXECUTE FUNCTION drop_row()",
    "DELETE FROM vitals",
    "DELETE FROM vital_blocks",
)
BY_A_BUSY_MACHINE = {"alert_delay_s", "pipeline_delay_s", "page_failures"}
KEPT = dict.fromkeys(MUST_BE_NONE, 0) | {"alert_delay_s": spread([1]), "pipeline_delay_s": spread([1])}


def execute(folder, *statements):
    """The rows of the last one."""

    async def work(engine):
        async with engine.begin() as db:
            results = [await db.execute(statement) for statement in statements]
            return [row._asdict() for row in results[-1]] if results[-1].returns_rows else []

    return run_with_database(settings_of_running(folder), work)


@pytest.fixture(scope="module")
def without_vitals():
    """The real command, under way, on a database that drops every vital."""
    command = [BIN / "vitalward", "bench", "--patients", "20", "--seconds", "30", "--broker", "mosquitto"]
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as parent,
        subprocess.Popen([*command, "--json", "--check"], env=ENVIRONMENT | {"TMPDIR": parent}, **piped) as bench,
    ):
        try:
            Path(parent).chmod(0o755)  # under root, PostgreSQL runs as another user
            told = ""
            while "Adding" not in told:  # the stack is up
                line = bench.stderr.readline()
                assert line, told
                told += line
            execute(next(Path(parent).glob("vitalward-*")), *map(text, SWITCH_VITALS_OFF))
            yield bench
        finally:
            bench.terminate()


@pytest.fixture(scope="module")
def streamed(without_vitals):
    with rehearsal() as stage:
        yield stage, run.stream(stage, 24, 30, mix="ward", busy=False, seed=0, tell=print)


@pytest.fixture
def check(streamed, monkeypatch):
    """Has the command judge that run, as it is stored now. A busy machine may have made an alert or a page late."""
    stage, ended = streamed
    monkeypatch.setattr("vitalward_services.embedded.rehearsal.rehearsal", lambda **_: nullcontext(stage))
    monkeypatch.setattr("vitalward_services.cli.bench.until_stopped", nullcontext)
    monkeypatch.setattr(run, "stream", lambda *_, **__: ended)

    def check():
        result = CliRunner().invoke(app, ["bench", "--json", "--check"], catch_exceptions=False)
        report = json.loads(result.stdout)
        assert result.exit_code == bool(report["broken_by"]) == (not report["promise_kept"])
        assert all(kind.endswith("Timeout") for kind in report["page_failures_by_kind"]), report
        return report, {name: report[name] for name in {*report["broken_by"]} - BY_A_BUSY_MACHINE}

    report, faults = check()  # this waits for late vitals, and compacts the samples
    assert faults == {}, json.dumps(report)
    monkeypatch.setattr(run, "DRAIN_S", 0)
    return check


@contextmanager
def damaged(stage, table, which, damage):
    """The first row that matches gives way to the rows that `damage` makes of it."""
    folder = stage.stack.folder
    (row,) = execute(folder, select(table).where(*which).limit(1))
    removal = delete(table).where(*(column == row[column.name] for column in table.primary_key))
    execute(folder, removal, *(insert(table).values(new) for new in damage(row)))
    try:
        yield
    finally:
        execute(folder, removal, insert(table).values(row))


def test_a_ward_of_every_sensor_is_accounted_for_and_its_pages_are_served(check):
    report, _ = check()
    assert (report["chunks_sent"], report["episodes"], report["pages"]) == (24 * 30, 6, 20)
    assert report["page_heartbeats"] >= 20 * 3 and report["page_requests"] >= 20 * 7
    assert report["vitals_due"] >= 24 * 15


def test_one_altered_sample_breaks_the_promise(streamed, check):
    def alter(row):
        chunks = unpack_block(row["packed"])
        next(iter(chunks[-1].channels.values())).samples[0] += 0.001
        return [row | {"packed": pack_block(chunks)}]

    stage, ended = streamed
    with damaged(stage, blocks, [blocks.c.patient_id == ended.patients[0].id], alter):
        assert check()[1] == {"samples_wrong": 1}


def test_a_chunk_that_is_gone_is_lost_though_it_had_its_receipt(streamed, check):
    def shorten(row):
        return [row | {"packed": pack_block(unpack_block(row["packed"])[:-1])}]

    with damaged(streamed[0], blocks, [blocks.c.chunk_count > 1], shorten):
        assert check()[1] == {"chunks_lost": 1}


@pytest.mark.parametrize("is_gone", [True, False], ids=["gone", "no value"])
def test_one_missing_vital_breaks_the_promise(streamed, check, is_gone):
    stage, ended = streamed
    steady = next(patient for patient in reversed(ended.patients) if patient.story.profile == "ecg-patch")
    patient_id, at_s = UUID(steady.id), ended.start_s // 2 * 2 + 20

    async def replace_with(values, engine):
        async with engine.begin() as db:
            period = (datetime.fromtimestamp(time_s, UTC) for time_s in (at_s - 1, at_s))
            await vitals.take_back(db, patient_id, *period, metrics=[Metric.HEART_RATE])
            found = [Vital(0, Metric.HEART_RATE, value, 1.0, "ecg") for value in values]
            await vitals.write(db, [vitals.Measured(patient_id, at_s, found)])

    database = settings_of_running(stage.stack.folder)
    run_with_database(database, partial(replace_with, [] if is_gone else [None]))
    try:
        assert check()[1] == {"vitals_missing": 1}
    finally:
        run_with_database(database, partial(replace_with, [70.0]))


def test_with_vitals_switched_off_the_command_fails_and_accounts_for_all_else(without_vitals):
    printed, told = without_vitals.communicate(timeout=400)
    assert without_vitals.returncode == 1 and printed, told
    report = json.loads(printed)
    assert report["vitals_missing"] == report["vitals_due"] >= 20 * 2 * 14
    assert "vitals_missing" in report["broken_by"] and report["promise_kept"] is False
    expected = {"chunks_sent": 600, "chunks_lost": 0, "episodes": 2, "alerts_missed": 0, "alerts_false": 0}
    assert {name: report[name] for name in expected} == expected
    assert report["samples_wrong"] == 0
    assert report["alert_delay_s"].keys() == report["pipeline_delay_s"].keys() == {"p50", "p99", "max"}
    assert report["parts"].keys() == {"api", "batch", "ingest", "live", "mqtt", "postgres", "valkey"}


def test_the_ward_mix_has_every_profile_and_half_are_noisy_or_alarming():
    stories = [patient.story for patient in make_ward(MIXES["ward"], 100, 60, seed=0)]
    assert {story.profile for story in stories} == set(PROFILES)
    groups = Counter((story.new_rate is not None, story.noisy) for story in stories)
    assert groups == {(True, False): 25, (False, True): 25, (False, False): 50}


def test_a_shirts_chunks_follow_each_other_with_no_sample_left_out():
    (patient,) = make_ward(MIXES["shirts"], 1, 30, seed=0)
    sent = []
    for start_us, channels in ward.live_chunks(patient, 1000, 30):
        assert start_us == pytest.approx((1000 + patient.phase_s + len(sent) * 0.0105) * 1e6, abs=1, rel=0)
        sent += list(channels["coil4"].samples)
    assert sent == list(ward.recording(patient.story, 30)[3].samples[:2858])


def test_a_page_that_is_not_served_breaks_the_promise():
    report = KEPT | {"page_failures": 1}
    assert broken_by(report) == ["page_failures"]


@pytest.mark.parametrize(("longest_s", "broken"), [(10.0, []), (10.001, ["alert_delay_s"])])
def test_an_alert_after_10_s_breaks_the_promise(longest_s, broken):
    assert broken_by(KEPT | {"alert_delay_s": spread([1, longest_s])}) == broken


@pytest.mark.parametrize(
    ("slowest_s", "count", "broken"), [(3, 2, False), (3.001, 2, True), (np.inf, 2, True), (9, 1, False)]
)
def test_more_than_a_hundredth_of_the_results_after_3_s_break_the_promise(slowest_s, count, broken):
    delays_s = spread([1] * (100 - count) + [slowest_s] * count)
    assert broken_by(KEPT | {"pipeline_delay_s": delays_s}) == ["pipeline_delay_s"] * broken


def test_recovery_is_timed_by_the_last_patient_and_the_last_slow_second():
    sent_at = np.tile(np.arange(30.0), (2, 1))
    committed_at = sent_at + 0.5
    assert normal_again_at(sent_at, committed_at) == -np.inf
    committed_at[0, 10:16], committed_at[1, 10:18], committed_at[1, 20:25] = 16, 18, 25
    assert (analysed_again_at(sent_at, committed_at, 9.7), normal_again_at(sent_at, committed_at)) == (18, 25)
    committed_at[0, 10:] = np.inf
    assert analysed_again_at(sent_at, committed_at, 9.7) == normal_again_at(sent_at, committed_at) == np.inf


def raised(at_s, alert_id, patient_id, kind):
    data = {"id": alert_id, "patient_id": patient_id, "kind": kind, "late": False}
    return Arrival(datetime.fromtimestamp(1000 + at_s, UTC), {"type": "alert.raised", "data": data})


def test_noise_excuses_a_poor_signal_and_nothing_else():
    patients = [Patient(Story(0, 70, 14, noisy=True), 0, "noisy"), Patient(Story(0, 70, 14), 0, "steady")]
    alerts = [("noisy", "poor_signal"), ("noisy", "asystole"), ("noisy", "signal_lost"), ("steady", "poor_signal")]
    arrivals = [raised(25, number, *alert) for number, alert in enumerate(alerts)]
    assert score_alerts(patients, 1000, arrivals, 2000) == ([], 0, ["asystole", "signal_lost", "poor_signal"])


def test_an_early_a_second_and_a_wrong_alert_are_false_and_a_repeated_delivery_is_not():
    patients = [Patient(Story(0, 80, 14, 120, change_s=20), 0.5, name) for name in "ab"] + [
        Patient(Story(0, 70, 14), 0, "c")
    ]
    arrivals = [
        raised(10, 1, "b", "tachycardia"),
        raised(24, 2, "a", "tachycardia"),
        raised(25, 2, "a", "tachycardia"),
        raised(26, 3, "a", "tachycardia"),
        raised(27, 4, "c", "apnea"),
    ]
    assert score_alerts(patients, 1000, arrivals, 2000) == (
        [pytest.approx(3.5)],
        1,
        ["tachycardia", "tachycardia", "apnea"],
    )


def test_a_result_that_never_came_is_not_left_out_of_the_delays():
    assert spread([1.0] * 99 + [float("inf")]) == {"p50": 1, "p99": 1, "max": None}


def test_the_benchmarks_mosquitto_has_the_options_of_a_deployment():
    assert set(OPTIONS) <= set((PROJECT / "deploy/mosquitto/mosquitto.conf").read_text().splitlines())
