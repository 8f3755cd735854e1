"""A throwaway stack with gateways and a webhook receiver around it, all driven as an outside user would."""

import json
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import httpx
from pydantic import SecretStr
from standardwebhooks import Webhook

from vitalward_services.embedded.children import Child, stop_together
from vitalward_services.embedded.mosquitto import start_mosquitto
from vitalward_services.embedded.stack import Stack
from vitalward_services.provisioning import write_private
from vitalward_services.settings import Settings, SetupError


@dataclass(frozen=True)
class Arrival:
    at: datetime
    event: dict[str, Any]  # its signature has been verified


@dataclass(frozen=True)
class Wearer:
    name: str
    patient_id: str
    device_id: str
    profile: str
    login: Path


class Rehearsal:
    def __init__(self, stack: Stack, api: httpx.Client, cleanup: ExitStack, broker: str) -> None:
        self.stack, self.api, self.broker = stack, api, broker
        self.arrivals: list[Arrival] = []
        self._gateways: list[Child] = []
        self._receive_webhooks(cleanup)
        cleanup.callback(stop_together, self._gateways)

    def call(self, method: str, path: str, **options: Any) -> Any:
        answer = self.api.request(method, path, **options)
        if answer.is_error:
            raise SetupError(f"{method} {path} failed: {answer.json()['detail']}")
        return answer.json()

    def pids(self) -> dict[str, int]:
        return {path.stem: int(path.read_text()) for path in sorted((self.stack.folder / "run").glob("*.pid"))}

    def add_wearer(self, name: str, profile: str, channels: dict[str, str] | None = None) -> Wearer:
        """A patient with one device, on a gateway of their own."""
        patient = self.call("POST", "/v1/patients", json={"name": name})
        gateway = self.call("POST", "/v1/gateways", json={"name": name})
        device = {"gateway_id": gateway["id"], "patient_id": patient["id"], "profile": profile, "channels": channels}
        login = self.stack.folder / "gateways" / f"{gateway['id']}.json"
        write_private(login, json.dumps(gateway))
        return Wearer(name, patient["id"], self.call("POST", "/v1/devices", json=device)["id"], profile, login)

    def start_gateway(self, wearer: Wearer, start: datetime, arguments: Sequence[str]) -> None:
        command: list[str | Path] = [sys.executable, "-P", "-m", "vitalward_gateway", *arguments]
        command += ["--login", wearer.login, "--spool", wearer.login.with_suffix(""), "--device", wearer.device_id]
        command += ["--profile", wearer.profile, "--start", start.isoformat()]
        self._gateways.append(Child(f"gateway-{len(self._gateways) + 1}", command, self.stack.folder))

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)
        self.stack.keep_running()
        for gateway in self._gateways:
            if gateway.exit_code:
                raise SetupError(f"a gateway has failed:\n{gateway.last_words()}")

    def _receive_webhooks(self, cleanup: ExitStack) -> None:
        arrivals = self.arrivals

        class Receiver(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["content-length"]))
                arrivals.append(Arrival(datetime.now(UTC), signature.verify(body, dict(self.headers))))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *_: Any, **__: Any) -> None:
                """The caller shows what arrives."""

        class Server(ThreadingHTTPServer):
            request_queue_size = 128  # past the default of 5, a burst of alerts would wait a second for each retry

        server = cleanup.enter_context(Server(("127.0.0.1", 0), Receiver))
        signature = Webhook(
            self.call("POST", "/v1/webhooks", json={"url": f"http://127.0.0.1:{server.server_port}"})["secret"]
        )
        threading.Thread(target=server.serve_forever, daemon=True).start()
        cleanup.callback(server.shutdown)


@contextmanager
def rehearsal(
    mosquitto: tuple[str, Path] | None = None, kind: type[Stack] = Stack, settings: dict[str, Any] | None = None
) -> Iterator[Rehearsal]:
    """On the embedded broker, unless given what `find_mosquitto` has found."""
    # The environment's settings are left out: made-up patients must never land in someone's real database.
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(_throwaway_folder())
        settings = {"webhook_allow_hosts": "127.0.0.1"} | (settings or {})
        if mosquitto:
            broker, url = start_mosquitto(folder, *mosquitto)
            cleanup.callback(stop_together, [broker])
            settings["mqtt_url"] = SecretStr(url)
        stack = cleanup.enter_context(kind(folder, Settings.model_construct(**settings)))
        headers = {"authorization": f"Bearer {stack.admin_token}"}
        api = cleanup.enter_context(httpx.Client(base_url=stack.api_url, headers=headers, trust_env=False, timeout=30))
        yield Rehearsal(stack, api, cleanup, "mosquitto" if mosquitto else "embedded")


@contextmanager
def _throwaway_folder() -> Iterator[Path]:
    """After a failure its logs stay, as they hold the cause."""
    folder = Path(tempfile.mkdtemp(prefix="vitalward-")).resolve()
    logs, keep_logs = folder / "logs", False
    try:
        yield folder
    except SetupError as error:
        keep_logs = logs.exists()
        if keep_logs and str(logs) not in str(error):
            raise SetupError(f"{error}: see {logs}") from None
        raise
    finally:
        for path in set(folder.iterdir()) - {logs} if keep_logs else [folder]:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def soon(lead_s: int) -> datetime:
    """A start for gateways that leaves them time to load, on an even second like the vitals."""
    return datetime.fromtimestamp((int(time.time()) + lead_s + 1) // 2 * 2, UTC)
