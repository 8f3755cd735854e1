"""Decides whether a message may be stored, and whose data it is."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import ARRAY, Select, Uuid, any_, bindparam, func, select
from sqlalchemy.dialects.postgresql import aggregate_order_by

from vitalward.signals import falls_short
from vitalward.wire import US_PER_S, Chunk, ChunkError
from vitalward.wire.profiles import PROFILES
from vitalward_services.store.conditions import CLOCK_SKEW_S, LIVE_AGE_S
from vitalward_services.store.database import Db
from vitalward_services.store.tables import assignments, departures, devices, gateways

_SENDERS = bindparam("senders", type_=ARRAY(Uuid, dimensions=1))
_NOT_REVOKED = select(gateways.c.id).where(gateways.c.id == any_(_SENDERS), gateways.c.revoked_at.is_(None))
_SHUT_OUT = select(func.unnest(_SENDERS)).except_(_NOT_REVOKED)


class Message(NamedTuple):
    gateway_id: UUID
    payload: bytes
    received_us: int


class Device(NamedTuple):
    id: UUID
    gateway_id: UUID
    profile: str
    channels: dict[str, str]
    wearers: Sequence[UUID | None]
    worn_from_us: Sequence[int]
    departures: Sequence[tuple[UUID, int, int | None]]  # a gateway, when the device left it, and when it came back


class Admitted(NamedTuple):
    chunk: Chunk
    device_id: UUID
    patient_id: UUID
    complete_us: int  # the chunk's, worked out once
    received_us: int
    live: bool
    refusal: ChunkError | None  # of some of its channels; `chunk` holds the others


@lru_cache(maxsize=2**16)  # the same ids come every second
def parse_id(text: str) -> UUID | None:
    try:
        return UUID(text)
    except ValueError:
        return None


def clock_skew_s(message: Message, chunk: Chunk) -> float:
    """How far the gateway's clock is ahead of ours."""
    return (chunk.sent_us - message.received_us) / US_PER_S


async def shut_out(db: Db, gateway_ids: Iterable[UUID]) -> set[UUID]:
    """Those of these gateways that are revoked or unknown."""
    return set(await db.scalars(_SHUT_OUT, {"senders": list(gateway_ids)}))


async def load_devices(db: Db, gateway_ids: Iterable[UUID]) -> dict[UUID, Device]:
    """Read afresh for every batch, so that a handover takes effect at once on every replica."""
    rows = await db.execute(_devices_of_senders(), {"senders": list(gateway_ids)})
    return {device.id: device for device in map(Device._make, rows.all())}


@cache
def _devices_of_senders() -> Select[*tuple[Any, ...]]:
    in_order = assignments.c.from_us
    left = select(func.row(*departures.c["gateway_id", "left_us", "returned_us"]))
    theirs = select(devices.c.id).where(devices.c.gateway_id == any_(_SENDERS)).correlate(None)
    once_theirs = select(departures.c.device_id).where(departures.c.gateway_id == any_(_SENDERS))
    return (
        select(
            devices.c.id,
            devices.c.gateway_id,
            devices.c.profile,
            devices.c.channels,
            func.array_agg(aggregate_order_by(assignments.c.patient_id, in_order)),
            func.array_agg(aggregate_order_by(assignments.c.from_us, in_order)),
            func.array(left.where(departures.c.device_id == devices.c.id).scalar_subquery()),
        )
        .join(assignments, assignments.c.device_id == devices.c.id)
        .where(devices.c.id.in_(theirs.union_all(once_theirs)))
        .group_by(devices.c.id)
    )


def admit(message: Message, chunk: Chunk, known: dict[UUID, Device]) -> Admitted:
    """Raise ChunkError unless the chunk fits its gateway, its device and the device's profile."""
    device_id = parse_id(chunk.device)
    device = known.get(device_id) if device_id else None
    away = [each[1:] for each in device.departures if each[0] == message.gateway_id] if device else []
    if device is None or not (away or device.gateway_id == message.gateway_id):
        # One answer for both, so that a gateway cannot learn which devices exist.
        raise ChunkError("the device is unknown, or belongs to another gateway", chunk.device, chunk.seq)
    chunk, refusal = _fitting_channels(chunk, device)

    # Handovers are timed by our clock, so a wrong one must not give the data to the wrong person.
    skew_s = clock_skew_s(message, chunk)
    recorded_us = chunk.start_us - (round(skew_s * US_PER_S) if abs(skew_s) > CLOCK_SKEW_S else 0)
    if any(left_us <= recorded_us and (back_us is None or recorded_us < back_us) for left_us, back_us in away):
        raise ChunkError("the device had moved to another gateway when this was recorded", chunk.device, chunk.seq)
    patient_id = device.wearers[max(bisect_right(device.worn_from_us, recorded_us) - 1, 0)]
    if patient_id is None:
        raise ChunkError("the device was assigned to no patient when this was recorded", chunk.device, chunk.seq)

    complete_us = chunk.complete_us
    age_s = (chunk.sent_us - complete_us) / US_PER_S
    live = age_s <= LIVE_AGE_S and patient_id == device.wearers[-1]
    return Admitted(chunk, device.id, patient_id, complete_us, message.received_us, live, refusal)


def may_be_kept(error: ChunkError, known: dict[UUID, Device]) -> bool:
    """Whether a refused message's content may be stored. Time that was nobody's may have been an erased patient's."""
    device_id = parse_id(error.device or "")
    device = known.get(device_id) if device_id else None
    return device is None or None not in device.wearers


def _fitting_channels(chunk: Chunk, device: Device) -> tuple[Chunk, ChunkError | None]:
    """An odd channel must not cost a heartbeat, so the chunk is refused whole only if it has no other."""
    specs, reasons = PROFILES.get(device.profile, {}), {}
    for name, channel in chunk.channels.items():
        if name not in device.channels:
            reasons[name] = (
                f"channel {name} is not in the profile {device.profile}, which has {', '.join(device.channels)}"
            )
        elif name in specs and falls_short(channel.rate_hz, lowest_hz := specs[name].lowest_rate_hz):
            reasons[name] = f"channel {name}: rate_hz is {channel.rate_hz:g}, and the lowest is {lowest_hz:g}"
    if not reasons:
        return chunk, None
    reason = next(iter(reasons.values()))
    if not (fitting := {name: channel for name, channel in chunk.channels.items() if name not in reasons}):
        raise ChunkError(reason, chunk.device, chunk.seq)
    refusal = ChunkError(f"{reason}; stored without {', '.join(reasons)}", chunk.device, chunk.seq)
    return replace(chunk, channels=fitting), refusal
