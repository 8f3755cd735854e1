"""The rhythm report of a patient's stored days."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse
from sqlalchemy import select

from vitalward.arrhythmia.report import ECTOPY, Findings, render_report, strips_wanted
from vitalward.arrhythmia.strip import STRIP_S, Strip
from vitalward.clock import day_edges
from vitalward.signals import Signal, SignalKind
from vitalward.vocabulary import PIECE_S, Cycle, Piece
from vitalward.wire import US_PER_S
from vitalward_services.api.access.calls import Reader, VisiblePatient
from vitalward_services.api.http.documents import printable_page
from vitalward_services.api.rhythms.routes import is_pending
from vitalward_services.store import cycles, samples
from vitalward_services.store.database import Db
from vitalward_services.store.rhythms import Tally, as_rhythm

router = APIRouter(tags=["rhythms"])

MOST_DAYS = 30


@router.get("/patients/{patient_id}/rhythm-report", response_class=HTMLResponse)
async def read_rhythm_report(
    patient: VisiblePatient,
    call: Reader,
    days: Annotated[int, Query(ge=1, le=MOST_DAYS)] = 1,
    until: Annotated[
        date | None, Query(ge=date(1971, 1, 1), le=date(3000, 1, 1), description="The last day; today if left out.")
    ] = None,
) -> HTMLResponse:
    """One self-contained, printable page of whole days by the patient's clock, with a strip of each kind of finding."""
    zone = ZoneInfo(patient.time_zone)
    last = datetime.combine(until or datetime.now(zone).date(), time(12), zone)
    edges = day_edges(last - timedelta(days=days - 1), last, zone)
    period = (edges[0], edges[-1])
    pending, tally = await is_pending(call.db, patient.id, *period), await Tally.read(call.db, patient.id, *period)
    confirmed = [as_rhythm(row) for row in tally.episodes if row.verdict]
    findings = Findings(
        zero=datetime.fromtimestamp(0, zone),
        edges_s=[edge.timestamp() for edge in edges],
        days=tally.totals(edges),
        whole=tally.totals(period)[0],
        rhythms=[as_rhythm(row) for row in tally.episodes],
        confirmed=frozenset(confirmed),
        rejected=tally.rejected,
        is_complete=not pending,
    )
    ectopic = [piece async for piece in _pieces_with_ectopy(call.db, patient.id, *period)]
    strips = [await _filled(call.db, patient.id, strip) for strip in strips_wanted(findings, ectopic)]
    return printable_page(await asyncio.to_thread(render_report, findings, strips, title=patient.name))


async def _pieces_with_ectopy(db: Db, patient_id: UUID, from_: datetime, to: datetime) -> AsyncIterator[Piece]:
    query = cycles.pieces(patient_id, Cycle.BEAT, from_, to)
    for letters in ECTOPY:
        first = query.where(query.selected_columns.labels.contains(letters)).order_by(query.selected_columns.time)
        for row in await db.execute(first.limit(1)):
            yield cycles.unpack(row, 0)


async def _filled(db: Db, patient_id: UUID, strip: Strip) -> Strip:
    """From the chunks as they are, since putting them on one grid takes Numba."""
    from_s, to_s, name = strip.start_s, strip.start_s + STRIP_S, strip.source.split(" (")[0]
    during = samples.overlapping(patient_id, round(from_s * US_PER_S), round(to_s * US_PER_S))
    chunks = samples.unpack_rows(await db.execute(select(samples.stored).where(during)))
    parts = [
        (device_id, Signal(name, SignalKind.OTHER, own.rate_hz, own.samples, start_s=at_us / US_PER_S, unit=own.unit))
        for (at_us, device_id, _), chunk in sorted(chunks.items())
        if (own := chunk.channels.get(name))
    ]
    device_ids = sorted({device_id for device_id, _ in parts})
    number = int(strip.source.removeprefix(name).strip(" ()") or 1) if strip.source.endswith(")") else 1
    ends = (datetime.fromtimestamp(time_s, UTC) for time_s in (from_s, to_s + PIECE_S))
    rows = await db.execute(cycles.pieces(patient_id, Cycle.BEAT, *ends))
    own_parts = [part for device_id, part in parts if device_id == device_ids[min(number, len(device_ids)) - 1]]
    return replace(strip, parts=own_parts, pieces=[cycles.unpack(row, 0) for row in rows])
