"""A search's Bundle or a single resource, as much of it and as pretty as was asked for."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Self

from fastapi import Query, Request, Response
from sqlalchemy import ColumnElement, Select, func, select

from vitalward_services.api.access.calls import Call, Record
from vitalward_services.api.fhir import changes, search
from vitalward_services.api.fhir.answers import FhirJson, Resource, base_url
from vitalward_services.api.fhir.search import Condition, Search, Shown
from vitalward_services.api.http.paging import fetch_rows

AsShown = Annotated[Shown, Query()]
Rows = Select[*tuple[Any, ...]]

_SUBSETTED = {"system": "http://terminology.hl7.org/CodeSystem/v3-ObservationValue", "code": "SUBSETTED"}
# Of the elements that are served: those that R4 does not mark as summary, and those that it requires.
_NOT_IN_SUMMARY = {
    "Patient": {"contact"},
    "Device": {"deviceName", "type", "patient", "serialNumber"},
    "Observation": {"category", "method"},
    "Encounter": {"period"},
}
_REQUIRED = {
    "Observation": {"status", "code"},
    "Encounter": {"status", "class"},
    "DocumentReference": {"status", "content"},
    "DeviceUseStatement": {"status", "subject", "device"},
}


def changed(time: datetime | None) -> Resource:
    return {"meta": {"lastUpdated": time.isoformat()}} if time else {}


def _summed_up(resource: Resource, shown: Shown) -> Resource:
    kind = resource["resourceType"]
    if shown.summary not in ("true", "text"):
        return resource
    wanted = resource.keys() - _NOT_IN_SUMMARY.get(kind, set()) if shown.summary == "true" else _REQUIRED.get(kind, ())
    kept = {name: value for name, value in resource.items() if name in ("resourceType", "id", *wanted)}
    # A profile would no longer be met.
    meta = {name: value for name, value in resource.get("meta", {}).items() if name != "profile"}
    return kept | {"meta": meta | {"tag": [_SUBSETTED]}}


def answer(resource: Resource, shown: Shown) -> Response:
    whole = resource if resource["resourceType"] == "Bundle" else _summed_up(resource, shown)
    if not shown.pretty:
        return FhirJson(whole)
    return Response(json.dumps(whole, indent=2, ensure_ascii=False), media_type=FhirJson.media_type)


@dataclass(frozen=True)
class Searching:
    """All pages of a search by `_lastUpdated` end at one time, and the next search can begin there."""

    request: Request
    asked: Search
    until: datetime | None

    @classmethod
    async def begin(cls, call: Call, request: Request, asked: Search) -> Self:
        follows = search.alternatives(asked.last_updated)
        return cls(request, asked, (asked.until or await changes.complete_until(call.db)) if follows else None)

    def is_changed(self, changed_at: ColumnElement[Any]) -> list[Condition]:
        if not self.until:
            return []
        return [changed_at < self.until, *search.date_conditions(self.asked.last_updated, changed_at, changed_at)]

    def bundle(self, resources: Sequence[Resource], cursor: str | None, **more: object) -> Response:
        url, base = self.request.url, base_url(self.request)
        links = [{"relation": "self", "url": str(url)}]
        if cursor:
            until = {"_until": self.until.isoformat()} if self.until else {}
            links.append({"relation": "next", "url": str(url.include_query_params(_cursor=cursor, **until))})
        entries = [
            {
                "fullUrl": f"{base}/{found['resourceType']}/{found['id']}",
                "resource": _summed_up(found, self.asked),
                "search": {"mode": "match"},
            }
            for found in resources
        ]
        bundle = {"resourceType": "Bundle", **changed(self.until), "type": "searchset", **more, "link": links}
        return answer(bundle | {"entry": entries} if entries else bundle, self.asked)  # FHIR allows no empty list


async def search_rows(
    call: Call,
    request: Request,
    asked: Search,
    query: Rows,
    order: Iterable[ColumnElement[Any]],
    as_resource: Callable[[Record], Resource],
) -> Response:
    """For a query with a column `changed_at`."""
    searching = await Searching.begin(call, request, asked)
    query = query.where(*searching.is_changed(query.selected_columns.changed_at))
    if asked.summary == "count":
        return searching.bundle(
            [], None, total=await call.db.scalar(select(func.count()).select_from(query.subquery()))
        )
    rows, cursor = await fetch_rows(call.db, query, order, asked.paging)
    return searching.bundle([as_resource(row) for row in rows], cursor)
