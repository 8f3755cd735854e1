"""Which of a patient's measurements an export holds, and their chunks in batches of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from uuid import UUID

from sqlalchemy import Uuid, literal, select

from vitalward.wire import MAX_TIME_US, Chunk
from vitalward_services.api.exports.download import Query, Source
from vitalward_services.store.database import to_us
from vitalward_services.store.samples import ChunkPage, superseded_in
from vitalward_services.store.tables import assignments, devices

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


def devices_ever_worn(patient_id: UUID) -> Query:
    """Without who wears them now, who may be another team's patient."""
    worn = select(assignments.c.device_id).where(assignments.c.patient_id == patient_id)
    return select(*devices.c["id", "gateway_id", "profile", "channels", "serial_number"]).where(devices.c.id.in_(worn))


def walk_chunks(source: Source, device_id: UUID, period: Period, *, superseded: bool = True) -> Iterator[Chunk]:
    """One device's chunks that reach into the period, in order of their start; with or without `superseded` samples."""
    device = select(literal(device_id, Uuid))
    page = ChunkPage(source.patient.id, device, period.from_us, period.to_us, None, BATCH_CHUNKS, BATCH_BYTES)
    while True:
        found, after = page.read(source.fetch(page.query()))
        edges = None if superseded else page.edges(found, after)
        old = set() if superseded else superseded_in(found, () if edges is None else source.fetch(edges))
        for key, chunk in found:
            yield replace(chunk, channels={name: own for name, own in chunk.channels.items() if (key, name) not in old})
        if after is None:
            return
        page = replace(page, after=after)
