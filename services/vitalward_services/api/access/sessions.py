"""Signing in to the web page. A session is an expiring token, kept in a cookie that scripts cannot read."""

from datetime import UTC, datetime, timedelta
from typing import Annotated
from uuid import UUID

import structlog
from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import delete, func, insert, select

from vitalward_services.api.access import calls
from vitalward_services.api.access.calls import SESSION_COOKIE, Call, Reader, Record, User, change, connection
from vitalward_services.api.http import problems
from vitalward_services.api.http.fields import Body
from vitalward_services.store import credentials
from vitalward_services.store.credentials import LONGEST_PASSWORD, SHORTEST_PASSWORD, digest
from vitalward_services.store.database import Db, lock
from vitalward_services.store.tables import sign_in_attempts, tokens, users

log = structlog.get_logger()
router = APIRouter(tags=["users"])

# The tight bound is for one login from one address, so that a stranger's few guesses cannot lock a nurse out.
ATTEMPT_WINDOW = timedelta(minutes=15)
FROM_ONE_PLACE, FOR_ONE_LOGIN, FROM_ONE_ADDRESS = 5, 50, 100

Login = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(credentials.checked_login)]
Password = Annotated[str, Field(min_length=SHORTEST_PASSWORD, max_length=LONGEST_PASSWORD)]
Guess = Annotated[str, Field(max_length=LONGEST_PASSWORD)]


class SignIn(Body):
    login: Login
    password: Guess


class PasswordChange(Body):
    current_password: Guess
    new_password: Password


class Session(BaseModel):
    user_id: UUID
    expires_at: datetime


@router.post("/sessions", status_code=201, responses=problems.documented(429))
async def sign_in(body: SignIn, request: Request, response: Response) -> Session:
    """Start a session, as a cookie. This call and every change made in a session need the header `X-Requested-With`."""
    calls.refuse_cross_site(request)
    user = await _user_with_password(request, body.login, body.password)
    if user is None:
        raise HTTPException(401, "the login or the password is wrong")
    async with connection(request) as db:
        call = Call(db, User.of(user), "")
        session = await start(call, request, response)
        await calls.commit_with_entry(call, request, "done")
    return session


@router.post("/sessions/from-token", status_code=201)
async def sign_in_with_token(call: Reader, request: Request, response: Response) -> Session:
    """Start a session for the token's user, as the demo's link does. It does not outlast the token."""
    token = await credentials.user_of_token(call.db, call.token)
    if token is None or token.is_session:
        raise HTTPException(403, "a session cannot start another: sign in again")
    return await start(call, request, response, parent=token)


@router.delete("/sessions/current", status_code=204)
async def sign_out(call: Reader, response: Response) -> None:
    """End this session. With a token and no session, nothing happens."""
    await call.db.execute(delete(tokens).where(tokens.c.digest == digest(call.token), tokens.c.is_session))
    response.delete_cookie(SESSION_COOKIE)


@router.put("/me/password", status_code=204, responses=problems.documented(429))
async def change_own_password(body: PasswordChange, call: Reader, request: Request) -> None:
    """Set a new password, and end the caller's other sessions."""
    login = await call.db.scalar(select(users.c.login).where(users.c.id == call.user.id))
    if login is None or await _user_with_password(request, login, body.current_password) is None:
        raise HTTPException(403, "the current password is wrong")
    await change(call.db, users, call.user.id, password_hash=await credentials.hash_password(body.new_password))
    await end_sessions(call.db, call.user.id, but=call.token)


async def end_sessions(db: Db, user_id: UUID, *, but: str = "") -> None:
    theirs = delete(tokens).where(tokens.c.user_id == user_id, tokens.c.is_session)
    await db.execute(theirs.where(tokens.c.digest != digest(but)))


async def start(call: Call, request: Request, response: Response, *, parent: Record | None = None) -> Session:
    await call.db.execute(delete(tokens).where(tokens.c.is_session, tokens.c.expires_at < func.now()))
    expires_at = datetime.now(UTC) + timedelta(hours=request.app.state.settings.session_hours)
    if parent and parent.expires_at:
        expires_at = min(expires_at, parent.expires_at)
    row, token = await credentials.issue_token(call.db, call.user.id, expires_at, is_session=True)
    if parent:
        await change(call.db, tokens, row.id, parent_id=parent.token_id)
    response.set_cookie(SESSION_COOKIE, token, secure=request.url.scheme == "https", httponly=True, samesite="strict")
    return Session(user_id=call.user.id, expires_at=expires_at)


async def _user_with_password(request: Request, login: str, password: str) -> Record | None:
    """The attempt is counted before it is checked, so that many at once cannot pass the limit."""
    attempts, address = sign_in_attempts.c, request.client.host if request.client else ""
    same_login, same_address = attempts.login_digest == digest(login), attempts.address == address
    async with connection(request) as db, db.begin():
        await lock(db, "sign-in")
        await db.execute(delete(sign_in_attempts).where(attempts.created_at < func.now() - ATTEMPT_WINDOW))
        counts = select(*(func.count().filter(same) for same in (same_login & same_address, same_login, same_address)))
        made = (await db.execute(counts.select_from(sign_in_attempts))).one()
        if any(n >= most for n, most in zip(made, (FROM_ONE_PLACE, FOR_ONE_LOGIN, FROM_ONE_ADDRESS), strict=True)):
            wait = {"Retry-After": str(ATTEMPT_WINDOW.seconds)}
            raise HTTPException(429, f"too many attempts: wait {ATTEMPT_WINDOW.seconds // 60} minutes", wait)
        await db.execute(insert(sign_in_attempts).values(login_digest=digest(login), address=address))
        found = await db.execute(select(users).where(users.c.login == login, users.c.disabled_at.is_(None)))
        user: Record | None = found.first()
    if not await credentials.password_matches(password, user.password_hash if user else None):
        log.warning("sign-in refused", address=address, user_id=user and user.id)
        return None
    async with connection(request) as db, db.begin():
        await db.execute(delete(sign_in_attempts).where(same_login, same_address))
    return user
