"""Ports for the embedded stack."""

import random
import socket
from contextlib import suppress

from vitalward_services.settings import SetupError

# Below the range that systems hand to outgoing connections, one of which could take a port during a restart.
_QUIET_PORTS = range(20_000, 32_000)
_handed_out: set[int] = set()  # the server that got one may not be listening yet


def listen(host: str, port: int) -> socket.socket:
    """On `port` if that is free, else on another. The socket is handed to the child, so nobody can slip in between."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in [port, *random.sample(_QUIET_PORTS, 20)]:
        with suppress(OSError):
            return socket.create_server((host, candidate), family=family, backlog=1024)
    raise SetupError(f"cannot listen on {host}: it must be an address of this machine")


def free_port() -> int:
    while True:
        with listen("127.0.0.1", random.choice(_QUIET_PORTS)) as probe:
            port = int(probe.getsockname()[1])
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def reachable_host(listener: socket.socket) -> str:
    """How this machine names the listener in a URL."""
    host = str(listener.getsockname()[0])
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]" if ":" in host else host
