"""What a gateway needs to connect to the broker."""

import secrets
from uuid import UUID

from fastapi import Request
from pydantic import BaseModel, Field

from vitalward_services.broker import BrokerAddress
from vitalward_services.settings import Settings
from vitalward_services.store.credentials import digest, gateway_password


class MqttLogin(BaseModel):
    host: str
    port: int
    tls: bool
    ca_certificate: str | None = Field(None, description="The broker's own authority in PEM. Null for a public one.")
    websocket_url: str | None = Field(description="For a browser. Null if the broker takes no WebSocket.")
    username: str = Field(description="Also the client id.")
    password: str = Field(description="Shown this once.")


def new_password(settings: Settings) -> tuple[str, dict[str, bytes]]:
    """A password, and the columns of `gateways` that stand for it."""
    nonce = secrets.token_bytes(16)
    password = gateway_password(settings.secret("secret_key"), nonce)
    return password, {"password_nonce": nonce, "password_digest": digest(password)}


async def admit(request: Request, gateway_id: UUID, password: str) -> MqttLogin:
    if mosquitto := request.app.state.mosquitto:
        await mosquitto.admit(gateway_id, password)
    settings: Settings = request.app.state.settings
    own = BrokerAddress.of(settings)
    return MqttLogin(
        host=settings.mqtt_public_host or own.host,
        port=settings.mqtt_public_port or own.port,
        tls=own.tls if settings.mqtt_public_tls is None else settings.mqtt_public_tls,
        ca_certificate=settings.mqtt_public_ca_certificate,
        websocket_url=settings.mqtt_websocket_url,
        username=str(gateway_id),
        password=password,
    )
