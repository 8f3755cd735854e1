"""Teams, users and their tokens."""

from datetime import datetime
from typing import Annotated, Self
from uuid import UUID

from fastapi import APIRouter, Depends, HTTPException
from pydantic import Field, model_validator
from sqlalchemy import func, select, update

from vitalward_services.api import problems
from vitalward_services.api.access import Admin, Reader, Record, create, one, owning_team
from vitalward_services.api.fields import Body, FromRow, Name, Time
from vitalward_services.api.paging import Page, Paging, fetch_page
from vitalward_services.store.credentials import Role, issue_token
from vitalward_services.store.tables import teams, tokens, users

router = APIRouter(tags=["users"])


class NewTeam(Body):
    name: Name


class Team(FromRow):
    id: UUID
    name: str


class NewUser(Body):
    name: Name
    role: Role
    team_id: UUID | None = Field(None, description="Required, except for an admin.")

    @model_validator(mode="after")
    def _has_a_team(self) -> Self:
        if self.role is not Role.ADMIN and self.team_id is None:
            raise ValueError(f"a {self.role} user needs a team_id: make a team with POST /v1/teams")
        return self


class User(FromRow):
    id: UUID
    name: str
    role: Role
    team_id: UUID | None
    disabled_at: datetime | None


class NewToken(Body):
    expires_at: Time | None = None


class Token(FromRow):
    id: UUID
    user_id: UUID
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


class IssuedToken(Token):
    token: str = Field(description="Shown this once.")


async def _find_user(user_id: UUID, call: Admin) -> Record:
    return await one(call.db, select(users).where(users.c.id == user_id), "user")


FoundUser = Annotated[Record, Depends(_find_user)]


@router.post("/teams", status_code=201)
async def create_team(body: NewTeam, call: Admin) -> Team:
    """Add a team. Its clinicians and read-only users reach its patients and no others."""
    return Team.model_validate(await create(call, teams, name=body.name))


@router.get("/teams")
async def list_teams(call: Reader, paging: Paging) -> Page[Team]:
    """Every team for an admin, else the caller's own."""
    query = select(teams).where(call.user.sees(teams.c.id))
    return await fetch_page(call.db, query, teams.c["created_at", "id"], paging, Team)


@router.get("/me")
async def read_own_user(call: Reader) -> User:
    """The user whom the token belongs to."""
    return User.model_validate(await one(call.db, select(users).where(users.c.id == call.user.id), "user"))


@router.post("/users", status_code=201)
async def create_user(body: NewUser, call: Admin) -> User:
    """Add a user, who can call the API once given a token."""
    team_id = await owning_team(call, body.team_id)
    return User.model_validate(await create(call, users, name=body.name, role=body.role, team_id=team_id))


@router.get("/users")
async def list_users(call: Admin, paging: Paging) -> Page[User]:
    """All users, the disabled included."""
    return await fetch_page(call.db, select(users), users.c["created_at", "id"], paging, User)


@router.delete("/users/{user_id}", status_code=204, responses=problems.documented(409))
async def disable_user(user: FoundUser, call: Admin) -> None:
    """End all of a user's access. The user stays listed, because the audit log names them."""
    if user.id == call.user.id:
        raise HTTPException(409, "you cannot disable yourself: ask another admin")
    disabled_at = func.coalesce(users.c.disabled_at, func.now())
    await call.db.execute(update(users).where(users.c.id == user.id).values(disabled_at=disabled_at))


@router.post("/users/{user_id}/tokens", status_code=201)
async def create_token(user: FoundUser, call: Admin, body: NewToken | None = None) -> IssuedToken:
    """Issue a token. Only its hash is kept."""
    row, token = await issue_token(call.db, user.id, body.expires_at if body else None)
    call.created_id = row.id
    return IssuedToken(**row._asdict(), token=token)


@router.get("/users/{user_id}/tokens")
async def list_tokens(user: FoundUser, call: Admin, paging: Paging) -> Page[Token]:
    """A user's tokens, without their secrets."""
    query = select(tokens).where(tokens.c.user_id == user.id)
    return await fetch_page(call.db, query, tokens.c["created_at", "id"], paging, Token)


@router.delete("/tokens/{token_id}", status_code=204)
async def revoke_token(token_id: UUID, call: Admin) -> None:
    """Make a token useless at once."""
    revoked_at = func.coalesce(tokens.c.revoked_at, func.now())
    revocation = update(tokens).where(tokens.c.id == token_id).values(revoked_at=revoked_at)
    await one(call.db, revocation.returning(tokens.c.id), "token")
