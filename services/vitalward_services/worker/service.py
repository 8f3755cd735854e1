"""A worker process: one Celery queue, one task at a time, and the sweep that makes up for lost wake-ups."""

import asyncio
import gc
import math
import os
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any

import structlog
from celery.signals import setup_logging, worker_ready
from sqlalchemy import func, select

from vitalward_services.settings import Settings
from vitalward_services.store import heartbeats
from vitalward_services.store.database import UNAVAILABLE, Db, open_database
from vitalward_services.store.heartbeats import Part
from vitalward_services.store.tables import live_spans
from vitalward_services.wakeups import BATCH_TASK, LIVE_TASK, celery_app, send_wake_up
from vitalward_services.worker import backlog, cycle_searches, digests, look_backs, nights, rhythms
from vitalward_services.worker.live.turns import LiveAnalysis
from vitalward_services.worker.shirts import calibrations, classifiers
from vitalward_services.worker.upkeep import compaction, packing, partitions, retention
from vitalward_services.worker.uploads.steps import advance_next_upload
from vitalward_services.worker.warming import compile_detectors

log = structlog.get_logger()

SWEEP_EVERY_S = 1.0
# A worker that sends sweeps and never gets a task has lost its queue. It exits, to be started afresh.
DEAF_AFTER_SWEEPS = 10
OBJECTS_IN_A_COMMIT = 100_000  # they are freed when it ends, so looking for cycles among them would be wasted
BATCH_TURN_S = 10.0
BATCH_REPLY_WITHIN_S = 600.0  # upkeep can delete a great many rows at once
LIVE_IS_BEHIND_S = (0.7, 15.0)  # seconds of waiting; after longer it is dead or stuck, and more CPU would not help
GIVE_WAY_PER_S = 3  # seconds of rest for each of work, and for each that live work has waited
LONGEST_GIVE_WAY_S = 10.0


@dataclass
class _Step:
    """One kind of batch work. Locks in PostgreSQL keep replicas from doubling it, so no scheduler is needed."""

    run: Callable[[Db], Awaitable[bool]]  # one transaction; True if it found work
    rest_s: float = 0.0  # once it has found none
    due_at: float = -math.inf


class Worker:
    def __init__(self, settings: Settings, queue: Part) -> None:
        self._queue = queue
        self._engine = open_database(
            settings, ping=False, prompt=queue is Part.LIVE, reply_within_s=BATCH_REPLY_WITHIN_S
        )
        self._runner = asyncio.Runner()
        self._busy = False
        self._unanswered_sweeps = 0
        self._beaten_at = float("-inf")
        self._live = LiveAnalysis(self._engine)
        self._steps = [
            _Step(cycle_searches.serve_next_request),
            _Step(partial(nights.serve_next_request, settings=settings)),
            _Step(backlog.analyse_next_slice),
            _Step(partial(advance_next_upload, settings=settings)),
            _Step(rhythms.serve_next_request),
            _Step(digests.serve_next_request),
            _Step(look_backs.advance_next_look_back),
            _Step(calibrations.serve_next_calibration),
            _Step(classifiers.fit_next_classifier),
            _Step(cycle_searches.search_earlier, rest_s=30),
            _Step(compaction.compact_oldest, rest_s=30),
            _Step(packing.Packing().pack_some, rest_s=60),
            _Step(partitions.add_partitions, rest_s=3600),
            _Step(partial(retention.delete_expired, settings=settings), rest_s=3600),
        ]
        self._app = celery_app(settings)

        @self._app.task(name=LIVE_TASK)
        def advance_live() -> None:
            self._work(self._live.advance())

        @self._app.task(name=BATCH_TASK)
        def advance_batch() -> None:
            self._work(self._advance_batch())

    def run(self) -> None:
        compile_detectors(second_half_first=self._queue is not Part.LIVE)
        gc.freeze()  # or each full collection would walk all of SciPy and Numba, while patients wait
        gc.set_threshold(OBJECTS_IN_A_COMMIT)
        setup_logging.connect(_keep_our_logging)
        sweep = threading.Thread(target=self._sweep_forever, name="sweep", daemon=True)
        worker_ready.connect(lambda **_: sweep.start(), weak=False)
        name = f"{self._queue}-{os.getpid()}@{socket.gethostname()}"
        # One process a replica: tasks are CPU-bound, and a pool would only add a second supervisor.
        options = "--pool solo --without-gossip --without-mingle --without-heartbeat"
        self._app.worker_main(["--quiet", "worker", "--queues", self._queue, "--hostname", name, *options.split()])

    def _work(self, task: Coroutine[Any, Any, None]) -> None:
        self._busy, self._unanswered_sweeps = True, 0
        try:
            self._runner.run(task)
            self._runner.run(self._beat())
        except UNAVAILABLE as error:
            log.warning("task left to the next sweep", error=str(error))
        finally:
            self._busy = False

    async def _advance_batch(self) -> None:
        until = time.monotonic() + BATCH_TURN_S
        found_work = True
        while found_work and time.monotonic() < until:
            found_work, began = False, time.monotonic()
            for step in self._steps:
                if time.monotonic() >= step.due_at:
                    step.due_at = time.monotonic() + step.rest_s
                    async with self._engine.begin() as db:
                        if await step.run(db):
                            found_work, step.due_at = True, -math.inf
            if found_work:
                await self._give_way(worked_s=time.monotonic() - began)

    async def _give_way(self, worked_s: float) -> None:
        """Niceness does not reach PostgreSQL, nor keep two threads of one core from slowing each other."""
        async with self._engine.connect() as db:
            waited = await db.scalar(select(func.now() - func.min(live_spans.c.created_at)))
        if waited and LIVE_IS_BEHIND_S[0] < waited.total_seconds() < LIVE_IS_BEHIND_S[1]:
            await asyncio.sleep(min(GIVE_WAY_PER_S * worked_s * waited.total_seconds(), LONGEST_GIVE_WAY_S))

    async def _beat(self) -> None:
        if time.monotonic() - self._beaten_at >= heartbeats.BEAT_EVERY_S:
            await heartbeats.beat(self._engine, self._queue)
            self._beaten_at = time.monotonic()

    def _sweep_forever(self) -> None:
        while self._unanswered_sweeps < DEAF_AFTER_SWEEPS:
            if not self._busy:
                try:
                    send_wake_up(self._app, LIVE_TASK if self._queue is Part.LIVE else BATCH_TASK)
                    self._unanswered_sweeps += 1
                except Exception as error:  # Kombu passes on whatever its transport raises
                    log.warning("sweep not sent", error=type(error).__name__)
            time.sleep(SWEEP_EVERY_S)
        log.error("no task arrives although the task broker answers; exiting")
        os._exit(1)


def _keep_our_logging(**_: object) -> None:
    """Any receiver of this signal stops Celery from setting up logging itself."""
