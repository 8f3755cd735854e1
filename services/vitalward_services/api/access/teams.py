"""Teams, each of which has its own patients."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter
from pydantic import BeforeValidator, Field
from sqlalchemy import select

from vitalward_services.api.access.calls import Admin, Reader, create
from vitalward_services.api.http.fields import Body, FromRow, Name
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.store.tables import teams

router = APIRouter(tags=["users"])


class NewTeam(Body):
    name: Name


class Team(FromRow):
    id: UUID
    name: str
    has_default_limits: Annotated[bool, BeforeValidator(bool)] = Field(validation_alias="limits")


@router.post("/teams", status_code=201)
async def create_team(body: NewTeam, call: Admin) -> Team:
    """Add a team. Its clinicians and read-only users reach its patients and no others."""
    return Team.model_validate(await create(call, teams, name=body.name))


@router.get("/teams")
async def list_teams(call: Reader, paging: Paging) -> Page[Team]:
    """Every team for an admin, else the caller's own."""
    query = select(teams).where(call.user.sees(teams.c.id))
    return await fetch_page(call.db, query, teams.c["created_at", "id"], paging, Team)
