"""Starts the whole stack in a data folder, keeps it running, and stops it in order."""

import errno
import json
import os
import socket
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
from sqlalchemy import exists, select
from sqlalchemy.ext.asyncio import AsyncEngine

from vitalward_services.broker import SERVICE_USERNAME
from vitalward_services.compiling import is_compiling
from vitalward_services.embedded import ports
from vitalward_services.embedded.children import Child, stop_together
from vitalward_services.embedded.folder import (
    connects,
    keep_secrets,
    kept_secrets,
    publish_settings,
    settings_of_running,
    take_folder,
)
from vitalward_services.embedded.postgres import start_postgres
from vitalward_services.embedded.valkey import start_valkey
from vitalward_services.provisioning import write_private
from vitalward_services.settings import PREFIX, Settings, SetupError
from vitalward_services.store import heartbeats
from vitalward_services.store.credentials import create_admin, user_of_token
from vitalward_services.store.database import migrate, run_with_database
from vitalward_services.store.tables import gateways

Result = TypeVar("Result")
Listeners = dict[str, socket.socket]  # by the option that tells the child of each

READY_WITHIN_S = 180.0
COMPILED_WITHIN_S = 3600.0  # the first start compiles the detectors, which a busy machine can make very slow
PROGRESS_EVERY_S = 15.0
_GATEWAYS_PORTS = ("embedded_mqtt_port", "embedded_websocket_port")


class Stack:
    """Use it in a `with`, on the main thread. A part whose URL is in the settings is used, not started."""

    program: tuple[str, ...] = ("-m", "vitalward_services.cli")  # what Python runs each service with
    api_url: str
    admin_token: str

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder = folder.resolve()
        self._given = settings
        self._for_children = settings.as_text()
        self._servers: list[Child] = []
        self._services: list[Child] = []
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException as error:
            self.__exit__()
            if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                raise SetupError(f"the disk that holds {self.folder} is full: free some space") from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            stop_together(self._services)
            stop_together(self._servers)

    def keep_running(self) -> list[Child]:
        """Call this often. Gives the children that had died and were started again."""
        return [child for child in self._servers + self._services if child.keep_running()]

    def _start(self) -> None:
        take_folder(self.folder, self._cleanup)
        kept = kept_secrets(self.folder)
        earlier = dict(kept)

        api = self._listen("api_port", self._given.api_host, kept)
        self.api_url = f"http://{ports.reachable_host(api)}:{kept['api_port']}"
        broker = self._start_servers(kept)
        if self._given.api_host in ("127.0.0.1", "localhost") and self._given.smtp_url:  # for the links in mail
            self._for_children.setdefault("public_url", self.api_url)
        publish_settings(self.folder, self._for_children, self._cleanup)
        if self._given.database_url is None:
            self._until("the database", lambda: self._with_database(connects))
        self._with_database(migrate)
        self._refuse_to_strand_gateways(earlier, kept)
        self.admin_token = kept["admin_token"] = self._with_database(lambda e: _admin_token(e, kept.get("admin_token")))
        keep_secrets(self.folder, kept)

        started_at = datetime.now(UTC)
        if broker:
            self._start_service("mqtt", ["mqtt-broker"], broker)
        self._start_service("live", ["worker", "--queue", "live"])
        self._start_service("api", ["api"], {"--fd": api})
        self._start_service("ingest", ["ingest"])
        batch = self._start_service("batch", ["worker", "--queue", "batch"])
        self._until("ingest and the workers", lambda: self._with_database(lambda e: _all_alive(e, started_at)))
        batch.give_way(self._given.batch_niceness)  # only now, or on a busy machine it would take minutes to start
        self._until("the API", lambda: httpx.get(f"{self.api_url}/ready", trust_env=False).is_success)

        connection = self.folder / "connection.json"
        self._cleanup.callback(connection.unlink, missing_ok=True)
        write_private(connection, json.dumps({"api_url": self.api_url, "admin_token": self.admin_token}, indent=2))

    def _listen(self, setting: str, host: str, kept: dict[str, Any]) -> socket.socket:
        """On the port that is set, else on last time's, which gateways have in their logins."""
        wanted = getattr(self._given, setting)
        is_set = self._is_chosen(setting)
        listener = self._cleanup.enter_context(ports.listen(host, wanted if is_set else kept.get(setting, wanted)))
        kept[setting] = listener.getsockname()[1]
        if is_set and wanted != kept[setting]:
            raise SetupError(f"port {wanted}, which {PREFIX}{setting.upper()} asks for, is taken or not allowed")
        return listener

    def _is_chosen(self, port_setting: str) -> bool:
        return port_setting in self._given.model_fields_set and getattr(self._given, port_setting) != 0

    def _refuse_to_strand_gateways(self, earlier: dict[str, Any], kept: dict[str, Any]) -> None:
        for setting in _GATEWAYS_PORTS:
            moved = earlier.get(setting) not in (None, kept.get(setting)) and not self._is_chosen(setting)
            if moved and self._with_database(_has_gateways):
                raise SetupError(
                    f"port {earlier[setting]} is taken, and the gateways know the broker by it: stop the program that"
                    f" has it, or set {PREFIX}{setting.upper()} to another port and pair them again"
                )

    def _start_servers(self, kept: dict[str, Any]) -> Listeners:
        """Start what the settings do not name. Gives the listeners for the embedded broker, if that is needed."""
        given = self._given
        if given.secret_key is None:
            self._for_children["secret_key"] = kept["secret_key"]
        if given.database_url is None:
            server, self._for_children["database_url"] = start_postgres(
                self.folder, kept["database_password"], self._cleanup
            )
            self._servers.append(server)
        if given.task_broker_url is None:
            server, self._for_children["task_broker_url"] = start_valkey(self.folder, kept["valkey_password"])
            self._servers.append(server)
        return self._listen_for_gateways(kept) if given.mqtt_url is None else {}

    def _listen_for_gateways(self, kept: dict[str, Any]) -> Listeners:
        plain = self._listen("embedded_mqtt_port", self._given.embedded_mqtt_host, kept)
        websocket = self._listen("embedded_websocket_port", self._given.embedded_mqtt_host, kept)
        host = ports.reachable_host(plain)
        login = f"{SERVICE_USERNAME}:{kept['mqtt_password']}"
        self._for_children["mqtt_url"] = f"mqtt://{login}@{host}:{kept['embedded_mqtt_port']}"
        self._for_children["mqtt_broker"] = "embedded"
        # Enough for a browser on this machine. Any other needs TLS, and so a proxy's address.
        self._for_children.setdefault("mqtt_websocket_url", f"ws://{host}:{kept['embedded_websocket_port']}/mqtt")
        return {"--fd": plain, "--websocket-fd": websocket}

    def _start_service(self, name: str, arguments: list[str], listeners: Listeners | None = None) -> Child:
        descriptors = {option: listener.fileno() for option, listener in (listeners or {}).items()}
        # -P, so that a folder named like one of our packages in the working directory is not imported.
        command = [
            sys.executable,
            "-P",
            *self.program,
            *arguments,
            *(f"{option}={fd}" for option, fd in descriptors.items()),
        ]
        settings = {f"{PREFIX}{setting.upper()}": value for setting, value in self._for_children.items()}
        inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith(PREFIX)}
        environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | inherited | settings
        options: dict[str, Any] = {"env": environment, "pass_fds": list(descriptors.values())}
        self._services.append(Child(name, command, self.folder, interrupts=name in ("live", "api"), **options))
        return self._services[-1]

    def _with_database(self, work: Callable[[AsyncEngine], Awaitable[Result]]) -> Result:
        return run_with_database(settings_of_running(self.folder), work)

    def _until(self, what: str, is_ready: Callable[[], bool]) -> None:
        began = told_at = time.monotonic()
        deadline, last_error = began + READY_WITHIN_S, ""
        while time.monotonic() < deadline:
            for child in self._servers + self._services:
                if child.exit_code is not None:
                    raise SetupError(
                        f"{child.name} stopped while starting; {child.log_path} ends:\n{child.last_words()}"
                    )
            try:
                if is_ready():
                    return
            except (SetupError, httpx.TransportError) as error:
                last_error = f" ({error})"
            now, doing = time.monotonic(), f"Waiting for {what}"
            if is_compiling():
                deadline = min(now + READY_WITHIN_S, began + COMPILED_WITHIN_S)
                doing = "Compiling the detectors, which only the first start has to do"
            if now - told_at >= PROGRESS_EVERY_S:
                told_at = now
                print(f"{doing} ({now - began:.0f} s) ...", file=sys.stderr, flush=True)
            time.sleep(0.25)
        raise SetupError(f"gave up waiting for {what}{last_error}: see {self.folder / 'logs'}")


async def _admin_token(engine: AsyncEngine, earlier: str | None) -> str:
    async with engine.begin() as db:
        return earlier if earlier and await user_of_token(db, earlier) else await create_admin(db, "operator")


async def _has_gateways(engine: AsyncEngine) -> bool:
    async with engine.connect() as db:
        return bool(await db.scalar(select(exists().where(gateways.c.revoked_at.is_(None)))))


async def _all_alive(engine: AsyncEngine, since: datetime) -> bool:
    async with engine.connect() as db:
        return await heartbeats.alive(db, since=since, on_this_host=True) == set(heartbeats.Part)
