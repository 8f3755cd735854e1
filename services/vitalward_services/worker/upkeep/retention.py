"""Deletes what is past the age that the operator has set. With no age set, it deletes nothing."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, Table, delete, select, true, tuple_

from vitalward_services.settings import Settings
from vitalward_services.store import cycles, vitals
from vitalward_services.store.database import Db, to_us, try_lock
from vitalward_services.store.samples import LONGEST_US
from vitalward_services.store.tables import activity, audit_log, bed_presence, blocks, deliveries, patients
from vitalward_services.worker.upkeep.partitions import drop_a_partition

ROWS_PER_COMMIT = 50_000
BLOCKS_PER_COMMIT = 1000
ENTRIES_PER_COMMIT = 10_000


def kept_from(days: int | None) -> datetime:
    """What was recorded before this may be gone."""
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    return today - timedelta(days=days) if days else datetime.fromtimestamp(0, UTC)


async def delete_expired(db: Db, settings: Settings) -> bool:
    """Delete some of what has expired. True if more may be left. Chunks and vitals go once they are in blocks."""
    if not await try_lock(db, "partitions"):
        return False
    samples_from, vitals_from = kept_from(settings.keep_samples_days), kept_from(settings.keep_vitals_days)
    blocks_from = samples_from - timedelta(microseconds=LONGEST_US)
    for table, before in ((blocks, blocks_from), (vitals.BLOCKS, vitals_from), (cycles.TABLE, vitals_from)):
        if await drop_a_partition(db, table, before):
            return True
    more = False
    if settings.keep_samples_days:
        first_us = to_us(samples_from)
        more |= await _trim(db, blocks, (blocks.c.end_us <= first_us) & (blocks.c.start_us < first_us))
    if settings.keep_vitals_days:
        more |= await _trim(db, vitals.BLOCKS, vitals.expired(vitals_from))
        more |= await _trim(db, cycles.TABLE, cycles.expired(vitals_from))
        for table in (activity, bed_presence):
            more |= await _trim(db, table, table.c.time < vitals_from)
    for table, days, is_done in (
        (audit_log, settings.keep_audit_days, true()),
        (deliveries, settings.keep_deliveries_days, deliveries.c.next_attempt_at.is_(None)),
    ):
        if days:
            old = select(table.c.id).where(table.c.created_at < kept_from(days), is_done).limit(ENTRIES_PER_COMMIT)
            more |= (await db.execute(delete(table).where(table.c.id.in_(old)))).rowcount == ENTRIES_PER_COMMIT
    return more


async def _trim(db: Db, table: Table, is_old: ColumnElement[bool]) -> bool:
    """Patient by patient, as the indexes go, so that what stays is not read."""
    most = BLOCKS_PER_COMMIT if table in (blocks, vitals.BLOCKS) else ROWS_PER_COMMIT
    own = select(*table.primary_key).where(table.c.patient_id == patients.c.id, is_old).limit(most)
    each = own.correlate(patients).lateral()
    some = select(each).select_from(patients).join(each, true()).limit(most)
    return (await db.execute(delete(table).where(tuple_(*table.primary_key).in_(some), is_old))).rowcount == most
