"""Pairing codes: short enough to read out on the telephone, so guessing at them is limited."""

import hmac
import ipaddress
import math
import secrets
import unicodedata
from datetime import datetime, timedelta
from uuid import UUID

import structlog
from fastapi import HTTPException
from sqlalchemy import delete, func, or_, select
from sqlalchemy.dialects.postgresql import insert

from vitalward_services.api.access.calls import Record, one
from vitalward_services.store.credentials import Role
from vitalward_services.store.database import Db, lock, try_lock
from vitalward_services.store.tables import gateways, pairing_attempts, pairing_codes, users

log = structlog.get_logger()

ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"  # Crockford's base 32, which has no I, L, O or U
CODE_LASTS = timedelta(minutes=30)  # long enough to be talked through the set-up
GROUP_LENGTH = 4  # two groups are 40 bits
_LOOK_ALIKES = str.maketrans("OILU", "011V")

ATTEMPT_WINDOW = timedelta(minutes=10)
FROM_ONE_ADDRESS = 10
# Many guessers at once get fewer tries each. There is no bound for all together: it would let them lock everyone out.
CROWD, FROM_ONE_ADDRESS_IN_A_CROWD = 1000, 2


async def issue(db: Db, secret_key: str, gateway_id: UUID, *, by: UUID) -> tuple[str, datetime]:
    """A code in place of the gateway's earlier one, and when it expires."""
    code = "-".join("".join(secrets.choice(ALPHABET) for _ in range(GROUP_LENGTH)) for _ in range(2))
    values = {"digest": code_digest(secret_key, code), "user_id": by, "expires_at": func.now() + CODE_LASTS}
    keep = insert(pairing_codes).values(gateway_id=gateway_id, **values)
    keep = keep.on_conflict_do_update(index_elements=["gateway_id"], set_=values)
    return code, (await one(db, keep.returning(pairing_codes.c.expires_at), "gateway")).expires_at


async def redeem(db: Db, secret_key: str, typed: str, *, guesser: str) -> Record:
    """The user who made the code, with its `gateway_id`. Of two at once, only one can delete the row."""
    await _take_turn(db, guesser)
    using = delete(pairing_codes).where(
        pairing_codes.c.digest == code_digest(secret_key, typed),
        pairing_codes.c.expires_at > func.now(),
        pairing_codes.c.gateway_id == gateways.c.id,
        gateways.c.revoked_at.is_(None),
        pairing_codes.c.user_id == users.c.id,
        users.c.disabled_at.is_(None),
        # A code is good only while its maker could make it again: the gateway may have changed team since.
        or_(users.c.role == Role.ADMIN, (users.c.role == Role.CLINICIAN) & (users.c.team_id == gateways.c.team_id)),
    )
    used = await db.execute(using.returning(pairing_codes.c.gateway_id, *users.c["id", "role", "team_id"]))
    if issuer := used.first():
        return issuer
    await _count_failure(db, guesser)
    raise HTTPException(404, "the code is wrong, used or too old: check it, or ask for a new one")


def code_digest(secret_key: str, typed: str) -> bytes:
    """The same however the code was typed. It is keyed, as 40 bits could be found again from a plain hash."""
    plain = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", typed))).upper().translate(_LOOK_ALIKES)
    return hmac.digest(secret_key.encode(), b"pairing code " + plain.encode(), "sha256")


def guesser_at(host: str) -> str:
    """One IPv6 connection has a whole /64 of addresses."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host[:100]
    if isinstance(address, ipaddress.IPv6Address):
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return str(address)


async def _take_turn(db: Db, guesser: str) -> None:
    """Raise a 429 past the limit. The turn lasts as long as the transaction, so many at once cannot pass it."""
    await lock(db, f"pairing {guesser}")
    attempts = pairing_attempts.c
    recent = select((attempts.counts_until - func.now()).label("left")).where(attempts.counts_until > func.now())
    crowded = await db.scalar(select(func.count()).select_from(recent.limit(CROWD).subquery())) == CROWD
    most = FROM_ONE_ADDRESS_IN_A_CROWD if crowded else FROM_ONE_ADDRESS
    own = recent.where(attempts.address == guesser).order_by(attempts.counts_until.desc())
    if left := await db.scalar(own.offset(most - 1).limit(1)):
        wait_s = math.ceil(left.total_seconds())
        detail = f"too many wrong codes: try again in {math.ceil(wait_s / 60)} min"
        raise HTTPException(429, detail, {"Retry-After": str(wait_s)})


async def _count_failure(db: Db, guesser: str) -> None:
    if await try_lock(db, "pairing upkeep"):
        await db.execute(delete(pairing_attempts).where(pairing_attempts.c.counts_until < func.now()))
    await db.execute(insert(pairing_attempts).values(address=guesser, counts_until=func.now() + ATTEMPT_WINDOW))
    await db.commit()  # the refusal must not undo it
    log.warning("pairing refused", address=guesser)
