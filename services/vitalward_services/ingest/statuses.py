"""Keeps the last status message of each gateway."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import case

from vitalward.wire import US_PER_S, ChunkError
from vitalward.wire.gateway_status import GatewayStatus, decode_status
from vitalward_services.ingest.admission import Message
from vitalward_services.store.database import Db, from_us, insert_many
from vitalward_services.store.tables import gateway_reports

_GAP = ("dropped_chunks", "dropped_from", "dropped_to")


class Statuses:
    """Those of one batch. A message is offered only after it has failed as a chunk, so chunks pay nothing."""

    def __init__(self) -> None:
        self.skews_s: dict[UUID, float] = {}
        self._rows: dict[UUID, dict[str, Any]] = {}

    def take(self, message: Message, as_chunk: ChunkError) -> ChunkError | None:
        """None if the message is a status. Otherwise, why it is refused."""
        try:
            decoded = decode_status(message.payload) if as_chunk.device is None else None
        except ChunkError as as_status:
            return as_status
        if decoded is None:
            return as_chunk
        if decoded.sent_us is not None:
            self.skews_s[message.gateway_id] = (decoded.sent_us - message.received_us) / US_PER_S
        row = _row(message, decoded.status)
        if not row["dropped_chunks"] and (earlier := self._rows.get(message.gateway_id)):
            row |= {name: earlier[name] for name in _GAP}
        self._rows[message.gateway_id] = row
        return None

    async def store(self, db: Db) -> None:
        if not self._rows:
            return
        new, old = insert_many(gateway_reports, [self._rows[key] for key in sorted(self._rows)]), gateway_reports.c
        latest: dict[str, Any] = {column.name: column for column in new.excluded if column.name != "gateway_id"}
        # A gateway with a full disk cannot note its gap anywhere, and forgets it on a restart.
        latest |= {name: case((new.excluded.dropped_chunks > 0, latest[name]), else_=old[name]) for name in _GAP}
        is_newer = new.excluded.received_at >= old.received_at
        await db.execute(new.on_conflict_do_update(index_elements=["gateway_id"], set_=latest, where=is_newer))


def _row(message: Message, status: GatewayStatus) -> dict[str, Any]:
    return {
        "gateway_id": message.gateway_id,
        "received_at": from_us(message.received_us),
        "spool_chunks": status.spool_chunks,
        "spool_oldest_at": _time(status.spool_oldest_us),
        "spool_full": status.spool_full,
        "dropped_chunks": status.dropped_chunks,
        "dropped_from": _time(status.dropped_from_us),
        "dropped_to": _time(status.dropped_to_us),
        "battery_percent": status.battery_percent,
        "help_button": status.help_button,
        "devices": {str(key): device.model_dump() for key, device in (status.devices or {}).items() if device},
    }


def _time(time_us: int | None) -> datetime | None:
    return None if time_us is None else from_us(time_us)
