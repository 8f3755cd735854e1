"""One run of the benchmark: set the ward up, watch it under load, and report."""

import asyncio
import multiprocessing
import os
import resource
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any
from uuid import UUID

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import aggregate_order_by
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward.signals import Samples
from vitalward_services.bench import ward
from vitalward_services.bench.load import Outcome, run_load
from vitalward_services.bench.meter import Meter
from vitalward_services.bench.scores import score_alerts, spread
from vitalward_services.bench.ward import Patient
from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.embedded.rehearsal import Rehearsal
from vitalward_services.settings import SetupError
from vitalward_services.store import totals
from vitalward_services.store.database import run_with_database
from vitalward_services.store.samples import block_bytes, stored
from vitalward_services.store.tables import blocks, monitors, nights
from vitalward_services.worker.upkeep.compaction import compact_oldest

PROMISE_S = 10.0
POLL_S = 0.1  # a result counts as committed when it is seen, so delays err long by up to this much
MEMORY_EVERY_S = 10.0
SETTLE_S = 10.0  # for the last alerts; less than it takes the watchdog to miss the gateways
COMPACT_FOR_S = 10.0
SPARE_FILES = 500

Report = dict[str, Any]


@dataclass
class _Watched:
    outcome: Outcome
    committed_at: Samples  # like `outcome.sent_at`
    cores: dict[str, float]
    memory_mb: list[dict[str, float]]


def allow_connections(count: int) -> None:
    """Before the stack starts, as its broker inherits the limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < count + SPARE_FILES:
        raise SetupError(
            f"{count} patients need {count + SPARE_FILES} open files and {hard} are allowed: raise `ulimit -Hn`"
        )
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count + SPARE_FILES), hard))


def run_bench(
    stage: Rehearsal, count: int, seconds: int, *, busy: bool, seed: int, tell: Callable[[str], None]
) -> Report:
    patients = ward.make_ward(count, seconds, seed)
    tell(f"Adding {count} patients, each with a gateway")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda patient: _admit(stage, patient), patients))
    database = settings_of_running(stage.stack.folder)

    processes = multiprocessing.get_context("spawn")
    ours, theirs = processes.Pipe()
    load = processes.Process(target=run_load, args=(patients, seconds, busy, theirs), daemon=True)
    load.start()
    theirs.close()
    try:
        tell("Simulating their signals, and connecting")
        ours.recv()
        tell(f"Streaming for {seconds} s")
        start_s = int(time.time()) + 1
        ours.send(start_s)
        meter = Meter(stage.pids() | {"load": load.pid or 0})
        watched = run_with_database(database, lambda engine: _watch(engine, patients, start_s, seconds, ours, meter))
        stolen_cores = meter.stolen_cores()
    except (EOFError, BrokenPipeError):
        raise SetupError("the load has failed; its error is above") from None
    finally:
        load.kill()
        load.join()
    time.sleep(max(min(start_s + seconds + SETTLE_S - time.time(), 2), 0))
    until_s = start_s + seconds + SETTLE_S + 3
    delays_s, missed, false = score_alerts(patients, start_s, list(stage.arrivals), until_s)
    tell("Counting what is stored")
    put_off_s = run_with_database(database, _seconds_put_off)
    chunks_stored, nights_scored, storage = run_with_database(database, _take_stock)

    outcome = watched.outcome
    on_time = start_s + 1 + np.arange(seconds) + np.array([[patient.phase_s] for patient in patients])
    totals_mb = [sum(sizes.values()) - sizes["load"] for sizes in watched.memory_mb]
    report: Report = {
        "broker": stage.broker,
        "patients": count,
        "seconds": seconds,
        "busy": busy,
        "cpu_count": os.cpu_count(),
        "stolen_cores": stolen_cores,
        "chunks_sent": outcome.chunks_sent,
        "chunks_resent": outcome.chunks_resent,
        "chunks_lost": max(outcome.chunks_sent - chunks_stored, outcome.without_receipt),
        "episodes": len(delays_s) + missed,
        "alerts_missed": missed,
        "alerts_false": len(false),
        "alerts_false_by_kind": dict(Counter(false)),
        "alert_delay_s": spread(delays_s),
        "pipeline_delay_s": spread(watched.committed_at - outcome.sent_at),
        "seconds_put_off": put_off_s,
        "nights_scored": nights_scored,
        "parts": {
            name: {"cpu_cores": cores, "memory_mb": round(max(sizes[name] for sizes in watched.memory_mb))}
            for name, cores in watched.cores.items()
            if name != "load"
        },
        "memory_mb": round(max(totals_mb)),
        "memory_mb_by_minute": [round(total) for total in totals_mb[:: round(60 / MEMORY_EVERY_S)]],
        "load": {"cpu_cores": watched.cores["load"], "behind_schedule_s": spread(outcome.sent_at - on_time)},
        **storage,
    }
    faults = report["chunks_lost"] or missed or false
    return report | {"promise_kept": not faults and max(delays_s) <= PROMISE_S}


def _admit(stage: Rehearsal, patient: Patient) -> None:
    patient.id = stage.call("POST", "/v1/patients", json={"name": "Simulated"})["id"]
    gateway = stage.call("POST", "/v1/gateways", json={"name": "Simulated"})
    device = {"gateway_id": gateway["id"], "patient_id": patient.id, "profile": "textile-belts"}
    patient.device_id, patient.login = stage.call("POST", "/v1/devices", json=device)["id"], gateway["mqtt"]
    if patient.story.new_rate is not None:
        stage.call("PATCH", f"/v1/patients/{patient.id}/limits", json=ward.STEP_LIMITS)


async def _watch(
    engine: AsyncEngine, patients: list[Patient], start_s: int, seconds: int, load: Connection, meter: Meter
) -> _Watched:
    """A chunk's result is that of the whole second within it, and is committed with the cursor that passes it."""
    numbers = np.array(sorted(range(len(patients)), key=lambda number: UUID(patients[number].id)))
    cursors = select(func.array_agg(aggregate_order_by(func.coalesce(monitors.c.cursor_s, 0), monitors.c.patient_id)))
    committed_at, done = np.full((len(patients), seconds), np.inf), np.zeros(len(patients), int)
    outcome: Outcome | None = None
    cores: dict[str, float] = {}
    async with engine.connect() as connection:
        db = await connection.execution_options(isolation_level="AUTOCOMMIT")
        while outcome is None or ((done < seconds).any() and time.time() < start_s + seconds + SETTLE_S):
            reached = np.clip(np.array(await db.scalar(cursors)) - start_s, 0, seconds)
            now = time.time()
            for place in np.flatnonzero(reached > done):
                committed_at[numbers[place], done[place] : reached[place]] = now
            done = np.maximum(done, reached)
            if not cores and now - start_s >= len(meter.memory_mb) * MEMORY_EVERY_S:
                meter.note_memory()
            if not cores and now > start_s + seconds:
                cores = meter.cores()
            if outcome is None and load.poll():
                outcome = load.recv()
            await asyncio.sleep(POLL_S)
    return _Watched(outcome, committed_at, cores or meter.cores(), meter.memory_mb)


async def _seconds_put_off(engine: AsyncEngine) -> int:
    """Those that were checked for alarms, but whose vitals a worker that was behind left for later."""
    async with engine.connect() as db:
        return round((await totals.read(db))[totals.Total.SECONDS_PUT_OFF])


async def _take_stock(engine: AsyncEngine) -> tuple[int, int, dict[str, float | None]]:
    """The chunks and nights that are stored, and the room that samples take on disk, with rows and indexes."""
    async with engine.begin() as db:
        chunks_stored = await db.scalar(select(func.coalesce(func.sum(stored.c.chunk_count), 0)))
        nights_scored = await db.scalar(select(func.count()).select_from(nights))
    until, more = time.monotonic() + COMPACT_FOR_S, True
    while more and time.monotonic() < until:
        async with engine.begin() as db:
            more = await compact_oldest(db, after_s=-3600)
    async with engine.begin() as db:
        compacted = await db.scalar(select(func.sum(blocks.c.sample_count)))
        size_bytes = await block_bytes(db)
    per_sample = round(size_bytes / compacted, 3) if compacted else None
    return int(chunks_stored or 0), nights_scored or 0, {"bytes_per_sample": per_sample}
