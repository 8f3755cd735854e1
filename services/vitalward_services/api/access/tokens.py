"""A user's tokens for the API."""

from datetime import datetime
from uuid import UUID

from fastapi import APIRouter
from pydantic import Field
from sqlalchemy import delete, func, select

from vitalward_services.api.access.calls import Admin, change
from vitalward_services.api.access.users import FoundUser
from vitalward_services.api.http.fields import Body, FromRow, Time
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.store.credentials import issue_token
from vitalward_services.store.tables import tokens

router = APIRouter(tags=["users"])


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


@router.post("/users/{user_id}/tokens", status_code=201)
async def create_token(user: FoundUser, call: Admin, body: NewToken | None = None) -> IssuedToken:
    """Issue a token. Only its hash is kept."""
    row, token = await issue_token(call.db, user.id, body.expires_at if body else None)
    call.created_id = row.id
    return IssuedToken(**row._asdict(), token=token)


@router.get("/users/{user_id}/tokens")
async def list_tokens(user: FoundUser, call: Admin, paging: Paging) -> Page[Token]:
    """A user's tokens, without their secrets."""
    query = select(tokens).where(tokens.c.user_id == user.id, ~tokens.c.is_session)
    return await fetch_page(call.db, query, tokens.c["created_at", "id"], paging, Token)


@router.delete("/tokens/{token_id}", status_code=204)
async def revoke_token(token_id: UUID, call: Admin) -> None:
    """Make a token useless at once, and the sessions that were started with it."""
    await change(call.db, tokens, token_id, revoked_at=func.coalesce(tokens.c.revoked_at, func.now()))
    await call.db.execute(delete(tokens).where(tokens.c.parent_id == token_id))
