"""Tokens and gateway passwords. Both are long and random, so a fast hash is enough to keep them."""

import base64
import hashlib
import hmac
import secrets
from datetime import datetime
from enum import StrEnum
from typing import Any
from uuid import UUID

from sqlalchemy import Row, func, insert, or_, select

from vitalward_services.store.database import Db
from vitalward_services.store.tables import gateways, tokens, users


class Role(StrEnum):
    ADMIN = "admin"
    CLINICIAN = "clinician"
    READ_ONLY = "read-only"


def digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


async def issue_token(db: Db, user_id: UUID, expires_at: datetime | None = None) -> tuple[Row[Any], str]:
    token = f"vw_{secrets.token_urlsafe(32)}"
    values = {"user_id": user_id, "digest": digest(token), "expires_at": expires_at}
    return (await db.execute(insert(tokens).values(values).returning(tokens))).one(), token


async def create_admin(db: Db, name: str) -> str:
    """A new admin's token."""
    user_id = (await db.execute(insert(users).values(name=name, role=Role.ADMIN).returning(users.c.id))).scalar_one()
    return (await issue_token(db, user_id))[1]


async def user_of_token(db: Db, token: str) -> Row[Any] | None:
    valid = (
        tokens.c.digest == digest(token),
        tokens.c.revoked_at.is_(None),
        or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > func.now()),
        users.c.disabled_at.is_(None),
    )
    return (await db.execute(select(users).join(tokens).where(*valid))).first()


def gateway_password(secret_key: str, nonce: bytes) -> str:
    """Derived, so that a Mosquitto that has lost its logins can be given them again, while the database holds none."""
    mac = hmac.digest(secret_key.encode(), b"gateway password " + nonce, "sha256")
    return base64.urlsafe_b64encode(mac).decode().rstrip("=")


async def gateway_logins(db: Db, *gateway_ids: UUID) -> dict[UUID, bytes]:
    """The password digest of each of these gateways that is not revoked."""
    query = select(gateways.c.id, gateways.c.password_digest)
    rows = await db.execute(query.where(gateways.c.id.in_(gateway_ids), gateways.c.revoked_at.is_(None)))
    return {row.id: row.password_digest for row in rows}
