"""The room that real ECGs take in PostgreSQL before and after compaction, and that they come back exactly."""

import os
from pathlib import Path
from typing import Annotated
from uuid import UUID

import numpy as np
import typer
from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward import Signal, read_recording
from vitalward.wire import US_PER_S, Chunk, pack_channels
from vitalward.wire.assembly import cut_second
from vitalward_services.embedded.folder import settings_of_running
from vitalward_services.embedded.rehearsal import Wearer, rehearsal
from vitalward_services.store.database import Db, insert_many, run_with_database
from vitalward_services.store.samples import block_bytes, load_signals
from vitalward_services.store.tables import chunks
from vitalward_services.worker.upkeep.compaction import compact_oldest

GOAL_BYTES = 1.2
START_US = 1_750_000_000 * US_PER_S
RECORDINGS = Path(os.environ.get("VITALWARD_RECORDINGS", "../shared/data"))


def main(data: Annotated[Path, typer.Option(help="The folder that holds mitdb.")] = RECORDINGS) -> None:
    """Store every record of mitdb as a gateway sends it, in chunks of a second. Rows and indexes count."""
    records = [read_recording(path).signals for path in sorted((data / "mitdb").glob("*.hea"))]
    if not records:
        raise typer.BadParameter(f"there is no mitdb in {data}")
    count = sum(len(signal.samples) for signals in records for signal in signals)
    with rehearsal() as stage:
        worn = [(stage.add_wearer("mitdb", "custom", {s.name: "ecg" for s in signals}), signals) for signals in records]
        before, after, exact = run_with_database(settings_of_running(stage.stack.folder), lambda e: _measure(e, worn))
    typer.echo(f"{len(records)} records, {count} samples")
    typer.echo(f"As chunks  {before / count:.2f} bytes a sample")
    typer.echo(
        f"Compacted  {after / count:.2f} bytes a sample (goal {GOAL_BYTES}), {'exact' if exact else 'NOT exact'}"
    )
    raise typer.Exit(0 if exact and after / count < GOAL_BYTES else 1)


async def _measure(engine: AsyncEngine, worn: list[tuple[Wearer, list[Signal]]]) -> tuple[int, int, bool]:
    async with engine.begin() as db:
        for wearer, signals in worn:
            await _store(db, wearer, signals)
        before = int(await db.scalar(text("SELECT pg_total_relation_size('chunks')")))
    left = True
    while left:
        async with engine.begin() as db:
            await compact_oldest(db)
            left = await db.scalar(text("SELECT EXISTS (SELECT FROM chunks)"))
    async with engine.begin() as db:
        after = await block_bytes(db)
        exact = True
        for wearer, signals in worn:
            found = await load_signals(db, UUID(wearer.patient_id), START_US, START_US + 3600 * US_PER_S, START_US)
            samples = {signal.name: signal.samples for signal in found}
            exact &= all(np.array_equal(signal.samples, samples[signal.name], equal_nan=True) for signal in signals)
    return before, after, exact


async def _store(db: Db, wearer: Wearer, signals: list[Signal]) -> None:
    ids = {"device_id": UUID(wearer.device_id), "patient_id": UUID(wearer.patient_id)}
    cuts = filter(None, (cut_second(signals, second) for second in range(int(signals[0].end_s) + 1)))
    sent = [Chunk("", seq, START_US + round(at_s * US_PER_S), channels) for seq, (at_s, channels) in enumerate(cuts)]
    rows = [
        ids
        | {
            "start_us": chunk.start_us,
            "seq": chunk.seq,
            "end_us": chunk.end_us,
            "channels": pack_channels(chunk.channels),
        }
        for chunk in sent
    ]
    await db.execute(insert_many(chunks, rows))


if __name__ == "__main__":
    typer.run(main)
