"""A Mosquitto on loopback for a throwaway stack, with the settings and logins of a deployment but no TLS."""

import os
import shutil
from pathlib import Path

from vitalward_services.embedded.children import Child
from vitalward_services.embedded.ports import free_port
from vitalward_services.provisioning import provision, write_private

# As in deploy/mosquitto/mosquitto.conf, which gives the reasons. A test keeps the two the same.
OPTIONS = (
    "allow_anonymous false",
    "persistence false",
    "retain_available false",
    "set_tcp_nodelay true",
    "max_inflight_messages 1000",
    "max_queued_messages 100000",
    "max_queued_bytes 268435456",
    "max_packet_size 33554432",
)
_PLUGIN = "mosquitto_dynamic_security.so"


def find_mosquitto() -> tuple[str, Path] | None:
    """The program and its dynamic-security plugin."""
    program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    if program is None:
        return None
    libraries = Path(program).resolve().parents[1] / "lib"
    plugins = [*libraries.glob(_PLUGIN), *libraries.glob(f"*/{_PLUGIN}"), *libraries.parent.glob(f"lib64/{_PLUGIN}")]
    return (program, plugins[0]) if plugins else None


def start_mosquitto(folder: Path, program: str, plugin: Path) -> tuple[Child, str]:
    """The broker, and the URL that the services log in with."""
    secrets, port = folder / "mosquitto", free_port()
    provision(secrets, "127.0.0.1")
    logins = shutil.copy(secrets / "mosquitto" / "first-logins.json", secrets / "logins.json")
    lines = [
        f"listener {port} 127.0.0.1",
        *OPTIONS,
        f"plugin {plugin}",
        f"plugin_opt_config_file {logins}",
        "user root",
    ]
    write_private(secrets / "mosquitto.conf", "\n".join(lines) + "\n")  # `user` only matters to root
    url = (secrets / "services" / "vitalward_mqtt_url").read_text().replace("mosquitto:1883", f"127.0.0.1:{port}")
    return Child("mqtt", [program, "-c", secrets / "mosquitto.conf"], folder), url
