"""Gateways over REST."""

import base64
from datetime import datetime
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, BackgroundTasks, Depends, Request
from pydantic import Field, field_serializer
from sqlalchemy import func, select

from vitalward_services.api.access.calls import Admin, Clinician, Reader, Record, change, create, one, owning_team
from vitalward_services.api.equipment import logins, reports
from vitalward_services.api.equipment.logins import MqttLogin
from vitalward_services.api.http.fields import Body, FromRow, Name
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.patients import rearranging
from vitalward_services.store.tables import devices, gateway_status, gateways, rejected_messages

router = APIRouter(tags=["gateways"])

_PATIENTS = select(devices.c.patient_id).where(devices.c.gateway_id == gateways.c.id, devices.c.patient_id.is_not(None))
_WITH_STATUS = select(
    gateways,
    *gateway_status.c["seen_at", "clock_skew_s"],
    reports.OF_GATEWAY,
    func.array(_PATIENTS.distinct().order_by(devices.c.patient_id).scalar_subquery()).label("patient_ids"),
).outerjoin(gateway_status)


class NewGateway(Body):
    name: Name
    team_id: UUID | None = Field(None, description="The caller's team if left out. It then follows its patients.")


class GatewayChange(Body):
    name: Name


class Gateway(FromRow):
    id: UUID
    name: str
    team_id: UUID | None = Field(description="That of its patients. Null, so for admins alone, if theirs differ.")
    patient_ids: list[UUID] = Field([], description="Those who have a device on it now.")
    created_at: datetime
    revoked_at: datetime | None
    seen_at: datetime | None = Field(None, description="When its last message arrived.")
    clock_skew_s: float | None = Field(None, description="How far its clock was ahead then.")
    status: reports.GatewayReport | None = Field(None, description="What it last said about itself.")


class GatewayWithLogin(Gateway):
    mqtt: MqttLogin


class RejectedMessage(FromRow):
    created_at: datetime
    device: str | None
    seq: int | None
    reason: str
    size_bytes: int
    payload: bytes = Field(description="The start of the message, in base64.")

    @field_serializer("payload")
    def _as_base64(self, payload: bytes) -> str:
        return base64.b64encode(payload).decode()


async def find_gateway(gateway_id: UUID, call: Reader) -> Record:
    query = _WITH_STATUS.where(gateways.c.id == gateway_id, call.user.sees(gateways.c.team_id))
    return await one(call.db, query, "gateway")


VisibleGateway = Annotated[Record, Depends(find_gateway)]


@router.post("/gateways", status_code=201)
async def create_gateway(body: NewGateway, call: Clinician, request: Request) -> GatewayWithLogin:
    """Add a gateway. Pair it with a code, or save this answer as the file that `vitalward-gateway --login` reads."""
    password, password_columns = logins.new_password(request.app.state.settings)
    team_id = await owning_team(call, body.team_id)
    gateway = await create(call, gateways, name=body.name, team_id=team_id, **password_columns)
    return GatewayWithLogin(**gateway._asdict(), mqtt=await logins.admit(request, gateway.id, password))


@router.get("/gateways")
async def list_gateways(call: Reader, paging: Paging) -> Page[Gateway]:
    """The gateways of the caller's team."""
    query = _WITH_STATUS.where(call.user.sees(gateways.c.team_id))
    return await fetch_page(call.db, query, gateways.c["created_at", "id"], paging, Gateway)


@router.get("/gateways/{gateway_id}")
async def read_gateway(gateway: VisibleGateway) -> Gateway:
    """One gateway, and when it was last heard."""
    return Gateway.model_validate(gateway)


@router.patch("/gateways/{gateway_id}")
async def rename_gateway(gateway: VisibleGateway, body: GatewayChange, call: Clinician) -> Gateway:
    """Give it another name. Its login stays."""
    await change(call.db, gateways, gateway.id, name=body.name)
    return Gateway.model_validate(gateway._asdict() | {"name": body.name})


@router.delete("/gateways/{gateway_id}", status_code=204, dependencies=[rearranging.IN_TURN])
async def revoke_gateway(gateway: VisibleGateway, call: Clinician, request: Request, after: BackgroundTasks) -> None:
    """End a gateway's login for good. Nothing more that it sends is stored; what it has sent stays.

    The alerts that rest on its devices end, and the devices watch nobody until they are given another gateway.
    """
    call.also_about = gateway.patient_ids
    await rearranging.revoke_gateway(call.db, gateway.id)
    if mosquitto := request.app.state.mosquitto:
        after.add_task(mosquitto.expel, gateway.id)


@router.get("/gateways/{gateway_id}/rejected")
async def list_rejected_messages(gateway: VisibleGateway, call: Admin, paging: Paging) -> Page[RejectedMessage]:
    """The messages that ingest has refused, newest first."""
    query = select(rejected_messages).where(rejected_messages.c.gateway_id == gateway.id)
    return await fetch_page(call.db, query, [rejected_messages.c.id], paging, RejectedMessage, newest_first=True)
