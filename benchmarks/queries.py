"""How quickly the ward and a trend are answered, with a month of one patient's vitals stored."""

import random
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated
from uuid import UUID

import numpy as np
import typer
from sqlalchemy import func, select, text
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward.vocabulary import Metric, Vital
from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.embedded.rehearsal import rehearsal
from vitalward_services.store import vitals
from vitalward_services.store.database import batch_lock, lock, run_with_database

GOAL_MS = 200
CALLS = 60
MONTH, DAY = timedelta(days=30), timedelta(days=1)
EVERY = timedelta(seconds=2)


def main(patients: Annotated[int, typer.Option(min=2, max=10_000)] = 1000) -> None:
    """The baseline of each trend is its query on the vitals themselves, with no rollups and no HTTP."""
    with rehearsal() as stage:
        ids = [UUID(stage.call("POST", "/v1/patients", json={"name": "Made up"})["id"]) for _ in range(patients)]
        database, now = settings_of_running(stage.stack.folder), vitals.minute_of(datetime.now(UTC))
        run_with_database(database, lambda engine: _fill(engine, ids, now))

        def trend(length: timedelta) -> float:
            query = {
                "patient_id": str(ids[0]),
                "metric": "heart_rate",
                "from": (now - length).isoformat(),
                "to": now.isoformat(),
            }
            return _p95_ms(lambda: stage.call("GET", "/v1/trends", params=query))

        ward_ms, day_ms = _p95_ms(lambda: stage.call("GET", "/v1/ward", params={"limit": patients})), trend(DAY)
        typer.echo(f"The ward of {patients}  p95 {ward_ms:.0f} ms")
        for name, length, took_ms in (("day", DAY, day_ms), ("month", MONTH, trend(MONTH))):
            plain_ms = run_with_database(database, partial(_baseline_ms, patient_id=ids[0], first=now - length))
            typer.echo(f"A {name} of trend  p95 {took_ms:.0f} ms (baseline: median {plain_ms:.0f} ms)")
    raise typer.Exit(0 if max(ward_ms, day_ms) < GOAL_MS else 1)


async def _fill(engine: AsyncEngine, ids: list[UUID], now: datetime) -> None:
    periods = [(ids[0], now - days * DAY, DAY) for days in range(MONTH.days, 0, -1)]
    periods += [(patient_id, now - vitals.MINUTE, vitals.MINUTE) for patient_id in ids[1:]]
    for patient_id, first, length in periods:
        found = [
            Vital(n * EVERY.seconds, metric, round(random.gauss(70, 5), 2), 1.0, "ecg")
            for metric in (Metric.HEART_RATE, Metric.RESPIRATION_RATE)
            for n in range(length // EVERY)
        ]
        async with engine.begin() as db:
            await vitals.write(db, [vitals.Measured(patient_id, int(first.timestamp()), found)])
            await lock(db, batch_lock(patient_id))
            await vitals.pack(db, [patient_id], but_for=(vitals.block_of(now - vitals.MINUTE), now))
    async with engine.begin() as db:
        await db.execute(text("ANALYZE"))


def _p95_ms(call: Callable[[], object]) -> float:
    took_s = []
    for _ in range(CALLS):
        began = time.perf_counter()
        call()
        took_s.append(time.perf_counter() - began)
    return 1000 * float(np.percentile(took_s, 95))


async def _baseline_ms(engine: AsyncEngine, patient_id: UUID, first: datetime) -> float:
    now, took_s = datetime.now(UTC), []
    each = vitals.sums([patient_id], Metric.HEART_RATE, first, now).subquery().c
    step = func.date_bin((now - first) / 300, each.time, first).label("step")
    query = select(step, func.avg(each.total), func.min(each.low), func.max(each.high)).group_by(step)
    async with engine.connect() as db:
        for _ in range(5):
            began = time.perf_counter()
            await db.execute(query)
            took_s.append(time.perf_counter() - began)
    return 1000 * float(np.median(took_s))


if __name__ == "__main__":
    typer.run(main)
