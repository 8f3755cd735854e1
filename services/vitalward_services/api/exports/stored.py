"""Which of a patient's measurements an export holds, and their chunks in batches of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from sqlalchemy import BigInteger, ColumnElement, func, literal, select, tuple_

from vitalward.wire import MAX_CHUNK_S, MAX_TIME_US, US_PER_S
from vitalward_services.api.access import Record
from vitalward_services.api.exports.download import Query, Source
from vitalward_services.store.database import to_us
from vitalward_services.store.tables import assignments, chunks, devices, vitals

BATCH_CHUNKS = 1000
BATCH_BYTES = 2**20  # and one chunk more


@dataclass(frozen=True)
class Period:
    from_: datetime | None
    to: datetime | None

    @property
    def from_us(self) -> int:
        return to_us(self.from_) if self.from_ else 0

    @property
    def to_us(self) -> int:
        return to_us(self.to) if self.to else MAX_TIME_US + 1


def vitals_in(patient_id: UUID, period: Period) -> Query:
    query = select(vitals).where(vitals.c.patient_id == patient_id)
    if period.from_:
        query = query.where(vitals.c.time >= period.from_)
    return query.where(vitals.c.time < period.to) if period.to else query


def devices_ever_worn(patient_id: UUID) -> Query:
    """Without who wears them now, who may be another team's patient."""
    worn = select(assignments.c.device_id).where(assignments.c.patient_id == patient_id)
    return select(*devices.c["id", "gateway_id", "profile", "channels"]).where(devices.c.id.in_(worn))


def walk_chunks(source: Source, device_id: UUID, period: Period) -> Iterator[Record]:
    """One device's chunks that reach into the period, in order of their start."""
    own = select(*chunks.c["start_us", "seq", "channels"]).where(
        chunks.c.device_id == device_id,
        chunks.c.patient_id == source.patient.id,
        chunks.c.start_us.between(period.from_us - MAX_CHUNK_S * US_PER_S, period.to_us - 1),
        chunks.c.end_us > period.from_us,
    )
    rest = own
    while True:
        batch = rest.order_by(chunks.c.start_us, chunks.c.seq).limit(BATCH_CHUNKS).subquery()
        order: list[ColumnElement[int]] = [batch.c.start_us, batch.c.seq]
        bytes_before = func.sum(func.octet_length(batch.c.channels)).over(order_by=order, rows=(None, -1))
        sized = select(batch, func.coalesce(bytes_before, 0).label("bytes_before")).subquery()
        rows = source.fetch(
            select(sized).where(sized.c.bytes_before < BATCH_BYTES).order_by(*sized.c["start_us", "seq"])
        )
        if not rows:
            return
        yield from rows
        last = tuple_(literal(rows[-1].start_us, BigInteger), literal(rows[-1].seq, BigInteger))
        rest = own.where(chunks.c.start_us >= rows[-1].start_us, tuple_(*chunks.c["start_us", "seq"]) > last)
