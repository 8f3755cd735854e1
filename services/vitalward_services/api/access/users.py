"""Users: the people and programs that call the API."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self
from uuid import UUID

from fastapi import APIRouter, Depends, HTTPException
from pydantic import Field, model_validator
from sqlalchemy import func, select, update

from vitalward_services.api.access.calls import Admin, Call, Clinician, Reader, Record, change, create, one, owning_team
from vitalward_services.api.access.sessions import Login, Password, end_sessions
from vitalward_services.api.http import problems
from vitalward_services.api.http.fields import Body, Email, FromRow, Name
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.store.credentials import Role, hash_password
from vitalward_services.store.database import lock
from vitalward_services.store.tables import tokens, users

router = APIRouter(tags=["users"])


class NewUser(Body):
    name: Name
    role: Role
    team_id: UUID | None = Field(None, description="Required, except for an admin.")
    login: Login | None = Field(None, description="With a password, it lets the user sign in to the web page.")
    password: Password | None = None
    email: Email | None = Field(None, description="Alerts are mailed to it, if the server can send mail.")

    @model_validator(mode="after")
    def _has_a_team(self) -> Self:
        if self.role is not Role.ADMIN and self.team_id is None:
            raise ValueError(f"a {self.role} user needs a team_id: make a team with POST /v1/teams")
        return self


class UserChange(Body):
    name: Name | None = None
    role: Role | None = None
    team_id: UUID | None = None
    login: Literal[""] | Login | None = Field(
        None, description="Empty, or null with nothing beside it, takes away the login, its password and its sessions."
    )
    password: Password | None = Field(None, description="Setting it ends the user's sessions.")
    email: Email | None = Field(None, description="Null takes it away.")
    disabled: Literal[False] | None = Field(None, description="Restores the user. Their earlier tokens stay useless.")


class OwnChange(Body):
    email: Email | None


class User(FromRow):
    id: UUID
    name: str
    role: Role
    team_id: UUID | None
    login: str | None
    disabled_at: datetime | None
    email: str | None
    on_call_until: datetime | None


async def _find_user(user_id: UUID, call: Admin) -> Record:
    return await one(call.db, select(users).where(users.c.id == user_id), "user")


FoundUser = Annotated[Record, Depends(_find_user)]


@router.get("/me")
async def read_own_user(call: Reader) -> User:
    """The user whom the token belongs to."""
    return User.model_validate(await one(call.db, select(users).where(users.c.id == call.user.id), "user"))


@router.patch("/me")
async def change_own_user(body: OwnChange, call: Clinician) -> User:
    """Set the address that the caller's alerts are mailed to. Null takes it away."""
    return User.model_validate(await change(call.db, users, call.user.id, email=body.email))


@router.post("/users", status_code=201, responses=problems.documented(409))
async def create_user(body: NewUser, call: Admin) -> User:
    """Add a user, who can call the API once given a token, and sign in once given a login and a password."""
    return User.model_validate(await create(call, users, **await _checked_columns(call, body, None)))


@router.patch("/users/{user_id}", responses=problems.documented(409))
async def change_user(user: FoundUser, body: UserChange, call: Admin) -> User:
    """Change the fields that are sent."""
    values = await _checked_columns(call, body, user.id)
    role, team_id = values.get("role", user.role), values.get("team_id", user.team_id)
    if role != Role.ADMIN and user.id == call.user.id:
        raise HTTPException(409, "you cannot take away your own admin role: ask another admin")
    if role != Role.ADMIN and team_id is None:
        raise problems.invalid(f"body.team_id: a {role} user needs a team")
    if body.login == "" or (body.login is None and body.model_fields_set == {"login"}):
        if user.id == call.user.id and user.login:
            raise HTTPException(409, "you cannot take away your own login: ask another admin")
        values |= {"login": None, "password_hash": None}
    if body.password or (user.login and values.get("login", user.login) is None):
        await end_sessions(call.db, user.id)
    if "email" in body.model_fields_set:
        values["email"] = body.email
    if body.disabled is False and user.disabled_at:
        values["disabled_at"] = None
        earlier = (tokens.c.user_id == user.id, tokens.c.revoked_at.is_(None))
        await call.db.execute(update(tokens).where(*earlier).values(revoked_at=func.now()))
    return User.model_validate(await change(call.db, users, user.id, **values | {"role": role}))


async def _checked_columns(call: Call, body: NewUser | UserChange, user_id: UUID | None) -> dict[str, Any]:
    values = body.model_dump(exclude_none=True, exclude={"password", "disabled"})
    await owning_team(call, body.team_id)
    if body.password:
        values["password_hash"] = await hash_password(body.password)
    if body.login:
        await lock(call.db, "logins")
        if await call.db.scalar(select(users.c.id).where(users.c.login == body.login)) not in (None, user_id):
            raise HTTPException(409, "another user has that login")
    return values


@router.get("/users")
async def list_users(call: Admin, paging: Paging) -> Page[User]:
    """All users, the disabled included."""
    return await fetch_page(call.db, select(users), users.c["created_at", "id"], paging, User)


@router.delete("/users/{user_id}", status_code=204, responses=problems.documented(409))
async def disable_user(user: FoundUser, call: Admin) -> None:
    """End all of a user's access. The user stays listed, because the audit log names them."""
    if user.id == call.user.id:
        raise HTTPException(409, "you cannot disable yourself: ask another admin")
    await change(call.db, users, user.id, disabled_at=func.coalesce(users.c.disabled_at, func.now()))
