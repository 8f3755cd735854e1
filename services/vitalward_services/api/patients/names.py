"""Searching for patients by name."""

import asyncio
import re
import unicodedata
from collections.abc import AsyncIterator, Callable
from typing import Any
from urllib.parse import urlencode

from fastapi import Depends, Request
from sqlalchemy import Select

from vitalward_services.api.access.calls import Reader
from vitalward_services.store.database import Db, among
from vitalward_services.store.tables import patients

Query = Select[*tuple[Any, ...]]


async def _names_unlogged(request: Request, _: Reader) -> AsyncIterator[None]:
    """The audit log outlives an erasure, so it must not keep a name or number searched for. It comes after this."""
    try:
        yield
    finally:
        kept = (
            (key, "*" if key.startswith(("name", "identifier")) else value)
            for key, value in request.query_params.multi_items()
        )
        request.scope["query_string"] = urlencode(list(kept), safe="*").encode()


NAMES_UNLOGGED = Depends(_names_unlogged, scope="function")


async def narrowed_by_name(db: Db, query: Query, fits: Callable[[str], bool]) -> Query:
    """Names are compared here, because what PostgreSQL knows of case and accents depends on its locale."""
    everyone = (await db.execute(query.with_only_columns(patients.c.id, patients.c.name))).all()
    named = await asyncio.to_thread(lambda: [id_ for id_, name in everyone if fits(name)])
    return query.where(among(patients.c.id, named))


def folded(text: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return re.sub(r"[\s,-]+", " ", unaccented)
