"""Pairing: a clinician makes a code, and a gateway trades it for its login and its list of devices."""

import hmac
import time
from datetime import datetime
from typing import Annotated
from uuid import UUID

import segno
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPBasic, HTTPBasicCredentials
from pydantic import BaseModel, Field
from sqlalchemy import exists, func, select

from vitalward.signals import SignalKind
from vitalward.wire import US_PER_S
from vitalward.wire.gateway_status import TimeUs
from vitalward_services.api.access import calls
from vitalward_services.api.access.calls import Call, Clinician, Configuration, Record, User, connection
from vitalward_services.api.equipment import codes, logins
from vitalward_services.api.equipment.gateways import VisibleGateway
from vitalward_services.api.equipment.logins import MqttLogin
from vitalward_services.api.http import problems
from vitalward_services.api.http.fields import Body, FromRow
from vitalward_services.store.conditions import CLOCK_SKEW_S
from vitalward_services.store.credentials import digest
from vitalward_services.store.database import Db, from_us
from vitalward_services.store.tables import assignments, devices, gateways

router = APIRouter(tags=["gateways"])

QR_PIXELS_A_MODULE = 8

OwnLogin = Annotated[HTTPBasicCredentials | None, Depends(HTTPBasic(auto_error=False))]

# When a device came to its present patient. A time out of use in between is no change of patient.
_own, _other = assignments.alias().c, assignments.alias().c
_LENT_AFTER = exists().where(
    _other.device_id == _own.device_id, _other.from_us > _own.from_us, _other.patient_id != _own.patient_id
)
_SINCE_US = select(func.min(_own.from_us)).where(
    _own.device_id == devices.c.id, _own.patient_id == devices.c.patient_id, ~_LENT_AFTER
)


class PairingCode(BaseModel):
    code: str = Field(description="Shown this once. Case, spaces, dashes and look-alike letters do not matter.")
    expires_at: datetime
    url: str = Field(description="Opens the phone gateway with the code. `vitalward-gateway pair` takes it too.")
    qr_code: str = Field(description="The QR code of `url`, as a data URI of a PNG.")


class NewPairing(Body):
    code: str = Field(max_length=100)


class PairedDevice(FromRow):
    id: UUID
    profile: str
    channels: dict[str, SignalKind]


class PairedGateway(BaseModel):
    id: UUID
    name: str
    devices: list[PairedDevice] = Field(description="Those that a patient has now, oldest first.")
    handed_on_at: dict[UUID, datetime] = Field(
        description="For each of those that has changed patient, when it last did. A recording from before must stop."
    )
    patient_count: int = Field(description="A typed reading needs exactly one.")


class FromHome(Body):
    """Its two times are by the gateway's clock, which may be wrong."""

    id: UUID = Field(description="The same on every attempt.")
    taken_us: TimeUs
    sent_us: TimeUs = Field(description="Set anew on every attempt.")

    def taken_at(self) -> datetime:
        now_us = time.time_ns() // 1000
        is_skewed = abs(now_us - self.sent_us) > CLOCK_SKEW_S * US_PER_S
        return from_us(min(max(self.taken_us + (now_us - self.sent_us) * is_skewed, 0), now_us))


class Pairing(PairedGateway):
    mqtt: MqttLogin


class CurrentPairing(PairedGateway):
    websocket_url: str | None


@router.post("/gateways/{gateway_id}/pairing-codes", status_code=201, responses=problems.documented(409))
async def create_pairing_code(
    gateway: VisibleGateway, call: Clinician, settings: Configuration, request: Request
) -> PairingCode:
    """A code that works once, within 30 minutes. It replaces the gateway's earlier code."""
    if gateway.revoked_at:
        raise HTTPException(409, "that gateway's login is revoked: add a new gateway")
    code, expires_at = await codes.issue(call.db, settings.secret("secret_key"), gateway.id, by=call.user.id)
    url = f"{str(request.base_url).rstrip('/')}/gateway/#code={code}"
    qr_code = segno.make_qr(url, error="m").png_data_uri(scale=QR_PIXELS_A_MODULE)
    return PairingCode(code=code, expires_at=expires_at, url=url, qr_code=qr_code)


@router.post("/pairings", status_code=201, responses=problems.documented(429))
async def pair_gateway(body: NewPairing, request: Request, response: Response, settings: Configuration) -> Pairing:
    """Trade a code for the gateway's login. It needs no token. The gateway's earlier login ends."""
    password, password_columns = logins.new_password(settings)
    async with connection(request) as db:
        host = request.client.host if request.client else ""
        issuer = await codes.redeem(db, settings.secret("secret_key"), body.code, guesser=codes.guesser_at(host))
        gateway = await calls.change(db, gateways, issuer.gateway_id, **password_columns)
        listing = await _listing(db, gateway)
        # In the audit log, it is the act of whoever made the code.
        await calls.commit_with_entry(Call(db, User.of(issuer), "", created_id=gateway.id), request, "done")
    response.headers["Cache-Control"] = "no-store"
    return Pairing(**dict(listing), mqtt=await logins.admit(request, gateway.id, password))


@router.get("/pairings/current")
async def read_pairing(login: OwnLogin, request: Request, settings: Configuration) -> CurrentPairing:
    """A gateway's devices as they are now. It sends its MQTT username and password as HTTP Basic."""
    async with connection(request) as db:
        listing = await _listing(db, await own_gateway(db, login))
    return CurrentPairing(**dict(listing), websocket_url=settings.mqtt_websocket_url)


async def own_gateway(db: Db, login: HTTPBasicCredentials | None) -> Record:
    if not (gateway := await _gateway_with_login(db, login) if login else None):
        detail = "the gateway's login is unknown, replaced or revoked: pair it again"
        raise HTTPException(401, detail, {"WWW-Authenticate": 'Basic realm="gateway"'})
    return gateway


async def _gateway_with_login(db: Db, login: HTTPBasicCredentials) -> Record | None:
    try:
        gateway_id = UUID(login.username)
    except ValueError:
        return None
    found = await db.execute(select(gateways).where(gateways.c.id == gateway_id, gateways.c.revoked_at.is_(None)))
    gateway = found.first()
    return gateway if gateway and hmac.compare_digest(gateway.password_digest, digest(login.password)) else None


async def _listing(db: Db, gateway: Record) -> PairedGateway:
    query = select(devices, _SINCE_US.label("since_us")).order_by(*devices.c["created_at", "id"])
    worn = (await db.execute(query.where(devices.c.gateway_id == gateway.id, devices.c.patient_id.is_not(None)))).all()
    handed_on_at = {device.id: from_us(device.since_us) for device in worn if device.since_us}
    listed = [PairedDevice.model_validate(device) for device in worn]
    return PairedGateway(
        id=gateway.id,
        name=gateway.name,
        devices=listed,
        handed_on_at=handed_on_at,
        patient_count=len({device.patient_id for device in worn}),
    )
