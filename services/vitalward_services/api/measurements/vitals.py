"""Vital signs over REST."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from vitalward.vocabulary import Metric, Reason
from vitalward_services.api.access.calls import Reader, VisiblePatient
from vitalward_services.api.http.fields import FromRow, Time, check_order
from vitalward_services.api.http.paging import Page, Paging, fetch_page, key_values
from vitalward_services.store import vitals

router = APIRouter(tags=["measurements"])


class Vital(FromRow):
    time: datetime = Field(description="The end of the window that was measured.")
    metric: Metric
    value: float | None
    quality: float = Field(description="From 0 to 1.")
    source: str = Field(description="The channel that it came from; several are joined by `+`.")
    reason: Reason | None = Field(description="Why there is no value.")


@router.get("/patients/{patient_id}/vitals")
async def list_vitals(
    patient: VisiblePatient,
    call: Reader,
    paging: Paging,
    metric: Metric,
    from_: Annotated[Time | None, Query(alias="from", description="Inclusive.")] = None,
    to: Annotated[Time | None, Query(description="Exclusive.")] = None,
    include_missing: Annotated[bool, Query(description="Also list the windows that gave no value.")] = False,
    newest_first: bool = False,
) -> Page[Vital]:
    """One metric in time order. Gaps are never filled in."""
    check_order(from_, to)
    query = vitals.windows(patient.id, metric, from_, to, include_missing=include_missing)
    keys = [query.selected_columns.time]
    if paging.cursor:
        (last,) = key_values(paging.cursor, keys)
        query = query.where(vitals.during(None, last) if newest_first else vitals.during(last, None))
    query = vitals.in_order(query, newest_first=newest_first)
    return await fetch_page(call.db, query, keys, paging, Vital, newest_first=newest_first)
