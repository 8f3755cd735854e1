"""Stored chunks, read back as signals."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Row, and_, select

from vitalward.assembly import assemble
from vitalward.signals import Signal, SignalKind
from vitalward.wire import MAX_CHUNK_S, US_PER_S, Chunk, unpack_channels
from vitalward_services.store.database import Db
from vitalward_services.store.tables import chunks, devices

Instant = int | ColumnElement[int]


def overlapping(patient_id: UUID | ColumnElement[UUID], from_us: Instant, to_us: Instant) -> ColumnElement[bool]:
    """A patient's chunks with samples in the range, put so that the index on their end bounds the search."""
    return and_(
        chunks.c.patient_id == patient_id,
        chunks.c.end_us > from_us,
        chunks.c.end_us <= to_us + MAX_CHUNK_S * US_PER_S,
        chunks.c.start_us < to_us,
    )


def as_chunks(rows: Iterable[Row[Any]]) -> dict[UUID, list[Chunk]]:
    by_device = defaultdict(list)
    for row in rows:
        by_device[row.device_id].append(Chunk("", row.seq, row.start_us, unpack_channels(row.channels)))
    return by_device


def as_signals(
    by_device: Mapping[UUID, list[Chunk]], kinds: Mapping[UUID, Mapping[str, str]], origins_us: Mapping[UUID, int]
) -> list[Signal]:
    """Every channel that analysis reads, each in seconds from its device's origin. A repeated name gets a number."""
    signals, uses = [], Counter[str]()
    for device_id in sorted(by_device):
        analysed = {name: SignalKind(kind) for name, kind in kinds[device_id].items() if kind != SignalKind.OTHER}
        for signal in assemble(by_device[device_id], dict(sorted(analysed.items())), origins_us[device_id]):
            uses[signal.name] += 1
            name = signal.name if uses[signal.name] == 1 else f"{signal.name} ({uses[signal.name]})"
            signals.append(Signal(name, signal.kind, signal.rate_hz, signal.samples, start_s=signal.start_s))
    return signals


async def load_signals(db: Db, patient_id: UUID, from_us: int, to_us: int, origin_us: int) -> list[Signal]:
    """All that a patient wore in the range, in seconds from `origin_us`."""
    by_device = as_chunks(await db.execute(select(chunks).where(overlapping(patient_id, from_us, to_us))))
    rows = await db.execute(select(devices.c.id, devices.c.channels).where(devices.c.id.in_(by_device)))
    signals = as_signals(by_device, {row.id: row.channels for row in rows}, dict.fromkeys(by_device, origin_us))
    return [signal.between((from_us - origin_us) / US_PER_S, (to_us - origin_us) / US_PER_S) for signal in signals]
