"""Compaction, rollups and partitions, judged by what the API answers before and after."""

import io
import json
import time
import zipfile
from datetime import UTC, datetime, timedelta
from uuid import UUID

import httpx
import numpy as np
import pytest
from sqlalchemy import text

from tests.system.database import execute
from tests.system.harness import Home, ecg, even_now, eventually, iso, seconds
from vitalward_services.settings import Settings
from vitalward_services.store import vitals
from vitalward_services.store.database import batch_lock, lock, run_with_database
from vitalward_services.worker.live.context import Context, Range, load
from vitalward_services.worker.upkeep.compaction import compact_oldest
from vitalward_services.worker.upkeep.partitions import add_partitions

pytestmark = pytest.mark.on("embedded")

PAST_S = seconds("2025-05-05T12:03:20Z")  # 100 s before a block's window ends


def in_transaction(stack, step, **options):
    async def work(engine):
        async with engine.begin() as db:
            return await step(db, **options)

    return run_with_database(Settings(database_url=(stack.folder / "database-url").read_text()), work)


def compact(home):
    def is_done():
        in_transaction(home.stack, compact_oldest)
        return not execute(home.stack, "SELECT FROM chunks WHERE patient_id = $1", home.patient_id)

    eventually(is_done)
    return execute(
        home.stack, "SELECT chunk_count FROM blocks WHERE patient_id = $1 ORDER BY start_us", home.patient_id
    )


def pack(home):
    async def step(db):
        await lock(db, batch_lock(home.patient_id))
        await vitals.pack(db, [UUID(home.patient_id)])

    in_transaction(home.stack, step)


def exported_chunks(home):
    archive = zipfile.ZipFile(io.BytesIO(home.stack.api.get(f"/v1/patients/{home.patient_id}/export").content))
    (name,) = [name for name in archive.namelist() if home.device_id in name]
    return [json.loads(line) for line in archive.read(name).splitlines()]


def test_compaction_changes_no_answer_and_takes_late_and_repeated_chunks(home):
    wave = ecg((200, 70))
    chunks = home.chunks(PAST_S, wave, length_s=4)
    home.stream(chunks[:10] + chunks[11:])
    with_gap = np.delete(wave, np.s_[10_000:11_000]).tolist()
    assert [row[0] for row in compact(home)] == [24, 25]
    assert home.samples(PAST_S, PAST_S + 200) == home.samples(PAST_S, PAST_S + 200, limit=7) == with_gap
    assert home.samples(PAST_S + 97, PAST_S + 103, limit=1) == wave[97 * 250 : 103 * 250].tolist()

    home.client.messages.clear()
    home.stream([chunks[0], chunks[10], chunks[30]])
    for _ in ("beside the blocks", "in them"):
        assert home.samples(PAST_S, PAST_S + 200, limit=1) == wave.tolist()
        assert exported_chunks(home) == chunks
        assert [row[0] for row in compact(home)] == [25, 25]
    assert [vital["value"] for vital in home.vitals(**{"from": iso(PAST_S + 20)})] == pytest.approx([70] * 91, abs=1)


def test_packing_vitals_changes_no_answer(home):
    api, patient, rates = home.stack.api, f"/v1/patients/{home.patient_id}", list(range(1, 201))
    times = [datetime.fromtimestamp(PAST_S + 2 * rate, UTC) for rate in rates]
    each = "$1, 'heart_rate', unnest($2::timestamptz[]), unnest($3::float8[]), 1, 'ecg'"
    execute(home.stack, f"INSERT INTO vitals SELECT {each}", home.patient_id, times, rates)

    def observed(**query):
        url, found = (
            httpx.URL("/fhir/Observation", params={"patient": home.patient_id, "code": "8867-4", "_count": 70} | query),
            [],
        )
        while url:
            bundle = api.get(url).json()
            found += [entry["resource"]["valueQuantity"]["value"] for entry in bundle.get("entry", [])]
            url = next((link["url"] for link in bundle["link"] if link["relation"] == "next"), None)
        return found

    for _ in ("as written", "packed"):
        assert [vital["value"] for vital in home.vitals(limit=70)] == observed(_sort="date") == rates
        assert [v["value"] for v in home.vitals(limit=70, newest_first=True)] == observed(_sort="-date") == rates[::-1]
        assert observed(_sort="date", date=f"lt{iso(PAST_S + 6)},{iso(PAST_S + 300)}") == [1, 2, 150]
        assert observed(_id=f"{UUID(home.patient_id).hex}.8867-4.{int(PAST_S + 120) * 10**6}") == [60]
        assert [float(line.split(",")[2]) for line in api.get(f"{patient}/vitals.csv").text.splitlines()[1:]] == rates
        (bed,) = [bed for bed in home.stack.items("/v1/ward") if bed["id"] == home.patient_id]
        assert bed["vitals"]["heart_rate"]["value"] == 200
        pack(home)


def test_a_long_trend_is_that_of_the_vitals_also_at_its_ragged_ends_and_in_the_minute_under_way(home):
    start_s = even_now() - 400
    home.stream(home.chunks(start_s, ecg((130, 60), (130, 100), (140, 75)), length_s=10))
    eventually(lambda: len(home.vitals(include_missing=True)) == 200)
    period = {"from": iso(start_s + 31), "to": iso(time.time() + 120)}
    (trend,) = home.stack.items("/v1/trends", patient_id=home.patient_id, metric="heart_rate", points=5, **period)
    assert (seconds(trend["start"]) % 60, trend["step_s"]) == (0, 120)

    steps = [[] for _ in trend["mean"]]
    for vital in home.vitals(**period):
        steps[int(seconds(vital["time"]) - seconds(trend["start"])) // 120].append(vital["value"])
    for name, summary in (("mean", np.mean), ("low", min), ("high", max)):
        assert trend[name] == pytest.approx([summary(step) if step else None for step in steps], abs=0.006)


def test_variability_comes_for_a_minute_that_the_live_worker_saw_only_the_end_of(home):
    start_s = even_now() - 390
    home.stream(home.chunks(start_s, ecg((310, 75)), length_s=10))
    home.analysed_until(start_s + 310)
    home.stream([home.chunk(start_s + 310, ecg((390, 75))[310 * 250 :])])
    (last,) = home.analysed_until((start_s + 390) // 60 * 60, "sdnn")
    assert last["value"] == pytest.approx(0, abs=1)


def test_a_new_month_takes_over_what_a_wrong_clock_had_put_there(stack):
    home = Home(stack)
    later = (datetime.now(UTC).replace(day=1) + timedelta(days=63)).replace(day=2)
    month = f"vital_blocks_{later:%Y_%m}"
    in_transaction(stack, add_partitions)  # the month may have turned since the worker last looked
    eventually(lambda: execute(stack, "SELECT to_regclass($1)::text", month)[0][0])
    execute(stack, f"DROP TABLE {month}")
    execute(stack, "INSERT INTO vitals VALUES ($1, 'spo2', $2, 97, 1, 'finger')", home.patient_id, later)
    pack(home)

    def moved():
        in_transaction(stack, add_partitions)
        where = "SELECT tableoid::regclass::text FROM vital_blocks WHERE patient_id = $1"
        return execute(stack, where, home.patient_id)[0][0] == month

    eventually(moved)
    assert [vital["value"] for vital in home.vitals("spo2")] == [97]


def test_a_live_second_reads_one_chunk_however_many_wait_for_compaction(stack):
    patient_id, first_us = UUID(int=1), int(PAST_S) * 10**6
    newest = Range(patient_id, str(patient_id), first_us + 399_000_050, first_us + 400 * 10**6)
    fill = (
        "INSERT INTO chunks (device_id, patient_id, start_us, end_us, seq, channels)"
        " SELECT id, id, us, us + 1000000, n, '\\xa0' FROM generate_series(0, 399) n,"
        f" LATERAL (SELECT {first_us} + n * 1000000 us) t,"
        " (SELECT lpad(to_hex(generate_series(1, 200)), 32, '0')::uuid id) devices"
    )

    async def rows_read(db):
        await db.execute(text("CREATE TEMPORARY TABLE chunks (LIKE public.chunks INCLUDING ALL)"))
        await db.execute(text(fill))
        # The planner expects one row from either index, so little tips it to the wrong one. This does.
        await db.execute(text("ALTER TABLE chunks ALTER patient_id SET (n_distinct = 1)"))
        await db.execute(text("ANALYZE chunks"))
        await db.execute(text("SET LOCAL plan_cache_mode = force_generic_plan"))
        context = Context(0)
        await load(db, {patient_id: context}, [newest])
        read = (
            "SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index WHERE indrelid = 'chunks'::regclass"
        )
        return await db.scalar(text(read))

    assert in_transaction(stack, rows_read) == 1
