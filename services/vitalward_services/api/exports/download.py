"""Files that are written while they are sent.

This process also delivers alerts. So a file is written on a thread, piece by piece as the client takes it, and borrows
a connection for one query at a time.
"""

import asyncio
import re
import unicodedata
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import quote

import structlog
from fastapi import HTTPException, Request
from fastapi.responses import StreamingResponse
from sqlalchemy import ColumnElement, Select, literal, tuple_
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.ext.asyncio import AsyncEngine
from starlette.types import Message, Send

from vitalward_services.api.access.calls import Call, Record, User, one, visible_patients
from vitalward_services.store.credentials import user_of_token
from vitalward_services.store.database import UNAVAILABLE
from vitalward_services.store.tables import patients

log = structlog.get_logger()

Query = Select[*tuple[Any, ...]]

AT_ONCE = 3
STALLED_AFTER_S = 60.0  # a client that takes nothing for this long gives up its place
QUERY_S = 30.0
NAME_CHARACTERS = 40

_WRITING = ThreadPoolExecutor(AT_ONCE, "export")
_PLACES = asyncio.Semaphore(AT_ONCE)


class Source:
    """The database, as the thread that writes one patient's file reads it."""

    def __init__(self, request: Request, call: Call, patient: Record) -> None:
        if _PLACES.locked():
            raise HTTPException(429, f"{AT_ONCE} exports are running: try again shortly", {"Retry-After": "10"})
        self.patient = patient
        self._token = call.token
        self._engine: AsyncEngine = request.app.state.engine
        self._loop = asyncio.get_running_loop()

    def fetch(self, query: Query) -> list[Record]:
        return asyncio.run_coroutine_threadsafe(self._fetch(query), self._loop).result(QUERY_S)

    def walk(self, query: Query, keys: Sequence[ColumnElement[Any]], batch_rows: int) -> Iterator[Record]:
        """Every row in the order of `keys`, which must be unique and among the columns."""
        rest = query
        while True:
            rows = self.fetch(rest.order_by(*keys).limit(batch_rows))
            yield from rows
            if len(rows) < batch_rows:
                return
            rest = query.where(tuple_(*keys) > tuple_(*(literal(rows[-1]._mapping[key], key.type) for key in keys)))

    async def _fetch(self, query: Query) -> list[Record]:
        async with self._engine.connect() as db:
            rows = list(await db.execute(query))
            # Asked each time, so that a revoked token, a move to another team or an erasure ends a download too.
            user = await user_of_token(db, self._token)
            if user is None:
                raise HTTPException(401, "the token or session has ended", {"WWW-Authenticate": "Bearer"})
            await one(db, visible_patients(User.of(user)).where(patients.c.id == self.patient.id), "patient")
            return rows


class Download(StreamingResponse):
    """An error before the first piece is answered as usual. A later one cuts the connection, for the client to see."""

    def __init__(self, pieces: Iterator[bytes], media_type: str, patient: Record, ending: str) -> None:
        headers = {
            "content-disposition": _attachment(patient.name, f"{patient.id.hex[:8]}-{ending}"),
            "cache-control": "no-store",
            "x-content-type-options": "nosniff",
            "x-accel-buffering": "no",
        }
        super().__init__((), headers=headers, media_type=media_type)
        self._pieces = pieces

    async def stream_response(self, send: Send) -> None:
        async def send_or_give_up(message: Message) -> None:
            async with asyncio.timeout(STALLED_AFTER_S):
                await send(message)

        async with _PLACES:
            piece = await self._next_piece()
            await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
            try:
                while piece:
                    await send_or_give_up({"type": "http.response.body", "body": piece, "more_body": True})
                    piece = await self._next_piece()
                await send_or_give_up({"type": "http.response.body", "body": b""})
            except (HTTPException, TimeoutError, PoolTimeoutError, *UNAVAILABLE) as error:
                log.warning("export broken off", error=repr(error))

    async def _next_piece(self) -> bytes:
        """Empty at the end. A writer yields empty pieces while it only reads, so that it stops if the client leaves."""
        while True:
            piece = await asyncio.get_running_loop().run_in_executor(_WRITING, next, self._pieces, None)
            if piece != b"":
                return piece or b""


def plain_ascii(text: str) -> str:
    """Accents are dropped, and whatever else is no letter or digit becomes a hyphen between words."""
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "-".join(re.findall(r"[A-Za-z0-9]+", unaccented))


def _attachment(name: str, ending: str) -> str:
    """Only the letters and digits of a name reach the file's, so it can be no path, option, formula or header."""
    spellings = (plain_ascii(name), "-".join(re.findall(r"[^\W_]+", name)))
    in_ascii, in_full = (f"{spelling[:NAME_CHARACTERS]}-{ending}".lstrip("-") for spelling in spellings)
    return f"attachment; filename=\"{in_ascii}\"; filename*=UTF-8''{quote(in_full)}"
