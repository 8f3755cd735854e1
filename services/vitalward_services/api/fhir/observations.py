"""Searching and reading Observations."""

from datetime import datetime
from typing import Annotated, Any, Literal
from uuid import UUID

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, TypeAdapter
from sqlalchemy import Select, Uuid, func, literal, select, true, tuple_, union_all

from vitalward_services.api.access.calls import Call, Reader, visible_patients
from vitalward_services.api.fhir import search
from vitalward_services.api.fhir.answers import documented
from vitalward_services.api.fhir.measures import CATEGORIES, Measure
from vitalward_services.api.fhir.observation_forms import as_observations
from vitalward_services.api.fhir.results import AsShown, Searching, answer
from vitalward_services.api.fhir.search import Condition, Search, Values
from vitalward_services.api.fhir.series import ID, Series, Shape, all_series, just_after
from vitalward_services.api.http.fields import Time
from vitalward_services.api.http.paging import decode_cursor, encode_cursor
from vitalward_services.api.http.problems import invalid, not_found
from vitalward_services.store import vitals
from vitalward_services.store.tables import patients

router = APIRouter()

PAGE_ACROSS_PATIENTS = 100  # each patient's series gives a page's worth before they are merged
MOST_COUNTED = 1_000_000

_POSITION = TypeAdapter(tuple[Time, UUID, Annotated[str, Field(pattern=r"^[0-9-]+$")]])


class ObservationSearch(Search):
    patient: Values = Field([])
    subject: Values = Field([])
    code: Values = Field([])
    category: Values = Field([])
    date: Values = Field([], examples=[["ge2026-02-01"]])
    sort: Literal["date", "-date"] = Field("date", alias="_sort")

    def wants(self, measure: Measure) -> bool:
        has_code = search.has_coding(self.code, measure.system, [measure.code])
        return has_code and search.has_coding(self.category, CATEGORIES, measure.categories)


@router.get("/Observation", responses=documented("Bundle"))
async def search_fhir_observations(
    asked: Annotated[ObservationSearch, Query()], call: Reader, request: Request
) -> Response:
    """Vitals and their hourly and daily summaries, readings and NEWS2, each night's figures, and rhythms."""
    subjects = search.id_sets([*asked.patient, *asked.subject], "Patient")
    call.patient_id = search.sole_id(subjects)
    searching = await Searching.begin(call, request, asked)
    if asked.summary == "count":
        found = _found(call, asked, subjects, None, searching)
        total = (
            0
            if found is None
            else await call.db.scalar(select(func.count()).select_from(found.limit(MOST_COUNTED + 1).subquery()))
        )
        if total and total > MOST_COUNTED:
            raise invalid(f"query._summary: there are over {MOST_COUNTED}, so name a patient, a code or a date")
        return searching.bundle([], None, total=total)
    count = asked.paging.limit if subjects else min(asked.count, PAGE_ACROSS_PATIENTS)
    found = _found(call, asked, subjects, count + 1, searching)
    rows = [] if found is None else (await call.db.execute(found)).all()
    last = rows[count - 1] if len(rows) > count else None
    cursor = encode_cursor([last.start, last.owner, last.code]) if last else None
    return searching.bundle(await as_observations(call.db, rows[:count]), cursor)


@router.get("/Observation/{observation_id}", responses=documented("Observation"))
async def read_fhir_observation(observation_id: str, call: Reader, shown: AsShown) -> Response:
    """One Observation, by the id that a search gave."""
    asked = ObservationSearch.model_validate({"_id": [observation_id]}) if ID.fullmatch(observation_id) else None
    found = _found(call, asked, [], 1, None) if asked else None
    row = None if found is None else (await call.db.execute(found)).first()
    # Released clients take a 404 for a vital or a night that has gone.
    if row is None or (row.value is None and row.shape in (Shape.VITAL, Shape.NIGHT)):
        raise not_found("observation")
    call.patient_id = row.patient_id
    return answer((await as_observations(call.db, [row]))[0], shown)


def _found(
    call: Call, asked: ObservationSearch, subjects: list[set[UUID]], count: int | None, searching: Searching | None
) -> Select[*tuple[Any, ...]] | None:
    """The first `count` in order, or all in any. A read, and a search for changes, has the withdrawn ones too."""
    seen = visible_patients(call.user).where(*(patients.c.id.in_(ids) for ids in subjects)).subquery()
    after = decode_cursor(asked.cursor, _POSITION) if asked.cursor else None
    newest_first = asked.sort == "-date"
    parts = []
    for series in all_series(seen.c.id, asked.wants, with_withdrawn=not searching or bool(searching.until)):
        conditions = series.is_dated(asked.date) + (searching.is_changed(series.changed_at) if searching else [])
        conditions += [series.is_one_of(ids) for ids in search.alternatives(asked.ids)]
        if after:
            conditions += _beyond(series, after, newest_first=newest_first)
        rows = series.rows.where(*conditions).correlate(seen)
        if count and series.is_windows:
            rows = vitals.in_order(rows, newest_first=newest_first)
        elif count:
            within = rows.selected_columns["start", "owner", "code"]
            rows = rows.order_by(*(each.desc() if newest_first else each for each in within))
        parts.append(rows.limit(count))
    if not parts:
        return None
    each = union_all(*parts).lateral()
    order = [column.desc() if newest_first else column for column in each.c["start", "owner", "code"]]
    merged = select(each, seen.c.id.label("patient_id")).select_from(seen).join(each, true())
    return merged.order_by(*order).limit(count) if count else merged


def _beyond(series: Series, after: tuple[datetime, UUID, str], *, newest_first: bool) -> list[Condition]:
    key = tuple_(series.start, series.owner, series.key)
    last = tuple_(literal(after[0], series.start.type), literal(after[1], Uuid), literal(after[2]))
    rest = vitals.during(None, just_after(after[0])) if newest_first else vitals.during(after[0], None)
    return [rest if series.is_windows else true(), key < last if newest_first else key > last]
