"""Stored samples over REST, exactly as they were sent."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, TypeAdapter
from sqlalchemy import BigInteger, case, func, literal, select, true, tuple_

from vitalward.assembly import JITTER_S
from vitalward.signals import Signal, SignalKind
from vitalward.wire import MAX_CHUNK_S, US_PER_S, unpack_channels
from vitalward_services.api.access import Reader, Record, VisiblePatient
from vitalward_services.api.devices import ChannelName
from vitalward_services.api.fields import Time, check_order
from vitalward_services.api.paging import BigInt, Page, Paging, decode_cursor, encode_cursor
from vitalward_services.store.database import Db, from_us, to_us
from vitalward_services.store.tables import assignments, chunks, devices

router = APIRouter(tags=["measurements"])

PAGE_BYTES = 2 * 2**20  # of stored samples; this process also delivers alerts, and must not be busy for long


class Segment(BaseModel):
    start: datetime = Field(description="When the first sample was taken.")
    rate_hz: float
    samples: list[float | None] = Field(description="Null is a missing sample.")
    device_id: UUID


@dataclass
class _Position:
    after: tuple[BigInt, UUID, BigInt] | None = None
    given: dict[UUID, tuple[BigInt, BigInt]] = field(default_factory=dict)  # for each device: until when, and its seq


_POSITION = TypeAdapter(_Position)


@router.get("/patients/{patient_id}/waveforms")
async def list_waveforms(
    patient: VisiblePatient,
    call: Reader,
    paging: Paging,
    channel: ChannelName,
    from_: Annotated[Time, Query(alias="from", description="Inclusive.")],
    to: Annotated[Time, Query(description="Exclusive.")],
) -> Page[Segment]:
    """One channel's samples in time order, an item for each chunk. A sample that was sent twice is given once."""
    check_order(from_, to)
    position = decode_cursor(paging.cursor, _POSITION) if paging.cursor else _Position()
    first_us, last_us = to_us(from_), to_us(to)
    rows = await _next_chunks(call.db, patient.id, channel, first_us, last_us, position, paging.limit + 1)
    segments = []
    for row in rows[: paging.limit]:
        if row.channels is None:
            break
        position.after = (row.start_us, row.device_id, row.seq)
        if segment := _new_samples(row, channel, first_us, last_us, position):
            segments.append(segment)
    more = bool(rows) and position.after != (rows[-1].start_us, rows[-1].device_id, rows[-1].seq)
    return Page(items=segments, next=encode_cursor(position) if more else None)


async def _next_chunks(
    db: Db, patient_id: UUID, channel: str, first_us: int, last_us: int, position: _Position, count: int
) -> list[Record]:
    """In order of their start. Those past the page's size come without their samples."""
    ever_worn = select(assignments.c.device_id).where(assignments.c.patient_id == patient_id)
    sources = select(devices.c.id).where(devices.c.id.in_(ever_worn), devices.c.channels.has_key(channel)).subquery()
    query = select(chunks).where(
        chunks.c.device_id == sources.c.id,
        chunks.c.patient_id == patient_id,
        chunks.c.start_us.between(first_us - MAX_CHUNK_S * US_PER_S, last_us - 1),
        chunks.c.end_us > first_us,
    )
    if position.after:
        start_us, device_id, seq = position.after
        last_key = tuple_(literal(start_us, BigInteger), literal(device_id), literal(seq, BigInteger))
        query = query.where(chunks.c.start_us >= start_us, tuple_(*chunks.c["start_us", "device_id", "seq"]) > last_key)
    each = query.order_by(chunks.c.start_us, chunks.c.seq).limit(count).lateral()
    key = list(each.c["start_us", "device_id", "seq"])
    bytes_before = func.sum(func.octet_length(each.c.channels)).over(order_by=key, rows=(None, -1))
    packed = case((func.coalesce(bytes_before, 0) < PAGE_BYTES, each.c.channels)).label("channels")
    merged = select(*key, packed).select_from(sources).join(each, true()).order_by(*key).limit(count)
    return list(await db.execute(merged))


def _new_samples(row: Record, channel: str, first_us: int, last_us: int, position: _Position) -> Segment | None:
    stored = unpack_channels(row.channels).get(channel)
    if stored is None:
        return None
    signal = Signal(channel, SignalKind.OTHER, stored.rate_hz, stored.samples)
    from_s = (first_us - row.start_us) / US_PER_S
    given_us, given_seq = position.given.get(row.device_id, (row.start_us, -1))
    overlap_s, period_s = (given_us - row.start_us) / US_PER_S, 1 / stored.rate_hz
    only_jitter = row.seq == given_seq + 1 and overlap_s <= JITTER_S
    if overlap_s > 0.999 * period_s and not only_jitter:
        from_s = max(from_s, overlap_s - period_s / 2)
    position.given[row.device_id] = (max(given_us, row.start_us + stored.duration_us), row.seq)

    part = signal.between(from_s, (last_us - row.start_us) / US_PER_S)
    if not len(part.samples):
        return None
    return Segment(
        start=from_us(row.start_us + round(part.start_s * US_PER_S)),
        rate_hz=stored.rate_hz,
        samples=[None if math.isnan(value) else value for value in part.samples.tolist()],
        device_id=row.device_id,
    )
