"""The services' own connection to the MQTT broker."""

import secrets
import socket
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from vitalward_services.settings import Settings, SetupError

SERVICE_USERNAME = "vitalward"
KEEPALIVE_S = 15


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool
    username: str
    password: str = field(repr=False)

    @classmethod
    def of(cls, settings: Settings) -> "BrokerAddress":
        url = urlsplit(settings.secret("mqtt_url"))
        if url.scheme not in ("mqtt", "mqtts") or not (url.hostname and url.username and url.password):
            raise SetupError("VITALWARD_MQTT_URL must look like mqtt://user:password@host:1883, or mqtts://")
        tls = url.scheme == "mqtts"
        return cls(url.hostname, url.port or (8883 if tls else 1883), tls, unquote(url.username), unquote(url.password))


def new_client_id(part: str) -> str:
    return f"{SERVICE_USERNAME}-{part}-{secrets.token_hex(6)}"


def tls_context(settings: Settings) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=settings.mqtt_ca_file)


def service_client(settings: Settings, part: str) -> mqtt.Client:
    """A client that connects, and reconnects, once its loop is started."""
    address = BrokerAddress.of(settings)
    client = mqtt.Client(CallbackAPIVersion.VERSION2, new_client_id(part))
    client.username_pw_set(address.username, address.password)
    if address.tls:
        client.tls_set_context(tls_context(settings))
    client.on_socket_open = _send_without_delay
    client.max_inflight_messages_set(0)  # with a limit, paho goes through all that is on its way at each answer
    client.max_queued_messages_set(20_000)
    client.reconnect_delay_set(1, 1)
    client.connect_async(address.host, address.port, KEEPALIVE_S)
    return client


def _send_without_delay(_client: mqtt.Client, _data: object, sock: object) -> None:
    if isinstance(sock, socket.socket):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
