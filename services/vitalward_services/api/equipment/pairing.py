"""Pairing: a clinician makes a code, and a gateway trades it for its login and its list of devices."""

import hmac
from datetime import datetime, timedelta
from typing import Annotated
from uuid import UUID

import segno
import structlog
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPBasic, HTTPBasicCredentials
from pydantic import BaseModel, Field
from sqlalchemy import delete, exists, func, or_, select, update
from sqlalchemy.dialects.postgresql import insert

from vitalward.signals import SignalKind
from vitalward_services.api.access.calls import (
    Call,
    Clinician,
    Configuration,
    Record,
    User,
    commit_with_entry,
    connection,
    one,
)
from vitalward_services.api.equipment import codes
from vitalward_services.api.equipment.gateways import VisibleGateway
from vitalward_services.api.equipment.logins import MqttLogin, mqtt_login, new_password
from vitalward_services.api.http import problems
from vitalward_services.api.http.fields import Body, FromRow
from vitalward_services.store.credentials import Role, digest
from vitalward_services.store.database import Db, from_us
from vitalward_services.store.tables import assignments, devices, gateways, pairing_codes, users

log = structlog.get_logger()
router = APIRouter(tags=["gateways"])

CODE_LASTS = timedelta(minutes=30)  # long enough to be talked through the set-up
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
    code = codes.new_code()
    values = {
        "digest": codes.code_digest(settings.secret("secret_key"), code),
        "user_id": call.user.id,
        "expires_at": func.now() + CODE_LASTS,
    }
    keep = insert(pairing_codes).values(gateway_id=gateway.id, **values)
    keep = keep.on_conflict_do_update(index_elements=["gateway_id"], set_=values)
    kept = await one(call.db, keep.returning(pairing_codes.c.expires_at), "gateway")
    url = f"{str(request.base_url).rstrip('/')}/gateway/#code={code}"
    qr_code = segno.make_qr(url, error="m").png_data_uri(scale=QR_PIXELS_A_MODULE)
    return PairingCode(code=code, expires_at=kept.expires_at, url=url, qr_code=qr_code)


@router.post("/pairings", status_code=201, responses=problems.documented(429))
async def pair_gateway(body: NewPairing, request: Request, response: Response, settings: Configuration) -> Pairing:
    """Trade a code for the gateway's login. It needs no token. The gateway's earlier login ends."""
    guesser = codes.guesser_at(request.client.host if request.client else "")
    password, password_columns = new_password(settings)
    async with connection(request) as db:
        await codes.take_turn(db, guesser)
        issuer = await _use_code(db, codes.code_digest(settings.secret("secret_key"), body.code))
        if issuer is None:
            await codes.count_failure(db, guesser)
            await db.commit()
            log.warning("pairing refused", address=guesser)
            raise HTTPException(404, "the code is wrong, used or too old: check it, or ask for a new one")
        change = update(gateways).where(gateways.c.id == issuer.gateway_id).values(password_columns)
        gateway = await one(db, change.returning(gateways), "gateway")
        listing = await _listing(db, gateway)
        # In the audit log, it is the act of whoever made the code.
        await commit_with_entry(Call(db, User.of(issuer), "", created_id=gateway.id), request, "done")
    if mosquitto := request.app.state.mosquitto:
        await mosquitto.admit(gateway.id, password)
    response.headers["Cache-Control"] = "no-store"
    return Pairing(**dict(listing), mqtt=mqtt_login(settings, gateway.id, password))


@router.get("/pairings/current")
async def read_pairing(login: OwnLogin, request: Request, settings: Configuration) -> CurrentPairing:
    """A gateway's devices as they are now. It sends its MQTT username and password as HTTP Basic."""
    async with connection(request) as db:
        gateway = await _gateway_with_login(db, login) if login else None
        if gateway is None:
            detail = "the gateway's login is unknown, replaced or revoked: pair it again"
            raise HTTPException(401, detail, {"WWW-Authenticate": 'Basic realm="gateway"'})
        listing = await _listing(db, gateway)
    return CurrentPairing(**dict(listing), websocket_url=settings.mqtt_websocket_url)


async def _use_code(db: Db, code_digest: bytes) -> Record | None:
    """The user who made the code, with its `gateway_id`. Of two at once, only one can delete the row."""
    using = delete(pairing_codes).where(
        pairing_codes.c.digest == code_digest,
        pairing_codes.c.expires_at > func.now(),
        pairing_codes.c.gateway_id == gateways.c.id,
        gateways.c.revoked_at.is_(None),
        pairing_codes.c.user_id == users.c.id,
        users.c.disabled_at.is_(None),
        # A code is good only while its maker could make it again: the gateway may have changed team since.
        or_(users.c.role == Role.ADMIN, (users.c.role == Role.CLINICIAN) & (users.c.team_id == gateways.c.team_id)),
    )
    return (await db.execute(using.returning(pairing_codes.c.gateway_id, *users.c["id", "role", "team_id"]))).first()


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
    return PairedGateway(
        id=gateway.id,
        name=gateway.name,
        devices=[PairedDevice.model_validate(device) for device in worn],
        handed_on_at={device.id: from_us(device.since_us) for device in worn if device.since_us},
    )
