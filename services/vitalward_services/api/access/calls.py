"""Who is calling, what they may reach, and the audit entry that every call leaves."""

import re
import time
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Any
from uuid import UUID

from fastapi import Depends, HTTPException, Path, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy import ColumnElement, Row, Select, Table, insert, select, true, update

from vitalward_services.api.http.problems import invalid, not_found
from vitalward_services.settings import Settings
from vitalward_services.store.credentials import Role, user_of_token
from vitalward_services.store.database import Db
from vitalward_services.store.tables import audit_log, patients, teams

SESSION_COOKIE = "vitalward_session"
VIEWS = "^(list|read|search|stream)_"  # the actions that only look, which an open page repeats every few seconds
VIEW_NOTED_EVERY_S = 900

Record = Row[*tuple[Any, ...]]


@dataclass(frozen=True)
class User:
    id: UUID
    role: Role
    team_id: UUID | None

    @classmethod
    def of(cls, row: Record) -> "User":
        return cls(row.id, Role(row.role), row.team_id)

    def sees(self, team_id: ColumnElement[Any]) -> ColumnElement[bool]:
        """Admins reach everything; everyone else has a team, and reaches only that team's."""
        return true() if self.role is Role.ADMIN else team_id == self.team_id


@dataclass
class Call:
    """One authenticated request. Routes fill in what its audit entry is about."""

    db: Db
    user: User
    token: str = field(repr=False)
    patient_id: UUID | None = None
    also_about: list[UUID] = field(default_factory=list)  # further patients
    created_id: UUID | None = None
    changes: dict[str, dict[str, Any]] = field(default_factory=dict)  # the `old` and `new` value of each


Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def refuse_cross_site(request: Request) -> None:
    """No form can set this header, and no script on another site either, as the API allows no other origin."""
    foreign = request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none")
    if foreign or "x-requested-with" not in request.headers:
        raise HTTPException(403, "with a session, a change must come from this site with the header X-Requested-With")


def _token(request: Request, bearer: HTTPAuthorizationCredentials | None) -> str | None:
    if bearer:
        return bearer.credentials
    token = request.cookies.get(SESSION_COOKIE)
    if token and request.method not in ("GET", "HEAD"):
        refuse_cross_site(request)
    return token


@asynccontextmanager
async def callers_turn(request: Request) -> AsyncIterator[None]:
    """Waits until it is this request's turn among its caller's."""
    turns, request.state.turns = request.state.turns, nullcontext()  # one inside another must not wait for itself
    try:
        async with turns:
            yield
    finally:
        request.state.turns = turns


@asynccontextmanager
async def connection(request: Request) -> AsyncIterator[Db]:
    """From the pool, in the caller's turn. Routes reach the pool only through this."""
    async with callers_turn(request), request.app.state.engine.connect() as db:
        yield db


async def _call(request: Request, bearer: Bearer) -> AsyncIterator[Call]:
    """The work and its audit entry commit together, and before the answer leaves."""
    challenge = {"WWW-Authenticate": "Bearer"}
    token = _token(request, bearer)
    if not token:
        raise HTTPException(401, "sign in, or send a token in the header Authorization: Bearer <token>", challenge)
    async with connection(request) as db:
        user = await user_of_token(db, token)
        if user is None:
            raise HTTPException(401, "the token or session is unknown, expired or revoked", challenge)
        # A browser's tabs share one cookie, so each says whose name it shows.
        if request.headers.get("x-acting-as", str(user.id)) != str(user.id):
            raise HTTPException(401, "someone else has signed in since, so nothing was done", challenge)
        call = Call(db, User.of(user), token)
        try:
            yield call
        except (HTTPException, RequestValidationError) as error:
            await db.rollback()
            denied = isinstance(error, HTTPException) and error.status_code in (403, 404)
            await commit_with_entry(call, request, "denied" if denied else "invalid")
            raise
        noted, view = _views_noted(int(time.time() // VIEW_NOTED_EVERY_S)), _view_by_a_page(call, request)
        await (db.commit() if view in noted else commit_with_entry(call, request, "done"))
        if view:
            noted.add(view)


@lru_cache(maxsize=1)
def _views_noted(_period: int) -> set[Hashable]:
    """Each process has its own, so a second replica or a restart only adds an entry."""
    return set()


def _view_by_a_page(call: Call, request: Request) -> Hashable | None:
    """Who looks at what, whatever the period shown. None for any other call, which always gets its entry."""
    if request.method == "GET" and "x-acting-as" in request.headers and re.match(VIEWS, request.scope["route"].name):
        return call.user.id, request.url.path, call.patient_id, *call.also_about
    return None


async def commit_with_entry(call: Call, request: Request, outcome: str) -> None:
    target = request.scope["raw_path"] + (b"?" + query if (query := request.scope["query_string"]) else b"")
    entry = insert(audit_log).values(
        user_id=call.user.id,
        action=request.scope["route"].name,
        request=f"{request.method} {target[:1000].decode(errors='replace')}",
        outcome=outcome,
        patient_id=call.patient_id,
        also_about=[id_ for id_ in call.also_about if id_ != call.patient_id] or None,
        created_id=call.created_id,
        changes=call.changes or None,
    )
    await call.db.execute(entry)
    await call.db.commit()


Reader = Annotated[Call, Depends(_call, scope="function")]


async def _clinician(call: Reader) -> Call:
    if call.user.role is Role.READ_ONLY:
        raise HTTPException(403, "a read-only user cannot change anything")
    return call


async def _admin(call: Reader) -> Call:
    if call.user.role is not Role.ADMIN:
        raise HTTPException(403, "only an admin may do this")
    return call


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


Clinician = Annotated[Call, Depends(_clinician)]
Admin = Annotated[Call, Depends(_admin)]
Configuration = Annotated[Settings, Depends(_settings)]


async def one(db: Db, query: Any, what: str) -> Record:
    """The row that a query or a change returns, or a 404."""
    row: Record | None = (await db.execute(query)).first()
    if row is None:
        raise not_found(what)
    return row


async def create(call: Call, table: Any, **values: Any) -> Record:
    row = await one(call.db, insert(table).values(values).returning(table), table.name)
    call.created_id = row.id
    return row


async def change(db: Db, table: Table, id_: UUID, /, **values: Any) -> Record:
    query = update(table).where(table.c.id == id_).values(values)
    return await one(db, query.returning(table), table.name.removesuffix("s"))


def visible_patients(user: User) -> Select[*tuple[Any, ...]]:
    return select(patients.c.id).where(user.sees(patients.c.team_id))


async def find_patient(patient_id: UUID, call: Reader) -> Record:
    call.patient_id = patient_id
    query = select(patients).where(patients.c.id == patient_id, call.user.sees(patients.c.team_id))
    return await one(call.db, query, "patient")


VisiblePatient = Annotated[Record, Depends(find_patient)]


async def find_team(team_id: UUID, call: Reader) -> Record:
    return await one(call.db, select(teams).where(teams.c.id == team_id, call.user.sees(teams.c.id)), "team")


VisibleTeam = Annotated[Record, Depends(find_team)]


def of_a_visible_patient(what: str, query: Select[*tuple[Any, ...]]) -> Any:
    """A dependency that gives the row which `{what}_id` in the path names, and notes its patient for the audit log."""

    async def find(id_: Annotated[UUID, Path(alias=f"{what}_id")], call: Reader) -> Record:
        own = query.selected_columns
        row = await one(call.db, query.where(own.id == id_, own.patient_id.in_(visible_patients(call.user))), what)
        call.patient_id = row.patient_id
        return row

    return Depends(find)


async def owning_team(call: Call, asked: UUID | None) -> UUID | None:
    """The team that something new belongs to: any that an admin names, else the caller's own."""
    if call.user.role is not Role.ADMIN:
        if asked not in (None, call.user.team_id):
            raise HTTPException(403, "only an admin may name another team")
        return call.user.team_id
    if asked and not await call.db.scalar(select(teams.c.id).where(teams.c.id == asked)):
        raise invalid("body.team_id: there is no such team")
    return asked
