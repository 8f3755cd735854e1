"""Reading the audit log, which `access` writes."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import BeforeValidator, Field, JsonValue
from sqlalchemy import CompoundSelect, func, select, union_all

from vitalward_services.api.access.calls import VIEWS, Admin
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.store.database import Db, among
from vitalward_services.store.tables import audit_log, devices, gateways, patients, teams, users

router = APIRouter(tags=["audit"])

_ID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


class Change(FromRow):
    old: JsonValue
    new: JsonValue


class AuditEntry(FromRow):
    time: datetime = Field(validation_alias="created_at")
    user_id: UUID
    action: str = Field(description="The operation's id on this page.")
    request: str = Field(description="Method, path and query. Bodies are not kept.")
    outcome: Literal["done", "denied", "invalid", "begun"] = Field(description="An erasure has `begun`, then `done`.")
    patient_id: UUID | None
    also_about: Annotated[list[UUID], BeforeValidator(lambda ids: ids or [])] = Field(
        description="Further patients, such as the one whom a device was taken from."
    )
    created_id: UUID | None
    names: dict[UUID, str] = Field({}, description="What the entry's ids are called now. One that is erased has none.")
    changes: dict[str, Change] | None = Field(description="Each limit that changed. Null once its patient is erased.")


@router.get("/audit")
async def list_audit_entries(
    call: Admin,
    paging: Paging,
    patient_id: UUID | None = None,
    user_id: UUID | None = None,
    include_views: Annotated[bool, Query(description="False leaves changes, exports and refusals.")] = True,
) -> Page[AuditEntry]:
    """Every read and change made with a valid token, newest first. A page's repeated view is noted once in 15 min."""
    query = select(audit_log)
    if patient_id:
        query = query.where(audit_log.c.id.in_(_about(patient_id)))
    if user_id:
        query = query.where(audit_log.c.user_id == user_id)
    if not include_views:
        query = query.where(~(audit_log.c.action.regexp_match(VIEWS) & (audit_log.c.outcome == "done")))
    page = await fetch_page(call.db, query, [audit_log.c.id], paging, AuditEntry, newest_first=True)
    named = [
        {*map(UUID, _ID.findall(entry.request)), entry.user_id, entry.patient_id, entry.created_id, *entry.also_about}
        for entry in page.items
    ]
    names = await _names(call.db, [id_ for id_ in set().union(*named) if id_])
    for entry, ids in zip(page.items, named, strict=True):
        entry.names = {id_: names[id_] for id_ in ids if id_ in names}
    return page


def _about(patient_id: UUID) -> CompoundSelect[Any]:
    own = audit_log.alias().c
    also = select(own.id).where(own.also_about.is_not(None), own.also_about.contains([patient_id]))
    return select(own.id).where(own.patient_id == patient_id).union_all(also)


async def _names(db: Db, ids: list[UUID]) -> dict[UUID, str]:
    names = [table.c.name for table in (patients, users, teams, gateways)]
    columns = [*names, func.concat_ws(" ", devices.c.profile, devices.c.serial_number)]
    tables = (patients, users, teams, gateways, devices)
    queries = (select(t.c.id, name).where(among(t.c.id, ids)) for t, name in zip(tables, columns, strict=True))
    return dict((await db.execute(union_all(*queries))).tuples().all())
