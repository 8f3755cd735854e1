"""Keeps Mosquitto's logins the same as the gateways in PostgreSQL, through its dynamic-security plugin."""

import asyncio
import json
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import UUID

import paho.mqtt.client as mqtt
import structlog
from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward.wire import chunks_topic, receipts_topic
from vitalward_services.broker import service_client
from vitalward_services.settings import Settings
from vitalward_services.store.credentials import digest, gateway_password
from vitalward_services.store.tables import gateways

log = structlog.get_logger()

CONTROL_TOPIC = "$CONTROL/dynamic-security/v1"
ANSWER_WITHIN_S = 5.0

Command = dict[str, Any]


class MosquittoLogins:
    def __init__(self, settings: Settings, engine: AsyncEngine) -> None:
        self._secret_key, self._engine = settings.secret("secret_key"), engine
        self._loop = asyncio.get_running_loop()
        self._listening = asyncio.Event()
        self._awaited: dict[str, asyncio.Future[Command]] = {}
        self._client = service_client(settings, "api")
        self._client.on_connect = lambda client, *_: client.subscribe(f"{CONTROL_TOPIC}/response", qos=1)
        self._client.on_subscribe = lambda *_: self._from_paho(self._listening.set)
        self._client.on_disconnect = lambda *_: self._from_paho(self._listening.clear)
        self._client.on_message = lambda _client, _data, message: self._from_paho(self._take, message)
        self._client.loop_start()

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    async def admit(self, gateway_id: UUID, password: str) -> None:
        """It ends any earlier login. If the broker is away, `reconcile` does it later. The same holds for `expel`."""
        with suppress(TimeoutError):
            await self._ask(_admission(gateway_id, password))

    async def expel(self, gateway_id: UUID) -> None:
        with suppress(TimeoutError):
            await self._ask([{"command": "deleteClient", "username": str(gateway_id)}])

    async def reconcile(self) -> None:
        """Mend what was missed while the broker was away, or what it has lost."""
        listing = await self._ask([{"command": "listClients", "verbose": True}])
        at_broker = {client["username"]: client.get("textname") for client in listing["data"]["clients"]}
        async with self._engine.connect() as db:
            known = (await db.execute(select(gateways))).all()
        for gateway in known:
            if gateway.revoked_at and str(gateway.id) in at_broker:
                await self.expel(gateway.id)
            elif not gateway.revoked_at and at_broker.get(str(gateway.id)) != _label(gateway.password_digest):
                password = gateway_password(self._secret_key, gateway.password_nonce)
                if digest(password) == gateway.password_digest:
                    await self._ask(_admission(gateway.id, password))
                else:
                    log.error("login not restored: VITALWARD_SECRET_KEY has changed", gateway_id=gateway.id)

    async def _ask(self, commands: list[Command]) -> Command:
        """The answer to the last command. Every replica hears every answer, hence the mark."""
        mark = secrets.token_hex(8)
        self._awaited[mark] = self._loop.create_future()
        marked = [*commands[:-1], commands[-1] | {"correlationData": mark}]
        try:
            async with asyncio.timeout(ANSWER_WITHIN_S):
                await self._listening.wait()
                self._client.publish(CONTROL_TOPIC, json.dumps({"commands": marked}))
                return await self._awaited[mark]
        except TimeoutError:
            raise TimeoutError("Mosquitto's dynamic-security plugin did not answer") from None
        finally:
            del self._awaited[mark]

    def _from_paho(self, callback: Callable[..., None], *arguments: object) -> None:
        self._loop.call_soon_threadsafe(callback, *arguments)

    def _take(self, message: mqtt.MQTTMessage) -> None:
        for response in json.loads(message.payload)["responses"]:
            answer = self._awaited.get(response.get("correlationData"))
            if answer and not answer.done():
                answer.set_result(response)


def _label(password_digest: bytes) -> str:
    """Kept beside a login, to tell which password the broker has."""
    return password_digest[:8].hex()


def _admission(gateway_id: UUID, password: str) -> list[Command]:
    # A role for each gateway, because Mosquitto 2.0 cannot put the username into a role's topics.
    name = str(gateway_id)
    rights = {
        "publishClientSend": chunks_topic(name),
        "subscribeLiteral": receipts_topic(name),
        "publishClientReceive": receipts_topic(name),
    }
    acls = [{"acltype": right, "topic": topic, "allow": True} for right, topic in rights.items()]
    login = {"username": name, "clientid": name, "password": password, "roles": [{"rolename": name}]}
    return [
        {"command": "deleteClient", "username": name},  # which also closes its connection
        {"command": "createRole", "rolename": name, "acls": acls},
        {"command": "createClient", "textname": _label(digest(password)), **login},
    ]
