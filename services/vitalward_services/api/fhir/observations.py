"""Vitals and the nights' figures as Observations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal
from uuid import UUID

from fastapi import APIRouter, Query, Request
from pydantic import Field, TypeAdapter
from sqlalchemy import (
    ColumnElement,
    Double,
    Select,
    Text,
    Uuid,
    case,
    cast,
    false,
    func,
    literal,
    null,
    or_,
    select,
    true,
    tuple_,
    union_all,
)
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.api.access.calls import Call, Reader, Record, visible_patients
from vitalward_services.api.fhir import measures, search
from vitalward_services.api.fhir.answers import FhirJson, Resource, documented, searchset
from vitalward_services.api.fhir.measures import CATEGORIES, PROFILES, UCUM, VITAL_SIGNS, Measure
from vitalward_services.api.fhir.search import Condition, Search, Values
from vitalward_services.api.http.fields import Time
from vitalward_services.api.http.paging import decode_cursor, encode_cursor
from vitalward_services.api.http.problems import not_found
from vitalward_services.store import vitals
from vitalward_services.store.database import from_us, to_us
from vitalward_services.store.tables import filed, nights, patients

router = APIRouter()

PAGE_ACROSS_PATIENTS = 100  # each patient's series gives a page's worth before they are merged

# A vital has no id of its own, so an Observation's is its key: the patient or the night, the code, and a vital's time.
_ID = re.compile(r"(?P<owner>[0-9a-f]{32})\.(?P<code>[0-9-]{1,10})(\.(?P<time_us>0|[1-9][0-9]{0,16}))?")
_POSITION = TypeAdapter(tuple[Time, UUID, Annotated[str, Field(pattern=r"^[0-9-]+$")]])
_REVIEW = case(
    (nights.c.signed_at.is_not(None), "; reviewed and signed by a clinician"),
    (nights.c.revises.is_not(None), "; an unsigned revision of a signed night"),
    (func.jsonb_array_length(nights.c.scored_edits) > 0, "; edited by a clinician, not signed"),
    else_="; scored automatically, not reviewed",
)


class ObservationSearch(Search):
    patient: Values = Field([])
    subject: Values = Field([])
    code: Values = Field([])
    category: Values = Field([])
    date: Values = Field([], examples=[["ge2026-02-01"]])
    sort: Literal["date", "-date"] = Field("date", alias="_sort")


@dataclass(frozen=True)
class _Series:
    """Where the values of one measure are, or of all the filed ones."""

    key: ColumnElement[str]
    rows: Select[*tuple[Any, ...]]
    owner: ColumnElement[Any]
    start: ColumnElement[Any]
    end: ColumnElement[Any]
    is_night: bool = False

    @property
    def is_vital(self) -> bool:
        return self.start is self.end

    def is_dated(self, dates: list[str]) -> list[Condition]:
        if not self.is_vital:
            return search.date_conditions(dates, self.start, self.end)
        return [
            or_(*(vitals.during(*period) for text in options for period in search.DateFilter.parse(text).periods()))
            for options in search.alternatives(dates)
        ]

    def is_one_of(self, ids: list[str]) -> Condition:
        keys = [key for id_ in ids if (key := _ID.fullmatch(id_)) and bool(key["time_us"]) is not self.is_night]
        return or_(
            false(), *((self.owner == UUID(k["owner"])) & (self.key == k["code"]) & self._is_at(k) for k in keys)
        )

    def _is_at(self, key: re.Match[str]) -> Condition:
        if self.is_night:
            return true()
        time = from_us(int(key["time_us"]))
        return vitals.during(time, _just_after(time)) if self.is_vital else self.start == time


def _all_series(patient_id: ColumnElement[Any], asked: ObservationSearch) -> Iterator[_Series]:
    """Each has the columns `value`, `end`, `quality`, `source` and `details`."""

    def is_wanted(measure: Measure) -> bool:
        has_code = search.has_coding(asked.code, measure.system, [measure.code])
        return has_code and search.has_coding(asked.category, CATEGORIES, measure.categories)

    rows: Select[*tuple[Any, ...]]
    no_quality, no_details = cast(null(), Double).label("quality"), cast(null(), JSONB).label("details")
    for metric, measure in (each for each in measures.OF_VITALS.items() if is_wanted(each[1])):
        windows = vitals.windows(patient_id, metric)
        own, no_end = windows.selected_columns, cast(null(), nights.c.end.type).label("end")
        rows = windows.with_only_columns(own.value, no_end, own.quality, own.source, no_details)
        yield _Series(literal(measure.key), rows, own.patient_id, own.time, own.time)
    for path, measure in (each for each in measures.OF_NIGHTS.items() if is_wanted(each[1])):
        value = nights.c.summary[path].as_float()
        low, high = (nights.c.summary[f"apnea_index_{end}"].as_string() for end in ("low", "high"))
        likely = "; likely " + low + " to " + high + " /h" if path == ("apnea_index_estimate",) else cast(null(), Text)
        rows = select(value.label("value"), nights.c.end, no_quality, func.concat(likely, _REVIEW).label("source"))
        rows = rows.add_columns(no_details).where(nights.c.patient_id == patient_id, value.is_not(None))
        yield _Series(literal(measure.key), rows, nights.c.id, nights.c.start, nights.c.end, is_night=True)
    if keys := {measure.code: measure.key for measure in measures.FILED if is_wanted(measure)}:
        rows = select(*filed.c["value", "end"], no_quality, literal("").label("source"), filed.c.details)
        rows = rows.where(filed.c.patient_id == patient_id, filed.c.code.in_(keys), filed.c.value.is_not(None))
        yield _Series(case(keys, value=filed.c.code), rows, *filed.c["patient_id", "start", "end"])


@router.get("/Observation", responses=documented("Bundle"))
async def search_fhir_observations(
    asked: Annotated[ObservationSearch, Query()], call: Reader, request: Request
) -> FhirJson:
    """Heart rate, respiratory rate, SpO2 and SDNN, each night's figures, and the episodes and counts of rhythms."""
    subjects = search.id_sets([*asked.patient, *asked.subject], "Patient")
    call.patient_id = search.sole_id(subjects)
    count = asked.paging.limit if subjects else min(asked.count, PAGE_ACROSS_PATIENTS)
    rows = await _find(call, asked, subjects, count + 1)
    last = rows[count - 1] if len(rows) > count else None
    cursor = encode_cursor([last.start, last.owner, last.code]) if last else None
    return searchset(request, [_as_observation(row) for row in rows[:count]], cursor)


@router.get("/Observation/{observation_id}", responses=documented("Observation"))
async def read_fhir_observation(observation_id: str, call: Reader) -> FhirJson:
    """One Observation, by the id that a search gave."""
    rows = []
    if _ID.fullmatch(observation_id):
        rows = await _find(call, ObservationSearch.model_validate({"_id": [observation_id]}), [], 1)
    if not rows:
        raise not_found("observation")
    call.patient_id = rows[0].patient_id
    return FhirJson(_as_observation(rows[0]))


async def _find(call: Call, asked: ObservationSearch, subjects: list[set[UUID]], count: int) -> list[Record]:
    """The first rows of each patient's series, read from its index, and then merged."""
    seen = visible_patients(call.user).where(*(patients.c.id.in_(ids) for ids in subjects)).subquery()
    after = decode_cursor(asked.cursor, _POSITION) if asked.cursor else None
    newest_first = asked.sort == "-date"
    parts = []
    for series in _all_series(seen.c.id, asked):
        conditions = series.is_dated(asked.date)
        conditions += [series.is_one_of(ids) for ids in search.alternatives(asked.ids)]
        if after:
            conditions += _beyond(series, after, newest_first=newest_first)
        key = (series.start.label("start"), series.owner.label("owner"), series.key.label("code"))
        rows = series.rows.add_columns(*key).where(*conditions).correlate(seen)
        within = [series.start] if series.is_vital else [series.start, series.key]
        if series.is_vital:
            rows = vitals.in_order(rows, newest_first=newest_first)
        parts.append(rows.order_by(*(each.desc() if newest_first else each for each in within)).limit(count))
    if not parts:
        return []
    each = union_all(*parts).lateral()
    order = [column.desc() if newest_first else column for column in each.c["start", "owner", "code"]]
    merged = select(each, seen.c.id.label("patient_id")).select_from(seen).join(each, true())
    return list(await call.db.execute(merged.order_by(*order).limit(count)))


def _beyond(series: _Series, after: tuple[datetime, UUID, str], *, newest_first: bool) -> list[Condition]:
    key = tuple_(series.start, series.owner, series.key)
    last = tuple_(literal(after[0], series.start.type), literal(after[1], Uuid), literal(after[2]))
    rest = vitals.during(None, _just_after(after[0])) if newest_first else vitals.during(after[0], None)
    return [rest if series.is_vital else true(), key < last if newest_first else key > last]


def _just_after(time: datetime) -> ColumnElement[datetime]:
    return literal(time) + timedelta.resolution  # in SQL, whose calendar goes on beyond Python's


def _method(details: dict[str, Any]) -> str:
    parts = [
        "Confirmed by a clinician" if details.get("confirmed") else "Found automatically",
        "source" in details and f"from {details['source']}",
        "readable_s" in details and f"in {details['readable_s'] / 60:.0f} readable minutes",
        details.get("needs_ecg") and "from a pulse or intervals alone, so an ECG must confirm it",
    ]
    return "; ".join(part for part in parts if part)


def _as_observation(row: Record) -> Resource:
    measure = measures.BY_KEY[row.code]
    observation: Resource = {
        "resourceType": "Observation",
        "id": f"{row.owner.hex}.{row.code}",
        "status": "final",
        "code": {"coding": [{"system": measure.system, "code": measure.code}], "text": measure.text},
        "subject": {"reference": f"Patient/{row.patient_id}"},
        "valueQuantity": {"value": row.value, "unit": measure.unit, "system": UCUM, "code": measure.unit},
    }
    if measure.profile:
        observation["meta"] = {"profile": [f"{PROFILES}/{measure.profile}", f"{PROFILES}/vitalsigns"]}
        observation["category"] = [{"coding": [{"system": CATEGORIES, "code": VITAL_SIGNS}]}]
    if row.end:
        period = {"start": row.start.isoformat(), "end": row.end.isoformat()}
        if row.details is not None:
            timed = {"id": f"{observation['id']}.{to_us(row.start)}", "effectivePeriod": period}
            return observation | timed | {"method": {"text": _method(row.details)}}
        method = f"Estimated from home sensors, without polysomnography{row.source}"
        return observation | {"effectivePeriod": period, "method": {"text": method}}
    return observation | {
        "id": f"{observation['id']}.{to_us(row.start)}",
        "effectiveDateTime": row.start.isoformat(),
        "method": {"text": f"From {row.source}, with quality {row.quality:.2f} of 1"},
    }
