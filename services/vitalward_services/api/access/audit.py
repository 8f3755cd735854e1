"""Reading the audit log, which `access` writes."""

from datetime import datetime
from typing import Annotated, Literal
from uuid import UUID

from fastapi import APIRouter, Query
from pydantic import Field, JsonValue
from sqlalchemy import select

from vitalward_services.api.access.calls import Admin
from vitalward_services.api.http.fields import FromRow
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.store.tables import audit_log

router = APIRouter(tags=["audit"])

_VIEWS = "^(list|read|search|stream)_"  # an open page makes one of these every few seconds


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
    created_id: UUID | None
    changes: dict[str, Change] | None = Field(description="Each limit that changed. Null once its patient is erased.")


@router.get("/audit")
async def list_audit_entries(
    call: Admin,
    paging: Paging,
    patient_id: UUID | None = None,
    user_id: UUID | None = None,
    include_views: Annotated[bool, Query(description="False leaves changes, exports and refusals.")] = True,
) -> Page[AuditEntry]:
    """Every read and change made with a valid token, newest first."""
    query = select(audit_log)
    if patient_id:
        query = query.where(audit_log.c.patient_id == patient_id)
    if user_id:
        query = query.where(audit_log.c.user_id == user_id)
    if not include_views:
        query = query.where(~(audit_log.c.action.regexp_match(_VIEWS) & (audit_log.c.outcome == "done")))
    return await fetch_page(call.db, query, [audit_log.c.id], paging, AuditEntry, newest_first=True)
