"""The gateway's calls to the API: pairing, asking which devices it has, and sending single readings."""

import ipaddress
import ssl
import time
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qs, urlsplit
from uuid import UUID

import httpx
from pydantic import BaseModel, Field, ValidationError

from vitalward_gateway.config import Config

TIMEOUT_S = 20.0


class ServerError(ValueError):
    """The server could not be asked, or said no."""


class LoginEndedError(ServerError):
    """The gateway was revoked, or paired again somewhere else."""


class RefusedError(ServerError):
    """The same request would be refused again."""


class Taken(BaseModel):
    refused: list[str]


class ListedDevice(BaseModel):
    id: UUID
    profile: str
    channels: dict[str, str]


class Listing(BaseModel):
    id: UUID
    name: str
    devices: list[ListedDevice]


class MqttLogin(BaseModel):
    host: str
    port: int
    tls: bool
    username: str
    password: str = Field(repr=False)
    ca_certificate: str | None = None


class Pairing(Listing):
    mqtt: MqttLogin


Answer = TypeVar("Answer", bound=BaseModel)


def split_link(typed: str) -> tuple[str | None, str]:
    """The server and the code in a pairing link. A bare code has no server."""
    address, mark, fragment = typed.strip().partition("#")
    if not mark:
        if "/" in typed:
            raise ServerError("that link holds no code: copy the whole of it, which ends in #code=...")
        return None, typed
    server = address.rstrip("/").removesuffix("/gateway")
    return server, parse_qs(fragment).get("code", [""])[0]


def server_url(typed: str) -> str:
    url = typed.strip() if "://" in typed else f"https://{typed.strip()}"
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ServerError(f"{typed!r} is not a server's address, such as https://ward.example.org")
    return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def trade_code(server: str, code: str, ca_file: Path | None) -> Pairing:
    return _call(Pairing, "POST", server, "/v1/pairings", ca_file, json={"code": code})


def list_devices(config: Config) -> Listing:
    login = (config.broker.username, config.broker.password)
    return _call(Listing, "GET", config.gateway.server, "/v1/pairings/current", config.gateway.ca_file, auth=login)


def send_frames(config: Config, handover: BaseModel) -> list[str]:
    body = handover.model_dump(mode="json") | {"sent_us": time.time_ns() // 1000}
    gateway, login = config.gateway, (config.broker.username, config.broker.password)
    return _call(
        Taken, "POST", gateway.server, "/v1/pairings/current/frames", gateway.ca_file, auth=login, json=body
    ).refused


def _call(shape: type[Answer], method: str, server: str, path: str, ca_file: Path | None, **content: Any) -> Answer:
    trusted = ssl.create_default_context()
    if ca_file:  # beside the system's: the broker often has an authority of its own, and the API a public one
        try:
            trusted.load_verify_locations(ca_file)
        except OSError as error:
            raise ServerError(f"{ca_file} is not a PEM certificate file: {error}") from None
    try:
        answer = httpx.request(method, server + path, verify=trusted, timeout=TIMEOUT_S, trust_env=False, **content)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
        way_out = "pass its authority as --ca-file" if untrusted else "check the address and the internet connection"
        raise ServerError(f"cannot reach {server} ({error}): {way_out}") from None
    if answer.headers.get("content-type") == "application/problem+json":
        detail = "".join(filter(str.isprintable, str(answer.json().get("detail"))))
        raise {401: LoginEndedError, 422: RefusedError}.get(answer.status_code, ServerError)(detail)
    try:
        return shape.model_validate_json(answer.content)
    except ValidationError:
        moved = f": try {answer.headers['location'].removesuffix(path)}" if answer.has_redirect_location else ""
        raise ServerError(f"{server} does not answer like Vitalward (HTTP {answer.status_code}){moved}") from None
