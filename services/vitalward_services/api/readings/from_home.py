"""Readings that a gateway sends: the frames of a cuff, a scale or the like, and what the patient has typed."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field, StringConstraints, ValidationError
from sqlalchemy import delete, insert, select

from vitalward.wire.gateway_status import TimeUs
from vitalward.wire.profiles import SPOT_PROFILES
from vitalward.wire.spot import UNKNOWN_USER, Spot, parse_clock, parse_spot
from vitalward_services.api.access.calls import Record, connection
from vitalward_services.api.equipment import wearers
from vitalward_services.api.equipment.pairing import FromHome, OwnLogin, own_gateway
from vitalward_services.api.http.problems import documented, invalid
from vitalward_services.api.readings import keeping
from vitalward_services.api.readings.keeping import Source
from vitalward_services.api.readings.routes import AHEAD
from vitalward_services.api.readings.values import Values
from vitalward_services.store.database import Db
from vitalward_services.store.tables import devices, patients, rejected_messages

router = APIRouter(tags=["gateways"], responses=documented(429))

NEVER_SET = timedelta(days=365)  # a clock that is so far behind still has the date that it left the factory with
REFUSALS_KEPT = 1000
Hex = Annotated[str, StringConstraints(pattern=r"^([0-9a-fA-F]{2}){0,64}$")]


class TypedReading(FromHome):
    values: Values


class DeviceFrames(FromHome):
    device: UUID
    frames: list[Hex] = Field(min_length=1, max_length=1000, description="As the device gave them, in one connection.")
    clock: Hex | None = Field(None, description="Its Current Time, if it has that.")
    clock_us: TimeUs | None = Field(None, description="When that was read, if not at `taken_us`.")


class Taken(BaseModel):
    stored: int = Field(description="Repeats too.")
    refused: list[str] = Field(description="Why each of the others is left out. Do not send them again.")


@router.post("/pairings/current/readings")
async def send_typed_reading(body: TypedReading, login: OwnLogin, request: Request) -> Taken:
    """What the patient typed. It is that of the one patient who had devices on this gateway at the time."""
    async with connection(request) as db:
        gateway = await own_gateway(db, login)
        served = await wearers.of_gateway(db, gateway.id, time := body.taken_at())
        if len(served) != 1:
            raise invalid(
                f"this gateway had {'several patients' if served else 'no patient'} then, so the reading is nobody's"
            )
        await keeping.keep(db, served[0], time, body.values, (gateway.id, body.id), source=Source.PATIENT)
        await db.commit()
    return Taken(stored=1, refused=[])


@router.post("/pairings/current/frames")
async def send_device_frames(body: DeviceFrames, login: OwnLogin, request: Request) -> Taken:
    """Bluetooth measurements as they came. Each is stored once, at its own time, for whoever had the device then."""
    async with connection(request) as db:
        gateway = await own_gateway(db, login)
        device = (await db.execute(select(devices).where(devices.c.id == body.device))).first()
        if not (device and device.profile in SPOT_PROFILES and await wearers.has_had(db, gateway.id, device.id)):
            raise invalid("body.device: this gateway has no such cuff, scale, thermometer or spot oximeter")
        refused = await _keep_frames(db, gateway.id, device, body)
        if refused:
            await _note_refusals(db, gateway.id, device.id, refused)
        await db.commit()
    return Taken(stored=len(body.frames) - len(refused), refused=refused)


async def _keep_frames(db: Db, gateway_id: UUID, device: Record, body: DeviceFrames) -> list[str]:
    spots, refused, heard_at = list[tuple[str, Spot]](), [], body.taken_at()
    for frame in body.frames:
        try:
            spots.append((frame.lower(), parse_spot(device.profile, bytes.fromhex(frame))))
        except ValueError as error:
            refused.append(str(error))
    holder = await wearers.of_device(db, gateway_id, device.id, heard_at)
    zone = ZoneInfo(await db.scalar(select(patients.c.time_zone).where(patients.c.id == holder)) or "UTC")
    if (clock := parse_clock(bytes.fromhex(body.clock or ""))) and body.clock_us and 1 < clock.year < 9000:
        clock += timedelta(microseconds=min(max(body.taken_us - body.clock_us, 0), 10**12))
    wall, is_estimated = _clock_when_heard([spot for _, spot in spots], clock, heard_at, zone)
    for frame, spot in spots:
        try:
            time = heard_at
            if spot.time:
                time = heard_at - (wall - spot.time) if wall else spot.time.replace(tzinfo=zone).astimezone(UTC)
            _check_whose(device, spot, time, heard_at)
            if not (patient_id := await wearers.of_device(db, gateway_id, device.id, time)):
                raise ValueError("no patient had the device on this gateway when that was measured")
            same_as = (device.id, frame, None if spot.time else body.id)
            about = {"source": Source.DEVICE, "device_id": device.id, "time_is_estimated": is_estimated}
            await keeping.keep(db, patient_id, time, Values.model_validate(spot.values), same_as, **about)
        except ValidationError as error:
            refused.append(error.errors()[0]["msg"].removeprefix("Value error, "))
        except (ValueError, OverflowError) as error:
            refused.append(str(error))
    return refused


def _clock_when_heard(
    spots: list[Spot], told: datetime | None, heard_at: datetime, zone: ZoneInfo
) -> tuple[datetime | None, bool]:
    """None if it can be believed. One that is plainly wrong is taken to have just timed its newest reading."""
    newest = told or max((spot.time for spot in spots if spot.time), default=None)
    if newest is None:
        return None, False
    ahead = newest - heard_at.astimezone(zone).replace(tzinfo=None)
    is_wrong = ahead > AHEAD or -ahead > (AHEAD if told else NEVER_SET)
    return (newest if is_wrong else None), is_wrong and not told


def _check_whose(device: Record, spot: Spot, time: datetime, heard_at: datetime) -> None:
    own = (1, UNKNOWN_USER) if device.user_number is None else (device.user_number,)
    if spot.user not in (None, *own):
        raise ValueError(f"it was measured as user {spot.user}, and the patient is user {own[0]} of this device")
    if time < device.created_at - AHEAD:
        raise ValueError("it was measured before the device was added, or the device's clock is behind")
    if time > heard_at + AHEAD:
        raise ValueError("the device has given it a time in the future")


async def _note_refusals(db: Db, gateway_id: UUID, device_id: UUID, reasons: list[str]) -> None:
    """Without the frames, which may be another person's."""
    about: dict[str, Any] = {"gateway_id": gateway_id, "device": str(device_id), "size_bytes": 0, "payload": b""}
    await db.execute(insert(rejected_messages), [about | {"reason": reason} for reason in dict.fromkeys(reasons)])
    own = select(rejected_messages.c.id).where(rejected_messages.c.gateway_id == gateway_id)
    oldest = own.order_by(rejected_messages.c.id.desc()).offset(REFUSALS_KEPT)
    await db.execute(delete(rejected_messages).where(rejected_messages.c.id.in_(oldest)))
