"""Downloads over REST. Each is refused before any work if it would pass its limit."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from sqlalchemy import func, literal, select

from vitalward.vocabulary import Metric
from vitalward.wire import US_PER_S
from vitalward_services.api.access.calls import Reader, Record, VisiblePatient
from vitalward_services.api.exports import download
from vitalward_services.api.exports.archive import write_archive
from vitalward_services.api.exports.cycles_csv import write_cycles_csv
from vitalward_services.api.exports.download import Download, Source
from vitalward_services.api.exports.stored import Period
from vitalward_services.api.exports.vitals_csv import write_csv
from vitalward_services.api.exports.waveforms_edf import write_edf
from vitalward_services.api.http.fields import Time, check_order
from vitalward_services.api.http.problems import documented, invalid
from vitalward_services.api.measurements.cycles import Selected
from vitalward_services.store import cycles, vitals
from vitalward_services.store.credentials import Role
from vitalward_services.store.cycle_searches import unsearched_before_s
from vitalward_services.store.database import Db, from_us
from vitalward_services.store.samples import overlapping, stored

router = APIRouter(tags=["exports"])

MOST_CSV_ROWS = 2_000_000
LONGEST_EDF_HOURS = 48
MOST_EDF_CHUNKS = 1_000_000
MOST_ARCHIVE_CHUNKS = 3_000_000  # a month of one device

CSV, EDF, ZIP = "text/csv", "application/octet-stream", "application/zip"


async def _period(
    from_: Annotated[Time | None, Query(alias="from", description="Inclusive.")] = None,
    to: Annotated[Time | None, Query(description="Exclusive.")] = None,
) -> Period:
    check_order(from_, to)
    return Period(from_, to)


AskedPeriod = Annotated[Period, Depends(_period)]


def _answers(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"description": "The file.", "content": {media_type: {}}}, **documented(429)}


@router.get("/patients/{patient_id}/vitals.csv", response_class=Response, responses=_answers(CSV))
async def export_vitals(
    patient: VisiblePatient,
    call: Reader,
    request: Request,
    period: AskedPeriod,
    metric: Annotated[Metric | None, Query(description="All of them if left out.")] = None,
    include_missing: Annotated[bool, Query(description="Also list the windows that gave no value.")] = False,
) -> Download:
    """Vitals in time order, for two million windows at most."""
    wanted = vitals.windows(patient.id, metric, period.from_, period.to, include_missing=True)
    if await _more_than(call.db, wanted, MOST_CSV_ROWS):
        raise invalid(f"query: the limit is {MOST_CSV_ROWS} windows: name a `metric`, or narrow `from` and `to`")
    lines = write_csv(
        Source(request, call, patient), period, [metric] if metric else Metric, include_missing=include_missing
    )
    return Download(lines, CSV, patient, "vitals.csv")


@router.get("/patients/{patient_id}/cycles.csv", response_class=Response, responses=_answers(CSV) | documented(409))
async def export_cycles(patient: VisiblePatient, call: Reader, request: Request, selected: Selected) -> Download:
    """Beats or breaths in time order. The limit is two million, counted over all sources unless one is named."""
    before_s = await unsearched_before_s(call.db, patient.id)
    if before_s is not None and selected.from_us < before_s * US_PER_S:
        since = from_us(before_s * US_PER_S).isoformat()
        raise HTTPException(409, f"the samples before {since} are still being searched: start there, or ask later")
    counts = cycles.how_many(selected.pieces(selected.from_us)).limit(MOST_CSV_ROWS).subquery()
    if (await call.db.scalar(select(func.sum(counts.c.count))) or 0) > MOST_CSV_ROWS:
        raise invalid(f"query: the limit is {MOST_CSV_ROWS} {selected.cycle}s: narrow `from` and `to`")
    return Download(write_cycles_csv(Source(request, call, patient), selected), CSV, patient, f"{selected.cycle}s.csv")


@router.get("/patients/{patient_id}/waveforms.edf", response_class=Response, responses=_answers(EDF))
async def export_waveforms(patient: VisiblePatient, call: Reader, request: Request, period: AskedPeriod) -> Download:
    """Up to 48 hours of every channel as EDF+, with alerts, the nights' stages and events, and gaps as annotations.

    A missing sample has the digital minimum, which no real sample has.
    """
    source, within = Source(request, call, patient), _chunks_in(patient, period)
    ends = within.with_only_columns(func.min(stored.c.start_us), func.max(stored.c.end_us))
    first_us, last_us = (await call.db.execute(ends)).one()
    if first_us is None:
        raise invalid("query: there are no samples between `from` and `to`")
    too_long = min(last_us, period.to_us) - max(first_us, period.from_us) > LONGEST_EDF_HOURS * 3600 * US_PER_S
    if too_long or await _more_chunks_than(call.db, within, MOST_EDF_CHUNKS):
        raise invalid(
            f"query: the limit is {LONGEST_EDF_HOURS} hours and {MOST_EDF_CHUNKS} chunks: narrow `from` and `to`"
        )
    return Download(write_edf(source, period), EDF, patient, "waveforms.edf")


@router.get("/patients/{patient_id}/export", response_class=Response, responses=_answers(ZIP))
async def export_patient(patient: VisiblePatient, call: Reader, request: Request, period: AskedPeriod) -> Download:
    """A zip of all that is stored about the patient, with exact samples. Its README.txt describes the files.

    `from` and `to` narrow the measurements, so that over three million chunks can be taken in parts.
    """
    source = Source(request, call, patient)
    if await _more_chunks_than(call.db, _chunks_in(patient, period), MOST_ARCHIVE_CHUNKS):
        raise invalid(
            f"query: the limit is {MOST_ARCHIVE_CHUNKS} chunks: take the export in parts, with `from` and `to`"
        )
    return Download(write_archive(source, period, for_admin=call.user.role is Role.ADMIN), ZIP, patient, "export.zip")


def _chunks_in(patient: Record, period: Period) -> download.Query:
    return select(stored).where(overlapping(patient.id, period.from_us, period.to_us))


async def _more_chunks_than(db: Db, rows: download.Query, most: int) -> bool:
    counts = rows.with_only_columns(stored.c.chunk_count).limit(most + 1).subquery()
    return (await db.scalar(select(func.sum(counts.c.chunk_count))) or 0) > most


async def _more_than(db: Db, query: download.Query, most: int) -> bool:
    """Counts no further than the limit."""
    return bool(await db.scalar(query.with_only_columns(literal(1), maintain_column_froms=True).offset(most).limit(1)))
