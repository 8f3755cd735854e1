"""The first step of an upload: from its bytes to stored samples."""

import asyncio
import math
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Row, func, insert, select, update

from vitalward_services.store import heartbeats, vitals
from vitalward_services.store.database import Db
from vitalward_services.store.history import store_history
from vitalward_services.store.tables import assignments, devices
from vitalward_services.store.tables.uploads import UploadState, upload_parts, uploads
from vitalward_services.worker.uploads.placing import Placed, place
from vitalward_services.worker.uploads.previewing import preview

PROFILE = "upload"
PARTS_PER_QUERY = 8
CHUNKS_PER_INSERT = 20


async def read_and_store(db: Db, upload: Row[Any]) -> dict[str, Any]:
    """Gives the changes to the upload's row."""
    refused = UploadState.CHECKING if upload.preview else UploadState.FAILED  # whoever checks can answer
    beating = asyncio.create_task(_keep_beating(db))
    try:
        with TemporaryDirectory(prefix="vitalward-upload-") as scratch:
            path = await _write_files(db, upload, Path(scratch, "the upload"))
            asked = (path, upload.options, ZoneInfo(upload.time_zone))
            if upload.options.get("preview"):
                return {"state": UploadState.CHECKING} | await asyncio.to_thread(preview, *asked)
            try:
                placed = await asyncio.to_thread(place, *asked)
            except ValueError as error:
                return {"state": refused, "error": str(error)}
        signals = [{"name": s.name, "kind": s.kind, "rate_hz": s.rate_hz, "unit": s.unit} for s in placed.signals]
        read = {"start": placed.start, "end": placed.end, "signals": signals, "warnings": placed.warnings}
        afresh = {"state": UploadState.ANALYSING, "cursor_s": math.floor(placed.start.timestamp())}
        same = (uploads.c.patient_id == upload.patient_id, uploads.c.digest == placed.digest, ~uploads.c.withdrawn)
        # The patient's lock is held, so that of two at once the second sees the first.
        if earlier_id := await db.scalar(select(uploads.c.id).where(*same)):
            again = afresh | dict.fromkeys(("error", "finished_at", "monitor_state")) | {"findings": []}
            await db.execute(update(uploads).where(*same, uploads.c.state == UploadState.FAILED).values(again))
            return read | {"state": UploadState.DUPLICATE, "duplicate_of": earlier_id}
        if clash := await _sent_before(db, upload, placed) or await _over_expired(db, upload, placed):
            return {"state": refused, "error": clash}
        await _store(db, upload, placed)
        return read | afresh | {"digest": placed.digest}
    finally:
        beating.cancel()
        await asyncio.gather(beating, return_exceptions=True)


async def _sent_before(db: Db, upload: Row[Any], placed: Placed) -> str | None:
    """As with another `kind` or `unit`, or in more files. Stored twice, one belt would count as two."""
    stored = select(*uploads.c["id", "start", "end", "signals"]).where(
        uploads.c.patient_id == upload.patient_id, uploads.c.digest.is_not(None), ~uploads.c.withdrawn
    )
    channels = {(signal.name, signal.rate_hz) for signal in placed.signals}
    for other in await db.execute(stored.where(uploads.c.start < placed.end, uploads.c.end > placed.start)):
        shared = min(other.end, placed.end) - max(other.start, placed.start)
        names = [signal["name"] for signal in other.signals if (signal["name"], signal["rate_hz"]) in channels]
        if names and 2 * shared > min(other.end - other.start, placed.end - placed.start):
            return (
                f"the patient has {names[0]!r} for that time from the upload {other.id}: "
                "delete that one, and send all the files of the recording together"
            )
    return None


async def _over_expired(db: Db, upload: Row[Any], placed: Placed) -> str | None:
    """The results that were kept would be replaced by those of the upload alone."""
    if placed.start >= upload.samples_from:
        return None
    kept = vitals.summed_minutes([upload.patient_id], placed.start, min(placed.end, upload.samples_from))
    if not await db.scalar(select(kept.exists())):
        return None
    return (
        f"the patient has results for that time, and samples from before {upload.samples_from:%Y-%m-%d} are not kept, "
        "so it cannot be analysed together with them: use `vitalward analyze`"
    )


async def _keep_beating(db: Db) -> None:
    """A day of text takes minutes, which must not look like a dead worker."""
    while True:
        await asyncio.sleep(heartbeats.BEAT_EVERY_S)
        await heartbeats.beat(db.engine, heartbeats.Part.BATCH)


async def _write_files(db: Db, upload: Row[Any], folder: Path) -> Path:
    """The file, or the folder if there are several."""
    folder.mkdir()
    paths = [folder / file["name"] for file in upload.files]
    own = upload_parts.c.upload_id == upload.id
    for first in range(
        0, (await db.scalar(select(func.max(upload_parts.c.number)).where(own)) or 0) + 1, PARTS_PER_QUERY
    ):
        some = select(upload_parts).where(own, upload_parts.c.number.between(first, first + PARTS_PER_QUERY - 1))
        for part in await db.execute(some.order_by(upload_parts.c.number)):
            with paths[part.file].open("ab") as file:
                file.write(part.content)
    return folder if len(paths) > 1 else paths[0]


async def _store(db: Db, upload: Row[Any], placed: Placed) -> None:
    """Under a device that nobody wears now, so that neither live analysis nor the watchdog knows of it."""
    kinds = {signal.name: signal.kind for signal in placed.signals}
    device = insert(devices).values(upload_id=upload.id, profile=PROFILE, channels=kinds).returning(devices.c.id)
    device_id = (await db.execute(device)).scalar_one()
    await db.execute(insert(assignments).values(device_id=device_id, from_us=0, patient_id=upload.patient_id))
    chunks = placed.chunks()
    while some := list(islice(chunks, CHUNKS_PER_INSERT)):
        await store_history(db, device_id, upload.patient_id, some)
