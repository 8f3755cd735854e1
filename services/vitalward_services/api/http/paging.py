"""Lists in pages. A cursor holds the last row's sort key, so rows added meanwhile never shift a page."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar
from uuid import UUID

from fastapi import Depends, Query
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json
from sqlalchemy import ColumnElement, Row, Select, literal, tuple_

from vitalward_services.api.http.fields import Time
from vitalward_services.api.http.problems import invalid
from vitalward_services.store.database import Db

Item = TypeVar("Item", bound=BaseModel)
Position = TypeVar("Position")

BigInt = Annotated[int, Field(ge=-(2**63), lt=2**63)]
_KEY_TYPES: dict[type, TypeAdapter[Any]] = {
    datetime: TypeAdapter(Time),
    UUID: TypeAdapter(UUID),
    int: TypeAdapter(BigInt),
}
_KEYS = TypeAdapter(list[Any])


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


@dataclass
class PageRequest:
    cursor: Annotated[str | None, Query(max_length=8192, description="`next` from the page before.")] = None
    limit: Annotated[int, Query(ge=1, le=10_000, description="The most items on a page.")] = 1000


Paging = Annotated[PageRequest, Depends()]


def encode_cursor(position: object) -> str:
    return base64.urlsafe_b64encode(to_json(position)).decode().rstrip("=")


def decode_cursor(cursor: str, shape: TypeAdapter[Position]) -> Position:
    try:
        return shape.validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise _foreign_cursor() from None


async def fetch_page(
    db: Db,
    query: Select[*tuple[Any, ...]],
    order: Iterable[ColumnElement[Any]],
    paging: PageRequest,
    model: type[Item],
    *,
    newest_first: bool = False,
) -> Page[Item]:
    rows, following = await fetch_rows(db, query, order, paging, newest_first=newest_first)
    return Page(items=[model.model_validate(row) for row in rows], next=following)


async def fetch_rows(
    db: Db,
    query: Select[*tuple[Any, ...]],
    order: Iterable[ColumnElement[Any]],
    paging: PageRequest,
    *,
    newest_first: bool = False,
) -> tuple[Sequence[Row[Any]], str | None]:
    keys = list(order)
    if paging.cursor:
        key, last = tuple_(*keys), tuple_(*key_values(paging.cursor, keys))
        query = query.where(key < last if newest_first else key > last)
    query = query.order_by(*(key.desc() if newest_first else key for key in keys)).limit(paging.limit + 1)
    rows = (await db.execute(query)).all()
    shown = rows[: paging.limit]
    following = encode_cursor([shown[-1]._mapping[key] for key in keys]) if len(rows) > len(shown) else None
    return shown, following


def key_values(cursor: str, keys: Sequence[ColumnElement[Any]]) -> list[ColumnElement[Any]]:
    try:
        pairs = zip(decode_cursor(cursor, _KEYS), keys, strict=True)
        return [literal(_KEY_TYPES[key.type.python_type].validate_python(value), key.type) for value, key in pairs]
    except ValueError:
        raise _foreign_cursor() from None


def _foreign_cursor() -> Exception:
    return invalid("query.cursor: pass `next` from the same list, unchanged")
