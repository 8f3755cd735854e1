"""Teams, each of which has its own patients."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, HTTPException
from pydantic import BeforeValidator, Field
from sqlalchemy import delete, exists, select, update

from vitalward_services.api.access.calls import Admin, Reader, VisibleTeam, change, create
from vitalward_services.api.http.fields import Body, FromRow, Name
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented
from vitalward_services.store.tables import gateways, patients, teams, users, webhooks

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


@router.patch("/teams/{team_id}")
async def rename_team(call: Admin, team: VisibleTeam, body: NewTeam) -> Team:
    """Give it another name. Signing in by OpenID Connect finds a team by its name."""
    return Team.model_validate(await change(call.db, teams, team.id, name=body.name))


@router.delete("/teams/{team_id}", status_code=204, responses=documented(409))
async def delete_team(call: Admin, team: VisibleTeam) -> None:
    """Remove a team that has no patients, users, gateways or webhooks."""
    await call.db.execute(select(teams.c.id).where(teams.c.id == team.id).with_for_update())
    await call.db.execute(
        update(gateways).where(gateways.c.team_id == team.id, gateways.c.revoked_at.is_not(None)).values(team_id=None)
    )
    for table in (patients, users, gateways, webhooks):
        if await call.db.scalar(select(exists().where(table.c.team_id == team.id))):
            raise HTTPException(409, f"the team still has {table.name}: give them another team first")
    await call.db.execute(delete(teams).where(teams.c.id == team.id))
