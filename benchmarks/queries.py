"""How quickly the ward and a trend are answered, with a month of one patient's vitals stored."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Annotated
from uuid import UUID

import numpy as np
import typer
from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.embedded.rehearsal import rehearsal
from vitalward_services.store.database import run_with_database
from vitalward_services.store.vitals import MINUTE, minute_of, roll_up

GOAL_MS = 200
CALLS = 60
MONTH, DAY = timedelta(days=30), timedelta(days=1)
_FILL = text(
    "INSERT INTO vitals SELECT id, metric, time, 60 + random() * 20, 1, 'ecg'"
    " FROM generate_series(CAST(:first AS timestamptz), :last, '2 seconds') time,"
    " unnest(CAST(:patients AS uuid[])) id, unnest(ARRAY['heart_rate', 'respiration_rate']) metric"
)
_FROM_VITALS = text(
    "SELECT date_bin(:step, time, :first), avg(value), min(value), max(value) FROM vitals"
    " WHERE patient_id = :patient AND metric = 'heart_rate' AND time >= :first GROUP BY 1"
)


def main(patients: Annotated[int, typer.Option(min=2, max=10_000)] = 1000) -> None:
    """The baseline of each trend is its query on the vitals themselves, with no rollups and no HTTP."""
    with rehearsal() as stage:
        ids = [UUID(stage.call("POST", "/v1/patients", json={"name": "Made up"})["id"]) for _ in range(patients)]
        database, now = settings_of_running(stage.stack.folder), minute_of(datetime.now(UTC))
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
    async with engine.begin() as db:
        await db.execute(_FILL, {"first": now - MONTH, "last": now, "patients": ids[:1]})
        await db.execute(_FILL, {"first": now - MINUTE, "last": now, "patients": ids[1:]})
        await db.execute(text("ANALYZE vitals"))
        await roll_up(db, [(ids[0], now - count * MINUTE) for count in range(MONTH // MINUTE + 1)])
        await db.execute(text("ANALYZE vital_minutes"))


def _p95_ms(call: Callable[[], object]) -> float:
    took_s = []
    for _ in range(CALLS):
        began = time.perf_counter()
        call()
        took_s.append(time.perf_counter() - began)
    return 1000 * float(np.percentile(took_s, 95))


async def _baseline_ms(engine: AsyncEngine, patient_id: UUID, first: datetime) -> float:
    took_s = []
    async with engine.connect() as db:
        for _ in range(5):
            began = time.perf_counter()
            await db.execute(
                _FROM_VITALS, {"step": (datetime.now(UTC) - first) / 300, "first": first, "patient": patient_id}
            )
            took_s.append(time.perf_counter() - began)
    return 1000 * float(np.median(took_s))


if __name__ == "__main__":
    typer.run(main)
