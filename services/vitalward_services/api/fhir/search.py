"""FHIR's search parameters. Values between commas are alternatives; a repeated parameter must hold each time."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self
from uuid import UUID

from pydantic import BaseModel, ConfigDict, Field, StringConstraints
from sqlalchemy import ColumnElement, and_, or_

from vitalward_services.api.http.fields import Time
from vitalward_services.api.http.paging import PageRequest
from vitalward_services.api.http.problems import invalid, not_found

LARGEST_PAGE = 1000

Period = tuple[datetime | None, datetime | None]  # the end is left out
Values = Annotated[list[Annotated[str, StringConstraints(max_length=400)]], Field(max_length=5)]
Condition = ColumnElement[bool]

_DATE = re.compile(
    r"(?P<prefix>eq|ne|gt|lt|ge|le|sa|eb)?(?P<year>\d{4})(-(?P<month>\d\d)(-(?P<day>\d\d)"
    r"(T(?P<minute>\d\d:\d\d)(:(?P<second>\d\d)(\.(?P<fraction>\d{1,9}))?)?(?P<zone>Z|[+-]\d\d:\d\d)?)?)?)?",
    re.ASCII,
)


class Shown(BaseModel):
    summary: Literal["true", "text", "data", "count", "false"] = Field("false", alias="_summary")
    pretty: bool = Field(False, alias="_pretty")


class Search(Shown):
    """An unknown parameter is refused: to ignore a filter could hand over the wrong patient's values."""

    model_config = ConfigDict(extra="forbid")

    ids: Values = Field([], alias="_id")
    last_updated: Values = Field([], alias="_lastUpdated", description="It also gives what has been withdrawn.")
    until: Time | None = Field(None, alias="_until", description="Part of the `next` link.")
    count: int = Field(100, alias="_count", ge=1, description=f"A page holds {LARGEST_PAGE} at most.")
    cursor: str | None = Field(None, alias="_cursor", max_length=1000, description="Part of the `next` link.")
    format: Literal["json", "application/json", "application/fhir+json", "application/fhir json"] = Field(
        "json", alias="_format"
    )

    @property
    def paging(self) -> PageRequest:
        return PageRequest(self.cursor, min(self.count, LARGEST_PAGE))


def alternatives(values: Iterable[str]) -> list[list[str]]:
    """Each repetition's values. One that is empty sets no condition, as FHIR asks."""
    split = ([re.sub(r"\\(.)", r"\1", part) for part in re.findall(r"(?:\\.|[^,\\])+", value)] for value in values)
    return [parts for parts in split if parts]


def matches(values: Iterable[str], fits: Callable[[str], bool]) -> bool:
    return all(any(map(fits, options)) for options in alternatives(values))


def has_coding(values: Iterable[str], system: str, codes: Iterable[str]) -> bool:
    spellings = {spelling for code in codes for spelling in (code, f"{system}|{code}", f"{system}|")}
    return matches(values, spellings.__contains__)


def _parse_id(text: str) -> UUID | None:
    with suppress(ValueError):
        return UUID(text)
    return None


def id_to_read(text: str, what: str) -> UUID:
    """FHIR's ids are any text, so one that is no UUID is unknown and not malformed."""
    if (id_ := _parse_id(text)) is None:
        raise not_found(what)
    return id_


def id_sets(values: Iterable[str], resource_type: str) -> list[set[UUID]]:
    """Each repetition's ids, given bare or as references. What is no id of ours matches nothing."""
    return [
        {id_ for option in options if (id_ := _parse_id(option.rpartition(f"{resource_type}/")[2]))}
        for options in alternatives(values)
    ]


def sole_id(sets: list[set[UUID]]) -> UUID | None:
    common = set.intersection(*sets) if sets else set()
    return common.pop() if len(common) == 1 else None


@dataclass(frozen=True)
class DateFilter:
    """A date stands for all of the time that its precision leaves open, from `low` up to but not including `high`."""

    prefix: str
    low: datetime
    high: datetime

    @classmethod
    def parse(cls, text: str) -> Self:
        if found := _DATE.fullmatch(text.replace(" ", "+")):  # an offset's plus that was not escaped
            with suppress(ValueError, OverflowError):
                day = f"{found['year']}-{found['month'] or '01'}-{found['day'] or '01'}"
                time = f"{found['minute'] or '00:00'}:{found['second'] or '00'}.{found['fraction'] or '0'}"
                low = datetime.fromisoformat(f"{day}T{time}{found['zone'] or 'Z'}")
                return cls(found["prefix"] or "eq", low.astimezone(UTC), _following(low, found).astimezone(UTC))
        raise invalid(
            "query.date or _lastUpdated: write it like ge2026-02-01 or lt2026-02-01T06:30:00Z,"
            " after eq, ne, gt, lt, ge, le, sa or eb"
        )

    def admits(self, start: ColumnElement[Any], end: ColumnElement[Any]) -> Condition:
        within = and_(start >= self.low, end < self.high)
        return {
            "eq": within,
            "ne": ~within,
            "gt": end >= self.high,
            "lt": start < self.low,
            "ge": end >= self.low,
            "le": start < self.high,
            "sa": start >= self.high,
            "eb": end < self.low,
        }[self.prefix]

    def periods(self) -> list[Period]:
        """The instants that it admits."""
        before, after = (None, self.low), (self.high, None)
        periods: dict[str, list[Period]] = {
            "eq": [(self.low, self.high)],
            "ne": [before, after],
            "gt": [after],
            "lt": [before],
            "ge": [(self.low, None)],
            "le": [(None, self.high)],
            "sa": [after],
            "eb": [before],
        }
        return periods[self.prefix]


def date_conditions(values: Iterable[str], start: ColumnElement[Any], end: ColumnElement[Any]) -> list[Condition]:
    return [or_(*(DateFilter.parse(text).admits(start, end) for text in options)) for options in alternatives(values)]


def _following(low: datetime, found: re.Match[str]) -> datetime:
    if found["fraction"]:
        return low + timedelta(microseconds=10 ** max(6 - len(found["fraction"]), 0))
    if found["minute"]:
        return low + timedelta(seconds=1 if found["second"] else 60)
    if found["day"]:
        return low + timedelta(days=1)
    return (low + timedelta(days=31)).replace(day=1) if found["month"] else low.replace(year=low.year + 1)
