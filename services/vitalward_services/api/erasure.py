"""Erasing a patient while ingest and the workers run.

Measurements and spans have no foreign keys, so whatever writes them is stopped first: ingest, then the workers. The
patient's row goes last. An erasure that is cut short therefore leaves the patient listed, and can be asked for again.
"""

import asyncio
import time
from uuid import UUID

from fastapi import APIRouter, HTTPException, Request
from sqlalchemy import Table, Text, any_, column, delete, exists, func, select, text, update

from vitalward_services.api.access.calls import Admin, VisiblePatient, commit_with_entry
from vitalward_services.api.alerts import journal, watchdog
from vitalward_services.api.exports.rejected import names_device
from vitalward_services.api.patients import rearranging
from vitalward_services.store import cycles, tables, vitals
from vitalward_services.store.database import Db, batch_lock, lock
from vitalward_services.store.tables import assignments, departures, devices, patients, rejected_messages

router = APIRouter(tags=["patients"])

ROWS_PER_COMMIT = 20_000
INGEST_WAIT_S = 30.0
SPARE = {"patient_id": None, "changed_at": func.clock_timestamp()}
_QUEUES = (
    tables.cycle_searches,
    tables.cycle_requests,
    tables.live_spans,
    tables.backlog_spans,
    tables.night_requests,
    tables.rhythm_requests,
    tables.digest_requests,
)
_MEASUREMENTS = (tables.chunks, tables.blocks, cycles.TABLE, vitals.BLOCKS, vitals.SUMS)
# A transaction holds a lock on each table that it has read until it ends.
_READING_ASSIGNMENTS = text(
    "SELECT virtualtransaction FROM pg_locks WHERE relation = 'assignments'::regclass AND pid <> pg_backend_pid()"
    " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


@router.delete("/patients/{patient_id}", status_code=204)
async def erase_patient(call: Admin, patient: VisiblePatient, request: Request) -> None:
    """Erase all that is stored about a patient, for good. Only the audit log's entries stay.

    Their devices become spare, and what those recorded for this patient is refused if it is uploaded later.
    """
    db = call.db
    while True:
        device_ids = await _free_devices(db, patient.id)
        await commit_with_entry(call, request, "begun")
        await _outwait_ingest(db)
        await _erase_traces(db, device_ids)
        await _stop_analysis(db, patient.id)
        await db.commit()
        for table in _MEASUREMENTS:
            await _erase_in_steps(db, table, patient.id)
        if await _erase_the_rest(db, patient.id):
            return
        await db.rollback()


async def _free_devices(db: Db, patient_id: UUID) -> list[UUID]:
    """The time that they wore each device becomes nobody's, and ingest refuses what was recorded in such a time."""
    await rearranging.take_turn(db)
    gateway_ids = await rearranging.gateways_of(db, patient_id)
    await db.execute(update(devices).where(devices.c.patient_id == patient_id).values(**SPARE))
    await rearranging.follow_patients(db, gateway_ids)
    disowning = update(assignments).where(assignments.c.patient_id == patient_id).values(patient_id=None)
    device_ids: list[UUID] = list(await db.scalars(disowning.returning(assignments.c.device_id)))
    await _erase_traces(db, device_ids)  # now as well, as a second attempt could not tell which devices these were
    return device_ids


async def _outwait_ingest(db: Db) -> None:
    """A batch that read the assignments before they changed may still store chunks. This wait holds up no other."""
    earlier, deadline = set[str](await db.scalars(_READING_ASSIGNMENTS)), time.monotonic() + INGEST_WAIT_S
    while earlier:
        if time.monotonic() > deadline:
            detail = "the devices are freed, but a backup or a stuck ingest holds up the rest: erase again later"
            raise HTTPException(503, detail, {"Retry-After": "60"})
        await asyncio.sleep(0.05)
        earlier &= set(await db.scalars(_READING_ASSIGNMENTS))


async def _erase_traces(db: Db, device_ids: list[UUID]) -> None:
    """What is kept by device or by gateway. A refused message there goes unless it names some other device."""
    theirs = devices.c.id.in_(device_ids)
    spare = select(devices.c.id).where(theirs, devices.c.patient_id.is_(None))
    await db.execute(delete(tables.channel_status).where(tables.channel_status.c.device_id.in_(spare)))
    gateway_id = rejected_messages.c.gateway_id
    unclaimed = ~exists().where(devices.c.gateway_id == gateway_id, names_device(devices.c.id))
    earlier = select(departures.c.gateway_id).where(departures.c.device_id.in_(device_ids))
    at_home = gateway_id.in_(select(devices.c.gateway_id).where(theirs).union(earlier))
    await db.execute(
        delete(rejected_messages).where(at_home & unclaimed | exists().where(theirs, names_device(devices.c.id)))
    )


async def _stop_analysis(db: Db, patient_id: UUID) -> None:
    """Wait for any worker that has the patient, by the locks that workers take, and leave none anything to do."""
    await lock(db, batch_lock(patient_id))
    await db.execute(select(tables.monitors).where(tables.monitors.c.patient_id == patient_id).with_for_update())
    for table in (*_QUEUES, vitals.UNPACKED):
        await db.execute(delete(table).where(table.c.patient_id == patient_id))


async def _erase_in_steps(db: Db, table: Table, patient_id: UUID) -> None:
    address = column("ctid", Text)  # where a row lies in its partition; only compared, so its type does not matter
    theirs = table.c.patient_id == patient_id
    some = select(address).select_from(table).where(theirs).limit(ROWS_PER_COMMIT)
    step = delete(table).where(theirs, address == any_(func.array(some.correlate(None).scalar_subquery())))
    while (await db.execute(step)).rowcount:
        await db.commit()


async def _erase_the_rest(db: Db, patient_id: UUID) -> bool:
    """False if the patient was given a device meanwhile. Locks come in the order that their other holders take them."""
    await _stop_analysis(db, patient_id)
    for table in (*_MEASUREMENTS, tables.nights, tables.deliveries):
        await db.execute(delete(table).where(table.c.patient_id == patient_id))
    await lock(db, watchdog.LOCK)
    await journal.take_turn(db)
    await db.execute(select(patients.c.id).where(patients.c.id == patient_id).with_for_update())
    if await db.scalar(select(exists().where(assignments.c.patient_id == patient_id))):
        return False
    audit = tables.audit_log  # its entries stay, but the limits in them tell of the patient's health
    await db.execute(
        update(audit).where(audit.c.patient_id == patient_id, audit.c.changes.is_not(None)).values(changes=None)
    )
    await db.execute(delete(patients).where(patients.c.id == patient_id))
    return True
