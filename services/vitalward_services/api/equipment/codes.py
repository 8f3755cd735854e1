"""Pairing codes: short enough to read out on the telephone, so guessing at them is limited."""

import hmac
import ipaddress
import math
import secrets
import unicodedata
from datetime import timedelta

from fastapi import HTTPException
from sqlalchemy import delete, func, insert, select

from vitalward_services.store.database import Db, lock, try_lock
from vitalward_services.store.tables import pairing_attempts

ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"  # Crockford's base 32, which has no I, L, O or U
GROUP_LENGTH = 4  # two groups are 40 bits
_LOOK_ALIKES = str.maketrans("OILU", "011V")

ATTEMPT_WINDOW = timedelta(minutes=10)
FROM_ONE_ADDRESS = 10
# Many guessers at once get fewer tries each. There is no bound for all together: it would let them lock everyone out.
CROWD, FROM_ONE_ADDRESS_IN_A_CROWD = 1000, 2


def new_code() -> str:
    return "-".join("".join(secrets.choice(ALPHABET) for _ in range(GROUP_LENGTH)) for _ in range(2))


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


async def take_turn(db: Db, guesser: str) -> None:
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


async def count_failure(db: Db, guesser: str) -> None:
    if await try_lock(db, "pairing upkeep"):
        await db.execute(delete(pairing_attempts).where(pairing_attempts.c.counts_until < func.now()))
    await db.execute(insert(pairing_attempts).values(address=guesser, counts_until=func.now() + ATTEMPT_WINDOW))
