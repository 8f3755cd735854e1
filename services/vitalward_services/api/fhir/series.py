"""Where the values that are served as Observations lie, and those that have been withdrawn."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    Double,
    Select,
    Text,
    Uuid,
    case,
    cast,
    exists,
    false,
    func,
    literal,
    null,
    or_,
    select,
    true,
    union_all,
)
from sqlalchemy.dialects.postgresql import JSONB

from vitalward_services.api.fhir import measures, search
from vitalward_services.api.fhir.measures import Measure
from vitalward_services.api.fhir.search import Condition
from vitalward_services.store import vitals
from vitalward_services.store.database import from_us
from vitalward_services.store.nights import FORMER
from vitalward_services.store.tables import filed, nights, readings
from vitalward_services.store.tables.columns import Time

# An Observation's id is its key: the patient, the code and a time; or the night or the reading, and the code.
ID = re.compile(r"(?P<owner>[0-9a-f]{32})\.(?P<code>[0-9-]{1,10})(\.(?P<time_us>0|[1-9][0-9]{0,16}))?")
_REVIEW = case(
    (nights.c.signed_at.is_not(None), "; reviewed and signed by a clinician"),
    (nights.c.revises.is_not(None), "; an unsigned revision of a signed night"),
    (func.jsonb_array_length(nights.c.scored_edits) > 0, "; edited by a clinician, not signed"),
    else_="; scored automatically, not reviewed",
)
_COLUMNS: dict[str, Any] = {"value": Double, "end": Time, "quality": Double, "source": Text, "details": JSONB}

Rows = Select[*tuple[Any, ...]]
Column = ColumnElement[Any]
IsWanted = Callable[[Measure], bool]


class Shape(StrEnum):
    VITAL = "vital"
    FILED = "filed"
    NIGHT = "night"
    READING = "reading"

    @property
    def has_time_in_id(self) -> bool:
        return self in (Shape.VITAL, Shape.FILED)


@dataclass(frozen=True)
class Series:
    """A row with no `value` is one that was withdrawn."""

    shape: Shape
    source: Rows
    key: Column
    owner: Column
    start: Column
    changed_at: Column
    columns: dict[str, Column]
    is_windows: bool = False  # of `store.vitals`, whose times are narrowed in their own way

    @property
    def rows(self) -> Rows:
        own = (self.columns.get(name, cast(null(), kind)).label(name) for name, kind in _COLUMNS.items())
        keys = {"start": self.start, "owner": self.owner, "code": self.key, "changed_at": self.changed_at}
        named = (column.label(name) for name, column in (keys | {"shape": literal(self.shape.value)}).items())
        return self.source.with_only_columns(*own, *named)

    def is_dated(self, dates: list[str]) -> list[Condition]:
        if not self.is_windows:
            return search.date_conditions(dates, self.start, self.columns.get("end", self.start))
        return [
            or_(*(vitals.during(*period) for text in options for period in search.DateFilter.parse(text).periods()))
            for options in search.alternatives(dates)
        ]

    def is_one_of(self, ids: list[str]) -> Condition:
        keys = [key for id_ in ids if (key := ID.fullmatch(id_)) and bool(key["time_us"]) is self.shape.has_time_in_id]
        return or_(
            false(), *((self.owner == UUID(k["owner"])) & (self.key == k["code"]) & self._is_at(k) for k in keys)
        )

    def _is_at(self, key: re.Match[str]) -> Condition:
        if not self.shape.has_time_in_id:
            return true()
        time = from_us(int(key["time_us"]))
        return vitals.during(time, just_after(time)) if self.is_windows else self.start == time


def just_after(time: datetime) -> ColumnElement[datetime]:
    return literal(time) + timedelta.resolution  # in SQL, whose calendar goes on beyond Python's


def all_series(patient_id: Column, is_wanted: IsWanted, *, with_withdrawn: bool) -> Iterator[Series]:
    for of_kind in (_of_vitals, _of_nights, _of_filed, _of_readings):
        yield from of_kind(patient_id, is_wanted, with_withdrawn)


def _of_vitals(patient_id: Column, is_wanted: IsWanted, with_withdrawn: bool) -> Iterator[Series]:
    for metric, measure in (each for each in measures.OF_VITALS.items() if is_wanted(each[1])):
        own, key = (windows := vitals.windows(patient_id, metric)).selected_columns, literal(measure.key)
        columns = {name: own[name] for name in ("value", "quality", "source")}
        yield Series(Shape.VITAL, windows, key, own.patient_id, own.time, vitals.CHANGED_AT, columns, is_windows=True)
        if with_withdrawn:
            present = vitals.windows(filed.c.patient_id, metric, filed.c.start, filed.c.start + timedelta.resolution)
            gone = select(filed).where(
                filed.c.patient_id == patient_id, filed.c.code == metric, ~present.offset(0).exists()
            )
            yield Series(Shape.VITAL, gone, key, filed.c.patient_id, filed.c.start, filed.c.changed_at, {})


def _of_nights(patient_id: Column, is_wanted: IsWanted, with_withdrawn: bool) -> Iterator[Series]:
    for path, measure in (each for each in measures.OF_NIGHTS.items() if is_wanted(each[1])):
        value, key = nights.c.summary[path].as_float(), literal(measure.key)
        low, high = (nights.c.summary[f"apnea_index_{end}"].as_string() for end in ("low", "high"))
        likely = "; likely " + low + " to " + high + " /h" if path == ("apnea_index_estimate",) else cast(null(), Text)
        rows = select(nights).where(nights.c.patient_id == patient_id, value.is_not(None))
        columns = {"value": value, "end": nights.c.end, "source": func.concat(likely, _REVIEW)}
        changed_at = func.greatest(nights.c.scored_at, nights.c.signed_at, type_=Time)
        yield Series(Shape.NIGHT, rows, key, nights.c.id, nights.c.start, changed_at, columns)
        if with_withdrawn:
            night_id = case((filed.c.code.startswith(FORMER), func.substr(filed.c.code, len(FORMER) + 1))).cast(Uuid)
            had_it = (
                filed.c.patient_id == patient_id,
                night_id.is_not(None),
                filed.c.details[path].as_string().is_not(None),
            )
            gone = select(filed).where(*had_it, ~exists().where(nights.c.id == night_id, value.is_not(None)))
            yield Series(Shape.NIGHT, gone, key, night_id, filed.c.start, filed.c.changed_at, {"end": filed.c.end})


def _of_filed(patient_id: Column, is_wanted: IsWanted, with_withdrawn: bool) -> Iterator[Series]:
    if keys := {code: measure.key for code, measure in measures.FILED.items() if is_wanted(measure)}:
        rows = select(filed).where(filed.c.patient_id == patient_id, filed.c.code.in_(keys))
        rows = rows if with_withdrawn else rows.where(filed.c.value.is_not(None))
        details = filed.c.details + func.jsonb_build_object(literal("revision", Text), filed.c.revision)
        columns = {"value": filed.c.value, "end": filed.c.end, "details": details}
        yield Series(
            Shape.FILED,
            rows,
            case(keys, value=filed.c.code),
            filed.c.patient_id,
            filed.c.start,
            filed.c.changed_at,
            columns,
        )


def _of_readings(patient_id: Column, is_wanted: IsWanted, with_withdrawn: bool) -> Iterator[Series]:
    wanted = [
        select(literal(measure.key).label("key")).where(readings.c[name].is_not(None)).correlate(readings)
        for name, measure in measures.OF_READINGS.items()
        if is_wanted(measure)
    ]
    if wanted:
        each, is_kept = union_all(*wanted).lateral(), readings.c.struck_at.is_(None)
        rows = select(readings).select_from(readings.join(each, true())).where(readings.c.patient_id == patient_id)
        columns = {
            "value": case((is_kept, cast(0, Double))),
            "details": func.to_jsonb(readings.table_valued(), type_=JSONB),
        }
        changed_at = func.coalesce(readings.c.struck_at, readings.c.created_at)
        rows = rows if with_withdrawn else rows.where(is_kept)
        yield Series(Shape.READING, rows, each.c.key, readings.c.id, readings.c.time, changed_at, columns)
