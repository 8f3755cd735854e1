"""Takes back an upload that went to the wrong patient or the wrong time, with all that was derived from it."""

import math
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, Row, Table, Text, and_, delete, func, or_, select
from sqlalchemy.dialects.postgresql import ARRAY

from vitalward.signals import SignalKind
from vitalward.wire import US_PER_S
from vitalward_services.store import cycles, digests, rhythms, vitals
from vitalward_services.store.database import Db, from_us
from vitalward_services.store.tables import activity, bed_presence, blocks, chunks, devices, rhythm_episodes
from vitalward_services.store.tables.uploads import UploadState, uploads
from vitalward_services.worker import backlog, nights


async def delete_some(db: Db, upload: Row[Any]) -> dict[str, Any]:
    """First the samples, then the results a slice at a time, and last the nights. Gives the changes to its row."""
    is_stored = upload.start is not None and upload.state != UploadState.DUPLICATE
    if is_stored and upload.state != UploadState.DELETING:
        own = select(devices.c.id).where(devices.c.upload_id == upload.id).scalar_subquery()
        for table in (chunks, blocks):
            await db.execute(delete(table).where(table.c.device_id == own))
        await db.execute(delete(devices).where(devices.c.upload_id == upload.id))
        return {"state": UploadState.DELETING, "cursor_s": math.floor(upload.start.timestamp()), "digest": None}
    if is_stored:
        end_s = math.ceil(upload.end.timestamp()) + backlog.REACH_S
        if upload.cursor_s < end_s:
            stretch = backlog.Stretch(upload.cursor_s, end_s, None)
            await _delete_results(db, upload, stretch)
            await backlog.analyse_slice(db, upload.patient_id, stretch)  # what else was worn then counts again
            return {"cursor_s": stretch.slice_end_s}
        zone = ZoneInfo(upload.time_zone)
        await nights.reconsider(db, upload.patient_id, (upload.start, upload.end), zone, upload.samples_from)
    await db.execute(delete(uploads).where(uploads.c.id == upload.id))
    return {}


async def _delete_results(db: Db, upload: Row[Any], stretch: backlog.Stretch) -> None:
    """By their source, since those of other sensors may have outlived their samples."""
    first, last = (from_us(time_s * US_PER_S) for time_s in (stretch.from_s, stretch.slice_end_s))

    def within(table: Table) -> ColumnElement[bool]:
        return and_(table.c.patient_id == upload.patient_id, table.c.time > first, table.c.time <= last)

    def from_it(table: Table) -> ColumnElement[bool]:
        names = [signal["name"] for signal in upload.signals]
        # A name that two devices share has a number after it.
        spellings = (table.c.source, func.regexp_replace(table.c.source, r" \(\d+\)(\+|$)", r"\1", "g"))
        one, other = (func.string_to_array(source, "+", type_=ARRAY(Text)).overlap(names) for source in spellings)
        return or_(one, other)

    await db.execute(delete(activity).where(within(activity), from_it(activity)))
    await digests.request(db, upload.patient_id, (first, last))
    await cycles.take_back(db, upload.patient_id, lambda own: within(own) & (from_it(own) | (own.c.source == "")))
    episodes = rhythm_episodes.c  # the reviewed ones too, which nothing else would take away
    begun = (episodes.patient_id == upload.patient_id, episodes.start.between(first, last))
    await db.execute(delete(rhythm_episodes).where(*begun, from_it(rhythm_episodes), episodes.verdict.is_not(None)))
    await rhythms.request(db, [(upload.patient_id, stretch.from_s, stretch.slice_end_s, rhythms.SOON)])
    if any(signal["kind"] == SignalKind.MI for signal in upload.signals):
        await db.execute(delete(bed_presence).where(within(bed_presence)))
    # A minute's summary outlives its vitals, and then cannot be told apart by source.
    period = (vitals.minute_of(first), min(last, upload.end))
    summed = await db.scalars(vitals.summed_minutes([upload.patient_id], *period))
    # While it went on, a sensor that had stopped was noted as missing.
    await vitals.take_back(
        db, upload.patient_id, first, last, lambda own: from_it(own) | own.c.value.is_(None), also_minutes=summed
    )
