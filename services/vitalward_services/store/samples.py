"""Stored samples, read back as chunks and signals whether or not they have been compacted."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Integer,
    Row,
    Select,
    Uuid,
    and_,
    case,
    false,
    func,
    literal,
    literal_column,
    select,
    text,
    true,
    tuple_,
    union_all,
)

from vitalward.signals import Signal, SignalKind
from vitalward.wire import MAX_CHUNK_S, US_PER_S, Chunk, unpack_channels
from vitalward.wire.assembly import assemble
from vitalward.wire.joining import consecutive_parts, join
from vitalward.wire.timeline.overlaps import superseded
from vitalward_services.store.block_format import unpack_block
from vitalward_services.store.database import Db
from vitalward_services.store.tables import blocks, chunks, devices

Instant = int | ColumnElement[int]
Key = tuple[int, UUID, int]  # start_us, device and seq: the order in which chunks are read

LONGEST_US = MAX_CHUNK_S * US_PER_S  # of a row, chunk or block
BYTES_PER_SAMPLE = 8
EDGE_US = 5 * US_PER_S  # enough of a page's neighbours to tell a stretch from the one that it overlaps

_SHARED = ("device_id", "start_us", "seq", "end_us", "patient_id")
# Read in one statement, so that a chunk which is being compacted is seen exactly once.
stored = union_all(
    select(
        *chunks.c[_SHARED],
        false().label("is_block"),
        literal_column("1", Integer).label("chunk_count"),
        func.octet_length(chunks.c.channels).label("size_bytes"),
        chunks.c.channels.label("packed"),
    ),
    select(
        *blocks.c[_SHARED],
        true(),
        blocks.c.chunk_count,
        blocks.c.sample_count * literal_column(str(BYTES_PER_SAMPLE)),
        blocks.c.packed,
    ),
).subquery("stored")


def overlapping(patient_id: UUID | ColumnElement[UUID], from_us: Instant, to_us: Instant) -> ColumnElement[bool]:
    """A patient's rows of `stored` with samples in the range, put so that index and partitions bound the search."""
    longest_us = literal_column(str(LONGEST_US), BigInteger)
    first_us, last_us = (literal(us, BigInteger) if isinstance(us, int) else us for us in (from_us, to_us))
    return and_(
        stored.c.patient_id == patient_id,
        stored.c.end_us > first_us,
        stored.c.end_us <= last_us + longest_us,
        stored.c.start_us >= first_us - longest_us,
        stored.c.start_us < last_us,
    )


async def block_bytes(db: Db) -> int:
    """The room that compacted samples take on disk, with rows and indexes."""
    return int(await db.scalar(text("SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('blocks')")))


def unpack_rows(rows: Iterable[Row[Any]]) -> dict[Key, Chunk]:
    """Of a chunk that was sent again after it had been compacted, the first copy counts."""
    found: dict[Key, Chunk] = {}
    for row in rows:
        if row.is_block:
            found |= {(chunk.start_us, row.device_id, chunk.seq): chunk for chunk in unpack_block(row.packed)}
        elif (key := (row.start_us, row.device_id, row.seq)) not in found:
            found[key] = Chunk("", row.seq, row.start_us, unpack_channels(row.packed))
    return found


def named_apart(signals: Iterable[Signal]) -> list[Signal]:
    """A name that an earlier device has too gets a number."""
    renamed, uses = [], defaultdict[str, int](int)
    for signal in signals:
        uses[signal.name] += 1
        if uses[signal.name] > 1:
            signal = replace(signal, name=f"{signal.name} ({uses[signal.name]})")
        renamed.append(signal)
    return renamed


def analysed_kinds(channels: Mapping[str, str]) -> dict[str, SignalKind]:
    return {name: SignalKind(kind) for name, kind in sorted(channels.items()) if kind != SignalKind.OTHER}


async def load_signals(
    db: Db,
    patient_id: UUID,
    from_us: int,
    to_us: int,
    origin_us: int,
    *,
    device_id: UUID | None = None,
    without: Collection[UUID] = (),
    joined: bool = False,
) -> list[Signal]:
    """All that a patient wore in the range, or one device, or all but some; in seconds from `origin_us`.

    If `joined`, a channel that another device or upload carries on is one signal.
    """
    query = select(stored).where(overlapping(patient_id, from_us, to_us), stored.c.device_id.not_in(without))
    rows = await db.execute(query.where(stored.c.device_id == device_id) if device_id else query)
    by_device = defaultdict(list)
    for (start_us, source, _), chunk in unpack_rows(rows).items():
        if start_us < to_us and (start_us >= from_us or chunk.end_us > from_us):
            by_device[source].append(chunk)
    worn = await db.execute(select(devices).where(devices.c.id.in_(by_device)).order_by(devices.c.id))
    signals = [s for device in worn for s in assemble(by_device[device.id], analysed_kinds(device.channels), origin_us)]
    signals = named_apart(map(join, consecutive_parts(signals)) if joined else signals)
    return [signal.between((from_us - origin_us) / US_PER_S, (to_us - origin_us) / US_PER_S) for signal in signals]


@dataclass(frozen=True)
class ChunkPage:
    """The next chunks of some devices that reach into a period. Run `query`, and give its rows to `read`."""

    patient_id: UUID
    device_ids: Select[Any]
    from_us: int
    to_us: int
    after: Key | None
    most_chunks: int
    most_bytes: int  # and one row more

    def query(self) -> Select[*tuple[Any, ...]]:
        sources = self.device_ids.subquery()
        own = select(stored).where(
            stored.c.device_id == sources.c[0],
            stored.c.patient_id == self.patient_id,
            stored.c.start_us.between(self.from_us - LONGEST_US, self.to_us - 1),
            stored.c.end_us > self.from_us,
        )
        start_us, device_id, seq = self.after or (-1, UUID(int=0), 0)
        last = tuple_(literal(start_us, BigInteger), literal(device_id, Uuid), literal(seq, BigInteger))
        is_later = tuple_(*stored.c["start_us", "device_id", "seq"]) > last
        later = own.where(stored.c.start_us >= start_us, is_later).order_by(stored.c.start_us, stored.c.seq)
        each = later.limit(self.most_chunks + 1).lateral()
        key = list(each.c["start_us", "device_id", "seq"])

        def before(column: str) -> ColumnElement[int]:
            return func.coalesce(func.sum(each.c[column]).over(order_by=key, rows=(None, -1)), 0)

        # Rows past the page come without their samples, and show how far the page is complete.
        fits = (before("chunk_count") < self.most_chunks) & (before("size_bytes") < self.most_bytes)
        following = select(*key, each.c.is_block, case((fits, each.c.packed)).label("packed"))
        following = following.select_from(sources).join(each, true()).order_by(*key).limit(self.most_chunks + 1)
        begun = own.with_only_columns(*stored.c["start_us", "device_id", "seq", "is_block", "packed"]).where(
            stored.c.is_block,
            stored.c.start_us.between(start_us - LONGEST_US, start_us),
            stored.c.end_us >= start_us,
            ~is_later,
        )
        return select(union_all(following, begun).subquery())

    def read(self, rows: Sequence[Row[Any]]) -> tuple[list[tuple[Key, Chunk]], Key | None]:
        """The chunks in order, and the next page's `after` if more may follow."""
        unread = min(((row.start_us, row.device_id, row.seq) for row in rows if row.packed is None), default=None)
        every = unpack_rows(row for row in rows if row.packed is not None)
        found = [
            (key, chunk)
            for key, chunk in sorted(every.items())
            if (self.after is None or key > self.after) and (unread is None or key <= unread)
            if chunk.start_us < self.to_us and chunk.end_us > self.from_us
        ]
        if len(found) > self.most_chunks:
            return found[: self.most_chunks], found[self.most_chunks - 1][0]
        return found, None if unread is None else max(key for key in every if key <= unread)

    def edges(self, found: Sequence[tuple[Key, Chunk]], following: Key | None) -> Select[*tuple[Any, ...]] | None:
        """A query for the chunks on other pages that share times with these, if there are other pages."""
        if not found or not (self.after or following):
            return None
        first_us, last_us = found[0][1].start_us, found[-1][1].start_us
        before = overlapping(self.patient_id, first_us - EDGE_US, first_us + 1)
        after = overlapping(self.patient_id, last_us, max(chunk.end_us for _, chunk in found) + EDGE_US)
        own = select(stored).where(stored.c.device_id.in_(self.device_ids))
        return select(union_all(own.where(before), own.where(after)).subquery())


def superseded_in(found: Iterable[tuple[Key, Chunk]], edges: Iterable[Row[Any]]) -> set[tuple[Key, str]]:
    """The chunks of a page, each with a channel, whose times were recorded again after a clock was put back."""
    by_device = defaultdict(list)
    for (_, device_id, _), chunk in (unpack_rows(edges) | dict(found)).items():
        by_device[device_id].append(chunk)
    return {((at_us, id_, seq), name) for id_, own in by_device.items() for at_us, seq, name in superseded(own)}
