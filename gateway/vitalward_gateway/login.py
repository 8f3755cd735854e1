"""Where a gateway connects, and as whom."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from uuid import UUID


@dataclass(frozen=True)
class Login:
    gateway_id: str
    host: str
    port: int
    username: str
    password: str = field(repr=False)
    tls: bool = False
    ca_file: Path | None = None
    ca_certificate: str | None = None  # as pairing gave it; with neither, the system's authorities are trusted


def read_login(path: Path) -> Login:
    """Read the answer of `POST /v1/gateways`, saved to a file."""
    way_out = "save the answer of POST /v1/gateways there"
    try:
        answer = json.loads(path.read_bytes())  # from bytes, so that a file saved by PowerShell as UTF-16 opens too
        mqtt = answer["mqtt"]
        return Login(
            gateway_id=str(UUID(answer["id"])),
            host=str(mqtt["host"]),
            port=int(mqtt["port"]),
            username=str(mqtt["username"]),
            password=str(mqtt["password"]),
            tls=bool(mqtt.get("tls", False)),
            ca_certificate=mqtt.get("ca_certificate"),
        )
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}: {way_out}") from None
    except KeyError as error:
        raise ValueError(f"{path} has no field {error}: {way_out}") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not a gateway's login ({error}): {way_out}") from None
