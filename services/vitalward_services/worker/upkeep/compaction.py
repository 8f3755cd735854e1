"""Turns chunks that live analysis has left behind into blocks, in a tenth of the space and with nothing lost."""

import time
from collections.abc import Iterator
from functools import cache
from typing import Any
from uuid import UUID

import numpy as np
import structlog
from sqlalchemy import ARRAY, BigInteger, Delete, Select, Table, bindparam, delete, exists, func, select, true, tuple_

from vitalward.signals import Samples
from vitalward.wire import US_PER_S, Chunk
from vitalward_services.store.block_format import pack_block, unpack_block
from vitalward_services.store.database import Db, batch_lock, insert_many, try_lock
from vitalward_services.store.samples import BYTES_PER_SAMPLE, LONGEST_US, stored, unpack_rows
from vitalward_services.store.tables import backlog_spans, blocks, chunks, devices, monitors

log = structlog.get_logger()

WINDOW_US = 300 * US_PER_S  # a block holds chunks that start within one of these
AFTER_S = 120  # past its end, so that stragglers are in and live analysis needs it no more
GAP_US = 10 * US_PER_S  # a longer one ends a block, so that blocks show when a sensor was worn
MOST_BYTES = 8 * 2**20  # unpacked
MOST_CHUNKS = 10_000
DEVICES_PER_COMMIT = 10

# Statements are built once, as that costs about as much as packing a block.
_READ = ("device_id", "start_us", "seq", "end_us", "is_block", "packed")
_STARTS = bindparam("first_us", type_=BigInteger), bindparam("last_us", type_=BigInteger)
_OWN = select(*stored.c[_READ]).where(
    stored.c.device_id == bindparam("device_id"),
    stored.c.patient_id == bindparam("patient_id"),
    stored.c.start_us.between(*_STARTS),
)
_NEIGHBOURS = _OWN.where(stored.c.is_block, stored.c.end_us >= bindparam("until_us"))


async def compact_oldest(db: Db, *, after_s: float = AFTER_S) -> bool:
    """Compact the oldest window of a few devices. False if none was due."""
    oldest = select(*chunks.c["start_us", "patient_id"]).where(chunks.c.device_id == devices.c.id)
    first = oldest.order_by(chunks.c.start_us).limit(1).lateral()
    now_s = func.greatest(monitors.c.cursor_s, int(time.time()), type_=BigInteger)  # a gateway's clock may be ahead
    window_end_us = first.c.start_us - first.c.start_us % WINDOW_US + WINDOW_US
    arriving = exists().where(backlog_spans.c.patient_id == first.c.patient_id, backlog_spans.c.retry_at.is_(None))
    due = (
        select(devices.c.id, first.c.patient_id, first.c.start_us, window_end_us)
        .select_from(devices.join(first, true()).join(monitors, monitors.c.patient_id == first.c.patient_id))
        .where(window_end_us <= (now_s - int(after_s)) * US_PER_S, ~arriving)
    )
    compacted = 0
    for device_id, patient_id, from_us, to_us in await db.execute(due.limit(5 * DEVICES_PER_COMMIT)):
        if compacted < DEVICES_PER_COMMIT and await try_lock(db, batch_lock(patient_id)):
            try:
                async with db.begin_nested():
                    await _compact(db, patient_id, device_id, from_us, to_us)
                compacted += 1
            except ValueError:
                log.exception("chunks left as they are", device_id=device_id)
    return compacted > 0


async def _compact(db: Db, patient_id: UUID, device_id: UUID, from_us: int, to_us: int) -> None:
    whose = {"device_id": device_id, "patient_id": patient_id}
    loose = (await db.execute(_loose(), whose | {"first_us": from_us, "last_us": to_us - 1})).all()
    if not loose:
        return
    # Blocks beside late chunks are packed again with them, which also drops those that were sent twice.
    starts = {"first_us": to_us - WINDOW_US, "last_us": min(max(row.end_us for row in loose) + GAP_US, to_us - 1)}
    neighbours = (await db.execute(_NEIGHBOURS, whose | starts | {"until_us": from_us - GAP_US})).all()
    runs = _runs([chunk for _, chunk in sorted(unpack_rows([*loose, *neighbours]).items())])
    rows = [whose | _block(run) for run in runs]
    for table, old in ((chunks, loose), (blocks, neighbours)):
        if starts_us := [row.start_us for row in old]:
            keys = {"starts_us": starts_us, "seqs": [row.seq for row in old]}
            await db.execute(_deletion(table), whose | keys | {"first_us": min(starts_us), "last_us": max(starts_us)})
    await db.execute(insert_many(blocks, rows))


@cache
def _loose() -> Select[*tuple[Any, ...]]:
    order = stored.c["start_us", "seq"]
    bytes_before = func.coalesce(func.sum(stored.c.size_bytes).over(order_by=list(order), rows=(None, -1)), 0)
    waiting = _OWN.where(~stored.c.is_block).add_columns(bytes_before.label("before"))
    sized = waiting.order_by(*order).limit(MOST_CHUNKS).subquery()
    return select(*sized.c[_READ]).where(sized.c.before < MOST_BYTES)


@cache
def _deletion(table: Table) -> Delete:
    """By their keys and not by their range, in which ingest may have stored more meanwhile."""
    keys = (func.unnest(bindparam(name, type_=ARRAY(BigInteger, dimensions=1))) for name in ("starts_us", "seqs"))
    listed = tuple_(*table.c["start_us", "seq"]).in_(select(*keys))
    return delete(table).where(table.c.device_id == bindparam("device_id"), table.c.start_us.between(*_STARTS), listed)


def _runs(ordered: list[Chunk]) -> Iterator[list[Chunk]]:
    run: list[Chunk] = []
    end_us = size_bytes = 0
    for chunk in ordered:
        own_end_us = chunk.end_us
        if run and (
            chunk.start_us > end_us + GAP_US or own_end_us > run[0].start_us + LONGEST_US or size_bytes > MOST_BYTES
        ):
            yield run
            run, end_us, size_bytes = [], 0, 0
        run.append(chunk)
        end_us, size_bytes = max(end_us, own_end_us), size_bytes + BYTES_PER_SAMPLE * _sample_count(chunk)
    yield run


def _block(run: list[Chunk]) -> dict[str, Any]:
    packed = pack_block(run)
    if not _are_the_same(unpack_block(packed), run):  # the originals are about to be deleted
        raise ValueError("a block does not give its chunks back")
    return {
        "start_us": run[0].start_us,
        "seq": run[0].seq,
        "end_us": max(chunk.end_us for chunk in run),
        "chunk_count": len(run),
        "sample_count": sum(map(_sample_count, run)),
        "packed": packed,
    }


def _sample_count(chunk: Chunk) -> int:
    return sum(len(channel.samples) for channel in chunk.channels.values())


def _are_the_same(some: list[Chunk], others: list[Chunk]) -> bool:
    (layout, samples), (other_layout, other_samples) = _contents(some), _contents(others)
    if layout != other_layout:
        return False
    unequal = samples != other_samples  # as two missing ones are too
    return bool(np.isnan(samples[unequal]).all() and np.isnan(other_samples[unequal]).all())


def _contents(run: list[Chunk]) -> tuple[list[tuple[Any, ...]], Samples]:
    parts = [(chunk, *named) for chunk in run for named in sorted(chunk.channels.items())]
    layout = [(chunk.start_us, chunk.seq, name, c.rate_hz, c.unit, len(c.samples)) for chunk, name, c in parts]
    return layout, np.concatenate([part.samples for _, _, part in parts])
