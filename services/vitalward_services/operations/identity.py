"""Carries what gateways know a deployment by, outside its database, from one stack to another."""

import os
from pathlib import Path

from sqlalchemy import select

from vitalward_services import provisioning
from vitalward_services.embedded.folder import keep_secrets, kept_secrets
from vitalward_services.operations.backup_file import MANIFEST, Identity, write_errors
from vitalward_services.settings import PREFIX, Settings, SetupError
from vitalward_services.store.credentials import digest, gateway_password
from vitalward_services.store.database import Db
from vitalward_services.store.tables import gateways

_AUTHORITY_FILES = ("ca.key", "ca.crt")


def provisioned_folder() -> Path | None:
    """What `vitalward provision` filled, if the settings come from it and all of it is within reach."""
    own = os.environ.get(f"{PREFIX}SECRETS_DIR")
    return Path(own).parent if own and os.access(Path(own).parent / "authority" / "ca.key", os.R_OK) else None


def read_identity(settings: Settings, data_dir: Path | None) -> Identity:
    kept, folder = kept_secrets(data_dir) if data_dir else {}, provisioned_folder()
    return Identity(
        secret_key=settings.secret("secret_key") if settings.secret_key else None,
        authority={name: (folder / "authority" / name).read_text() for name in _AUTHORITY_FILES} if folder else {},
        ports={name: port for name, port in kept.items() if name.endswith("_port")},
    )


def refuse_another_key(identity: Identity, given: Settings) -> None:
    """A key in a variable is the operator's to change."""
    is_ours_to_change = provisioned_folder() and f"{PREFIX}SECRET_KEY" not in os.environ
    differs = given.secret_key and identity.secret_key not in (None, given.secret("secret_key"))
    if differs and not is_ours_to_change:
        raise SetupError(
            f"{PREFIX}SECRET_KEY is not the backup's, from which the gateways' passwords derive:"
            f" set it to the secret_key in the backup's {MANIFEST}. Nothing was changed"
        )


def install_identity(identity: Identity, given: Settings, data_dir: Path | None, *, drill: bool = False) -> None:
    """A drill gets none of the ports, as the stack that it copies may still be listening on them."""
    key = {"secret_key": identity.secret_key} if identity.secret_key else {}
    if data_dir:
        with write_errors(data_dir):
            ports = {name: port for name, port in identity.ports.items() if name.endswith("_port") and not drill}
            keep_secrets(data_dir, kept_secrets(data_dir) | key | ports)
    if folder := provisioned_folder():
        files = key | {name: identity.authority[name] for name in _AUTHORITY_FILES if name in identity.authority}
        with write_errors(folder):
            for name, text in files.items():
                provisioning.write_private(folder / "authority" / name, text)
            if identity.authority:
                (folder / "mosquitto" / "server.crt").unlink(missing_ok=True)  # signed by the one that was replaced
            provisioning.provision(folder, given.mqtt_public_host or "localhost")


async def count_lost_logins(db: Db, secret_key: str) -> int:
    """Gateways whose password this key does not give. A Mosquitto that lacks their logins cannot be given them."""
    rows = await db.execute(select(gateways).where(gateways.c.revoked_at.is_(None)))
    return sum(digest(gateway_password(secret_key, row.password_nonce)) != row.password_digest for row in rows)
