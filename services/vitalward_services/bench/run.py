"""One run of the benchmark: set the ward up, watch it under load, and report."""

import asyncio
import multiprocessing
import os
import resource
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any
from uuid import UUID

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import aggregate_order_by
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward.signals import Samples
from vitalward_services.bench import stock, ward
from vitalward_services.bench.load import DRAIN_S, Outcome, run_load
from vitalward_services.bench.meter import Meter
from vitalward_services.bench.pages import Tally, run_pages
from vitalward_services.bench.scores import broken_by, score_alerts, spread
from vitalward_services.bench.ward import Patient
from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.embedded.rehearsal import Rehearsal
from vitalward_services.settings import SetupError
from vitalward_services.store.database import run_with_database
from vitalward_services.store.tables import monitors

POLL_S = 0.1  # a result counts as committed when it is seen, so delays err long by up to this much
MEMORY_EVERY_S = 10.0
SETTLE_S = 10.0  # for the last alerts; less than it takes the watchdog to miss the gateways
SPARE_FILES = 500
OF_THE_LOAD = ("load", "pages")

Report = dict[str, Any]
Meanwhile = Callable[[float], None]  # called at each poll, with the seconds since the stream began


@dataclass
class _Watched:
    outcome: Outcome
    committed_at: Samples  # like `outcome.sent_at`
    cores: dict[str, float]
    memory_mb: list[dict[str, float]]


@dataclass
class Run:
    """A stream that has ended, with the figures that need no look at what is stored."""

    patients: list[Patient]
    start_s: int
    seconds: int
    outcome: Outcome
    committed_at: Samples  # like `outcome.sent_at`
    figures: Report


def allow_connections(count: int) -> None:
    """Before the stack starts, as its broker inherits the limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < count + SPARE_FILES:
        raise SetupError(
            f"{count} patients need {count + SPARE_FILES} open files and {hard} are allowed: raise `ulimit -Hn`"
        )
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count + SPARE_FILES), hard))


def run_bench(
    stage: Rehearsal, count: int, seconds: int, *, mix: str = "ecg", busy: bool, seed: int, tell: Callable[[str], None]
) -> Report:
    run = stream(stage, count, seconds, mix=mix, busy=busy, seed=seed, tell=tell)
    tell("Comparing what is stored with what was sent")
    return judge(stage, run, vitals_by_s=run.start_s + run.seconds + DRAIN_S)


def stream(
    stage: Rehearsal,
    count: int,
    seconds: int,
    *,
    mix: str,
    busy: bool,
    seed: int,
    tell: Callable[[str], None],
    meanwhile: Meanwhile = lambda _: None,
) -> Run:
    patients = ward.make_ward(ward.MIXES[mix], count, seconds, seed, busy=busy)
    tell(f"Adding {count} patients, each with a gateway")
    team_id = stage.call("POST", "/v1/teams", json={"name": "Simulated"})["id"]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda patient: _admit(stage, team_id, patient), patients))
    tokens = [_add_clinician(stage, team_id) for _ in range(ward.MIXES[mix].pages)]
    database = settings_of_running(stage.stack.folder)

    with ExitStack() as running:
        pids, pipes = stage.pids(), {}
        pids["load"], pipes["load"] = running.enter_context(_process(run_load, patients, seconds))
        if tokens:
            opened = _process(run_pages, stage.stack.api_url, tokens, seconds)
            pids["pages"], pipes["pages"] = running.enter_context(opened)
        tell("Simulating their signals, and connecting")
        for pipe in pipes.values():
            pipe.recv()
        tell(f"Streaming for {seconds} s")
        start_s = int(time.time()) + 1
        for pipe in pipes.values():
            pipe.send(start_s)
        meter, load = Meter(pids), pipes["load"]
        watched = run_with_database(
            database, lambda engine: _watch(engine, patients, start_s, seconds, load, meter, meanwhile)
        )
        stolen_cores = meter.stolen_cores()
        pages = pipes["pages"].recv() if tokens else Tally()
    time.sleep(max(min(start_s + seconds + SETTLE_S - time.time(), 2), 0))
    delays_s, missed, false = score_alerts(patients, start_s, list(stage.arrivals), start_s + seconds + SETTLE_S + 3)

    outcome = watched.outcome
    on_time = start_s + 1 + np.arange(seconds) + np.array([[patient.phase_s] for patient in patients])
    parts = [name for name in watched.cores if name not in OF_THE_LOAD]
    totals_mb = [sum(sizes[name] for name in parts) for sizes in watched.memory_mb]
    figures: Report = {
        "broker": stage.broker,
        "patients": count,
        "seconds": seconds,
        "mix": mix,
        "busy": busy,
        "cpu_count": os.cpu_count(),
        "stolen_cores": stolen_cores,
        "chunks_sent": sum(outcome.chunks_sent),
        "chunks_resent": outcome.chunks_resent,
        "episodes": len(delays_s) + missed,
        "alerts_missed": missed,
        "alerts_false": len(false),
        "alerts_false_by_kind": dict(Counter(false)),
        "alert_delay_s": spread(delays_s),
        "pipeline_delay_s": spread(watched.committed_at - outcome.sent_at),
        "pages": len(tokens),
        "page_requests": pages.requests,
        "page_heartbeats": pages.heartbeats,
        "page_failures": pages.failures.total(),
        "page_failures_by_kind": dict(pages.failures),
        "parts": {
            name: {"cpu_cores": watched.cores[name], "memory_mb": round(max(mb[name] for mb in watched.memory_mb))}
            for name in parts
        },
        "memory_mb": round(max(totals_mb)),
        "memory_mb_by_minute": [round(total) for total in totals_mb[:: round(60 / MEMORY_EVERY_S)]],
        "load": {
            "cpu_cores": round(sum(watched.cores.get(name, 0) for name in OF_THE_LOAD), 3),
            "behind_schedule_s": spread(outcome.sent_at - on_time),
        },
    }
    return Run(patients, start_s, seconds, outcome, watched.committed_at, figures)


def judge(stage: Rehearsal, run: Run, *, vitals_by_s: float) -> Report:
    """The run's figures, with those of what is stored, and the verdict."""

    async def take_stock(engine: AsyncEngine) -> Report:
        period = run.start_s, run.seconds
        due, missing = await stock.count_vitals(engine, run.patients, *period, vitals_by_s)
        batch_work = await stock.count_batch_work(engine)
        per_sample = await stock.compact(engine)  # first, so that the comparison covers it
        lost, wrong = await stock.compare_samples(engine, run.patients, run.outcome.chunks_sent, *period)
        return batch_work | {
            "chunks_lost": max(lost, run.outcome.without_receipt),
            "samples_wrong": wrong,
            "vitals_due": due,
            "vitals_missing": missing,
            "bytes_per_sample": per_sample,
        }

    report = run.figures | run_with_database(settings_of_running(stage.stack.folder), take_stock)
    return report | {"broken_by": (broken := broken_by(report)), "promise_kept": not broken}


@contextmanager
def _process(work: Callable[..., None], *arguments: object) -> Iterator[tuple[int, Connection]]:
    """Its id, and our end of the pipe that `work` gets as its last argument."""
    processes = multiprocessing.get_context("spawn")
    ours, theirs = processes.Pipe()
    process = processes.Process(target=work, args=(*arguments, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield process.pid or 0, ours
    except (EOFError, BrokenPipeError):
        raise SetupError("the load has failed; its error is above") from None
    finally:
        process.kill()
        process.join()


def _admit(stage: Rehearsal, team_id: str, patient: Patient) -> None:
    patient.id = stage.call("POST", "/v1/patients", json={"name": "Simulated", "team_id": team_id})["id"]
    gateway = stage.call("POST", "/v1/gateways", json={"name": "Simulated", "team_id": team_id})
    device = {"gateway_id": gateway["id"], "patient_id": patient.id, "profile": patient.story.profile}
    patient.device_id, patient.login = stage.call("POST", "/v1/devices", json=device)["id"], gateway["mqtt"]
    if patient.story.new_rate is not None:
        stage.call("PATCH", f"/v1/patients/{patient.id}/limits", json=ward.STEP_LIMITS)


def _add_clinician(stage: Rehearsal, team_id: str) -> str:
    user = stage.call("POST", "/v1/users", json={"name": "Simulated", "role": "clinician", "team_id": team_id})
    return str(stage.call("POST", f"/v1/users/{user['id']}/tokens", json={})["token"])


async def _watch(
    engine: AsyncEngine,
    patients: list[Patient],
    start_s: int,
    seconds: int,
    load: Connection,
    meter: Meter,
    meanwhile: Meanwhile,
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
            meanwhile(now - start_s)
            await asyncio.sleep(POLL_S)
    return _Watched(outcome, committed_at, cores or meter.cores(), meter.memory_mb)
