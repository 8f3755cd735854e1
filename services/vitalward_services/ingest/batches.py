"""Stores a batch of messages in one transaction, with the work that they leave for the workers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from uuid import UUID

from sqlalchemy import delete, select

from vitalward.wire import ChunkError, Receipt, decode_chunk, pack_channels
from vitalward_services.ingest.admission import (
    Admitted,
    Device,
    Message,
    admit,
    clock_skew_s,
    load_devices,
    may_be_kept,
    shut_out,
)
from vitalward_services.ingest.presence import Presence, Written
from vitalward_services.ingest.spans import backlog_spans_of, live_spans_of
from vitalward_services.ingest.statuses import Statuses
from vitalward_services.store import tables
from vitalward_services.store.database import Db, insert_many
from vitalward_services.store.live_state import span_row
from vitalward_services.store.night_requests import request_nights

REJECTED_KEPT = 1000  # for each gateway
REJECTED_BYTES_KEPT = 16 * 1024  # of each message


@dataclass
class Stored:
    receipts: dict[UUID, Receipt] = field(default_factory=lambda: defaultdict(Receipt))
    written: Written = field(default_factory=dict)
    new_count: int = 0
    has_live_work: bool = False


async def store_batch(db: Db, messages: Sequence[Message], presence: Presence) -> Stored:
    # A revoked gateway's messages get no receipt at all, so that they stay in its spool.
    senders = {message.gateway_id for message in messages}
    if revoked := await shut_out(db, senders):
        messages = [message for message in messages if message.gateway_id not in revoked]
    stored = Stored()
    if not messages:
        return stored

    known = await load_devices(db, senders - revoked)
    admitted, refused, skews_s = [], [], {}
    statuses = Statuses()
    for message in messages:
        try:
            chunk = decode_chunk(message.payload)
            skews_s[message.gateway_id] = clock_skew_s(message, chunk)
            admitted.append(item := admit(message, chunk, known))
            if item.refusal:
                raise item.refusal  # so that its gateway keeps the whole of it
            stored.receipts[message.gateway_id].stored.append((chunk.device, chunk.seq))
        except ChunkError as as_chunk:
            if error := statuses.take(message, as_chunk):
                refused.append((message, error))
                stored.receipts[message.gateway_id].rejected.append((error.device, error.seq, error.reason))

    new = await _insert_chunks(db, admitted)
    live = [item for item in new if item.live]
    await _queue_live(db, live)
    await _queue_backlog(db, [item for item in new if not item.live])
    stored.written = await presence.note_channels(db, live, max(message.received_us for message in messages))
    stored.written |= await presence.note_gateways(db, messages, statuses.skews_s | skews_s)
    await statuses.store(db)
    await _keep_refused(db, refused, known)
    stored.new_count, stored.has_live_work = len(new), bool(live)
    return stored


async def _insert_chunks(db: Db, admitted: list[Admitted]) -> list[Admitted]:
    """Store the chunks, and give back those not seen before, in order of device and time."""
    first_copies = {(item.device_id.int, item.chunk.start_us, item.chunk.seq): item for item in reversed(admitted)}
    if not first_copies:
        return []
    ordered = sorted(first_copies)  # one order on every replica, so that they cannot deadlock
    rows = [
        {
            "device_id": item.device_id,
            "start_us": item.chunk.start_us,
            "seq": item.chunk.seq,
            "end_us": item.chunk.end_us,
            "patient_id": item.patient_id,
            "channels": pack_channels(item.chunk.channels),
        }
        for item in map(first_copies.__getitem__, ordered)
    ]
    statement = insert_many(tables.chunks, rows).on_conflict_do_nothing().returning(*tables.chunks.primary_key)
    new = {(row[0].int, row[1], row[2]) for row in (await db.execute(statement)).all()}
    return [first_copies[key] for key in ordered if key in new]


async def _queue_live(db: Db, items: list[Admitted]) -> None:
    if rows := [span_row(patient_id, span) for patient_id, span in live_spans_of(items)]:
        await db.execute(insert_many(tables.live_spans, rows))


async def _queue_backlog(db: Db, items: list[Admitted]) -> None:
    if spans := backlog_spans_of(items):
        rows = [dict(zip(("patient_id", "start_us", "end_us"), span, strict=True)) for span in spans]
        await db.execute(insert_many(tables.backlog_spans, rows))
        await request_nights(db, spans)


async def _keep_refused(db: Db, refused: list[tuple[Message, ChunkError]], known: dict[UUID, Device]) -> None:
    if not refused:
        return
    kept = tables.rejected_messages
    rows = [
        {
            "gateway_id": message.gateway_id,
            "device": error.device,
            "seq": error.seq,
            "reason": error.reason,
            "size_bytes": len(message.payload),
            "payload": message.payload[:REJECTED_BYTES_KEPT] if may_be_kept(error, known) else b"",
        }
        for message, error in refused
    ]
    await db.execute(insert_many(kept, rows))
    for gateway_id in sorted({message.gateway_id for message, _ in refused}):
        own = kept.c.gateway_id == gateway_id
        surplus = select(kept.c.id).where(own).order_by(kept.c.id.desc()).offset(REJECTED_KEPT)
        await db.execute(delete(kept).where(kept.c.id.in_(surplus)))
