"""What stands between a phone and the stack, and the page served with no stack at all."""

import os
import socket
import subprocess
import threading
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from tests.needs import PROJECT
from tests.system.harness import BIN, eventually
from vitalward_services.api import pages
from vitalward_services.embedded.ports import free_port
from vitalward_services.settings import Settings


class Proxy:
    """Caddy with the file in deploy/, kept to loopback. For localhost it signs its own certificate."""

    def __init__(self, folder):
        self._folder, self._port = folder, free_port()
        self.url, self.websocket_url = f"https://localhost:{self._port}", f"wss://localhost:{self._port}/mqtt"
        text = (PROJECT / "deploy" / "caddy" / "Caddyfile").read_text()
        here = "admin off\ndefault_bind 127.0.0.1\nauto_https disable_redirects"
        (folder / "Caddyfile").write_text(text.replace("admin off", here))

    def start(self, stack):
        api = stack.connection["api_url"].removeprefix("http://")
        environment = {"SITE": self.url, "API": api, "BROKER": f"127.0.0.1:{stack.websocket_port}"}
        environment |= {"HOME": str(self._folder), "PATH": os.environ["PATH"]}
        with (self._folder / "caddy.log").open("ab") as log:
            self._process = subprocess.Popen([BIN / "caddy", "run"], cwd=self._folder, env=environment, stderr=log)
        eventually(lambda: self._listens() and list(self._folder.rglob("localhost.crt")))

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def stop(self):
        self._process.kill()
        self._process.wait()


@contextmanager
def pages_alone(port, websocket_url=None):
    app = FastAPI()
    app.state.settings = Settings(mqtt_websocket_url=websocket_url)
    pages.install(app)
    server = uvicorn.Server(uvicorn.Config(app, "127.0.0.1", port, log_config=None, timeout_graceful_shutdown=1))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.should_exit = True
        thread.join()
