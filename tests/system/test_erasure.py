"""Erasure, judged by searching every table."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from tests.system.database import execute, session
from tests.system.harness import Home, ecg, even_now, eventually, seconds
from tests.system.test_growth import pack

pytestmark = pytest.mark.on("embedded")

PAST_S = seconds("2026-02-01T23:00:00Z")
NAME, NOTE, SAMPLE = "Erasmus Vanish", "Lives above the bakery", 0.987654321
HELD_UP = "SELECT FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"


def tables_holding(stack, *texts):
    """Those where any row has one of the texts in any column, as text or as bytes."""
    patterns = [f"%{spelling}%" for text in texts for spelling in (text, text.encode().hex())]
    with session(stack) as run:
        names = [row[0] for row in run("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")]
        return {name for name in names if run(f"SELECT FROM {name} t WHERE t::text LIKE ANY($1) LIMIT 1", patterns)}


def refusal(home, chunk):
    home.send(chunk)
    found = eventually(lambda: [item for item in home.client.receipts("rejected") if item["seq"] == chunk["seq"]])
    return found[0]["reason"]


def erase(stack, home):
    return stack.api.delete(f"/v1/patients/{home.patient_id}").status_code


def test_erasure_leaves_only_audit_entries_and_takes_nothing_of_anyone_else(stack):
    home, neighbour = Home(stack, name=NAME).connect(), Home(stack).connect()
    shared_gateway = {"gateway_id": home.gateway["id"], "patient_id": neighbour.patient_id, "profile": "ecg-patch"}
    neighbours_device = stack.post("/v1/devices", **shared_gateway)["id"]
    home.stream(home.chunks(PAST_S, ecg((620, 70)), length_s=310))
    neighbour.stream(neighbour.chunks(PAST_S, ecg((2, 70))))
    home.analysed_until(PAST_S + 620)
    pack(home)
    home.flatline()
    refusal(home, home.chunk(PAST_S, [SAMPLE], channel="misspelt", device_id=home.device_id.upper()))
    home.client.publish(home.chunks_topic, f"cut off: {SAMPLE}")
    refusal(home, home.chunk(PAST_S, [1], channel="misspelt", device_id=neighbours_device))
    alert = eventually(lambda: home.alerts(kind="asystole"))[0]
    stack.post(f"/v1/alerts/{alert['id']}/acknowledge", note=NOTE)
    stack.post(f"/v1/patients/{home.patient_id}/pauses", reason=NOTE, duration_s=60)
    stack.api.get("/fhir/Patient", params={"name": NAME}).raise_for_status()
    execute(stack, "UPDATE night_requests SET waiting_since = '2000-01-01' WHERE patient_id = $1", home.patient_id)
    night = eventually(home.nights)[0]
    traces = (home.patient_id, alert["id"], night["id"], "Erasmus", NOTE, str(SAMPLE))
    assert tables_holding(stack, *traces) >= {
        *("patients", "devices", "assignments", "chunks", "rejected_messages", "monitors", "vitals", "nights"),
        *("conditions", "alerts", "alert_events", "silences", "deliveries", "cycles", "audit_log", "vital_blocks"),
    }

    assert [erase(stack, home), erase(stack, home)] == [204, 404]

    assert tables_holding(stack, *traces) == {"audit_log"}
    assert tables_holding(stack, *traces[3:]) == set()
    assert tables_holding(stack, home.device_id) == {"devices", "assignments", "audit_log"}
    entries = stack.items("/v1/audit", patient_id=home.patient_id)
    assert [e["outcome"] for e in entries if e["action"] == "erase_patient"] == ["denied", "done", "begun"]
    assert len(neighbour.samples(PAST_S, PAST_S + 2)) == 500
    assert [kept["device"] for kept in stack.items(f"/v1/gateways/{home.gateway['id']}/rejected")] == [
        neighbours_device
    ]


def test_freed_device_serves_the_next_patient_and_its_old_data_is_neither_stored_nor_kept(stack, home):
    assert erase(stack, home) == 204
    assert stack.api.get(f"/v1/devices/{home.device_id}").json()["patient_id"] is None
    home.patient_id = stack.post("/v1/patients", name="Next")["id"]
    stack.api.patch(f"/v1/devices/{home.device_id}", json={"patient_id": home.patient_id}).raise_for_status()

    assert "no patient" in refusal(home, home.chunk(PAST_S, [SAMPLE]))
    refusal(home, home.chunk(PAST_S, [SAMPLE], channel="misspelt"))
    start_s = time.time()
    home.stream([home.chunk(start_s, [0.5])])

    assert home.samples(PAST_S, start_s + 1) == [0.5]
    assert tables_holding(stack, str(SAMPLE)) == set()


def test_erasure_waits_for_a_batch_that_ingest_had_already_admitted(stack, home):
    home.stream([home.chunk(PAST_S, [0.1])])
    with session(stack) as run, ThreadPoolExecutor() as threads:
        # Ingest writes this row after the chunks, each time for a doubtful clock, so it stops before their commit.
        run("BEGIN")
        run("SELECT FROM gateway_status WHERE gateway_id = $1 FOR UPDATE", home.gateway["id"])
        home.clock_error_s = 20
        home.send(home.chunk(even_now() - 2, ecg((1, 70))))
        eventually(lambda: run(HELD_UP))
        erasing = threads.submit(erase, stack, home)
        eventually(lambda: stack.api.get(f"/v1/devices/{home.device_id}").json()["patient_id"] is None)
        assert not wait([erasing], timeout=0.5).done
        run("COMMIT")
    assert erasing.result() == 204
    assert tables_holding(stack, home.patient_id) == {"audit_log"}


@pytest.mark.parametrize(
    "claim",
    [
        "SELECT FROM monitors WHERE patient_id = $1 FOR UPDATE",
        "SELECT pg_advisory_xact_lock(hashtextextended('batch ' || $1, 0))",
    ],
    ids=["live", "batch"],
)
def test_erasure_takes_what_a_worker_commits_meanwhile(stack, home, claim):
    with session(stack) as run, ThreadPoolExecutor() as threads:
        run("BEGIN")
        run(claim, home.patient_id)
        run("INSERT INTO vitals VALUES ($1, 'heart_rate', now(), 70, 1, 'ecg')", home.patient_id)
        run("INSERT INTO backlog_spans (patient_id, start_us, end_us) VALUES ($1, 0, 1)", home.patient_id)
        erasing = threads.submit(erase, stack, home)
        eventually(lambda: run(HELD_UP))
        late = home.add_device("ecg-patch")
        run("COMMIT")
    assert erasing.result() == 204
    assert tables_holding(stack, home.patient_id) == {"audit_log"}
    assert stack.api.get(f"/v1/devices/{late}").json()["patient_id"] is None


def test_acknowledgement_that_an_erasure_overtakes_finds_no_alert(stack, home):
    alert = eventually(home.flatline().alerts)[0]
    with session(stack) as run, ThreadPoolExecutor() as threads:
        run("BEGIN")
        run("SELECT pg_advisory_xact_lock(hashtextextended('alerts', 0))")
        acknowledging = threads.submit(stack.api.post, f"/v1/alerts/{alert['id']}/acknowledge")
        eventually(lambda: run(f"{HELD_UP} AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'tokens'::regclass)"))
        run("DELETE FROM alerts WHERE id = $1", alert["id"])
        run("COMMIT")
    assert acknowledging.result().status_code == 404


def test_only_an_admin_erases(stack):
    team_id, other_team_id = (stack.post("/v1/teams", name=name)["id"] for name in ("Ours", "Theirs"))
    path = f"/v1/patients/{stack.post('/v1/patients', name='Kept', team_id=team_id)['id']}"
    callers = [stack.caller(None), stack.user("clinician", other_team_id), stack.user("clinician", team_id)]
    assert [caller.delete(path).status_code for caller in callers] == [401, 403, 403]
    assert stack.api.get(path).is_success
