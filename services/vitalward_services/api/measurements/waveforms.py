"""Stored samples over REST, exactly as they were sent."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, TypeAdapter
from sqlalchemy import select

from vitalward.signals import Signal, SignalKind
from vitalward.wire import US_PER_S, Chunk
from vitalward.wire.seams import follow
from vitalward_services.api.access.calls import Reader, VisiblePatient
from vitalward_services.api.http.fields import ChannelName, Time, check_order
from vitalward_services.api.http.paging import BigInt, Page, Paging, decode_cursor, encode_cursor
from vitalward_services.store.database import from_us, to_us
from vitalward_services.store.samples import ChunkPage, superseded_in
from vitalward_services.store.tables import assignments, devices

router = APIRouter(tags=["measurements"])

PAGE_BYTES = 2 * 2**20  # of stored samples; this process also delivers alerts, and must not be busy for long


class Segment(BaseModel):
    start: datetime = Field(description="When the first sample was taken.")
    rate_hz: float
    samples: list[float | None] = Field(description="Null is a missing sample.")
    unit: str | None = Field(description="As its sensor or file gave it. Null is uncalibrated.")
    device_id: UUID
    superseded: bool = Field(description="Its clock was put back later, and other items have the same times.")


@dataclass
class _Position:
    after: tuple[BigInt, UUID, BigInt] | None = None
    given: dict[UUID, tuple[BigInt, BigInt]] = field(default_factory=dict)  # each device's tail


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
    ever_worn = select(assignments.c.device_id).where(assignments.c.patient_id == patient.id)
    sources = select(devices.c.id).where(devices.c.id.in_(ever_worn), devices.c.channels.has_key(channel))
    page = ChunkPage(patient.id, sources, first_us, last_us, position.after, paging.limit, PAGE_BYTES)
    found, position.after = page.read((await call.db.execute(page.query())).all())
    edges = page.edges(found, position.after)
    old = superseded_in(found, () if edges is None else await call.db.execute(edges))
    segments = []
    for key, chunk in found:
        is_old = (key, channel) in old
        if segment := _new_samples(key[1], chunk, channel, first_us, last_us, _Position() if is_old else position):
            segment.superseded = is_old
            segments.append(segment)
    return Page(items=segments, next=encode_cursor(position) if position.after else None)


def _new_samples(
    device_id: UUID, chunk: Chunk, channel: str, first_us: int, last_us: int, position: _Position
) -> Segment | None:
    stored = chunk.channels.get(channel)
    if stored is None:
        return None
    signal = Signal(channel, SignalKind.OTHER, stored.rate_hz, stored.samples)
    _, given, position.given[device_id] = follow(position.given.get(device_id), chunk.start_us, chunk.seq, stored)
    from_s = max((first_us - chunk.start_us) / US_PER_S, given / stored.rate_hz)
    part = signal.between(from_s, (last_us - chunk.start_us) / US_PER_S)
    if not len(part.samples):
        return None
    return Segment(
        start=from_us(chunk.start_us + round(part.start_s * US_PER_S)),
        rate_hz=stored.rate_hz,
        samples=[None if math.isnan(value) else value for value in part.samples.tolist()],
        unit=stored.unit or None,
        device_id=device_id,
        superseded=False,
    )
