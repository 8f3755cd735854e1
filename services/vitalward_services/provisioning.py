"""Generates what a deployment must not share with any other: passwords, the secret key and TLS certificates."""

import base64
import hashlib
import json
import os
import secrets
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from vitalward.wire import chunks_topic, receipts_topic
from vitalward_services.broker import SERVICE_USERNAME
from vitalward_services.settings import SetupError

AUTHORITY_DAYS, SERVER_DAYS, RENEW_WITHIN_DAYS = 20 * 365, 825, 180
# Each secret, and a file which shows that it has been in use.
_COPIES = {
    "authority/database": "postgres/password",
    "authority/valkey": "valkey/valkey.conf",
    "authority/mqtt": "mosquitto/mosquitto_pub",
    "authority/secret_key": "services/vitalward_secret_key",
    "authority/ca.key": "mosquitto/ca.crt",
    "authority/ca.crt": "mosquitto/ca.crt",
}
_PEM = serialization.Encoding.PEM


def write_private(path: Path, text: str) -> None:
    """Readable by its owner alone, and never seen half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.new")
    with os.fdopen(os.open(unfinished, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def valkey_configuration(password: str) -> str:
    return f'requirepass {password}\nsave ""\nappendonly no\n'  # it holds only wake-ups


def provision(folder: Path, public_host: str) -> None:
    """Fill a subfolder for each container of the compose file. A second run keeps every secret."""
    kept = folder / "authority"
    _refuse_lost_secrets(folder)
    database, valkey, mqtt, key = (_kept_secret(kept / name) for name in ("database", "valkey", "mqtt", "secret_key"))
    write_private(folder / "postgres" / "password", database)
    write_private(folder / "valkey" / "valkey.conf", valkey_configuration(valkey))
    write_private(folder / "mosquitto" / "first-logins.json", json.dumps(_first_logins(mqtt), indent=2))
    # The options of the broker's health check, which would show on a command line.
    write_private(folder / "mosquitto" / "mosquitto_pub", f"-u {SERVICE_USERNAME}\n-P {mqtt}\n")
    _kept_secret(folder / "grafana" / "password")
    settings = {
        "database_url": f"postgresql://vitalward:{database}@postgres/vitalward",
        "task_broker_url": f"redis://:{valkey}@valkey",
        "mqtt_url": f"mqtt://{SERVICE_USERNAME}:{mqtt}@mosquitto:1883",
        "secret_key": key,
        "metrics_token": _kept_secret(folder / "prometheus" / "token"),
    }
    _certify(kept, folder / "mosquitto", public_host)
    settings["mqtt_public_ca_certificate"] = (kept / "ca.crt").read_text()
    for name, value in settings.items():
        write_private(folder / "services" / f"vitalward_{name}", value)


def _refuse_lost_secrets(folder: Path) -> None:
    """A new one would lock the services out of their database, or every gateway out of the broker."""
    for name, copy in _COPIES.items():
        path = folder / name
        if not (path.read_text().strip() if path.exists() else not (folder / copy).exists()):
            way_out = "put it back, from a backup or from that file. To start afresh, delete both"
            raise SetupError(f"{path} is lost or empty, and {folder / copy} was made from it: {way_out}")


def _kept_secret(path: Path) -> str:
    if not path.exists():
        write_private(path, secrets.token_hex(32))
    if not (secret := path.read_text().strip()):
        raise SetupError(f"{path} is empty: put its secret back, or delete it to get a new one")
    return secret


def _first_logins(password: str) -> dict[str, object]:
    """Mosquitto's dynamic-security file with the services' login. The API adds the gateways."""
    salt, iterations = secrets.token_bytes(12), 101
    hashed = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, iterations)
    control = "$CONTROL/dynamic-security/#"
    rights = [
        *((right, control) for right in ("publishClientSend", "publishClientReceive", "subscribePattern")),
        ("subscribeLiteral", f"$share/ingest/{chunks_topic('+')}"),
        ("publishClientReceive", chunks_topic("+")),
        ("publishClientSend", receipts_topic("+")),
    ]
    login = {
        "username": SERVICE_USERNAME,
        "password": base64.b64encode(hashed).decode(),
        "salt": base64.b64encode(salt).decode(),
        "iterations": iterations,
        "roles": [{"rolename": "services"}],
    }
    return {
        "defaultACLAccess": dict.fromkeys(("publishClientSend", "publishClientReceive", "subscribe"), False)
        | {"unsubscribe": True},
        "clients": [login],
        "roles": [{"rolename": "services", "acls": [{"acltype": a, "topic": t, "allow": True} for a, t in rights]}],
    }


def _certify(kept: Path, broker: Path, host: str) -> None:
    """The broker's certificate, from an authority of our own. Gateways trust the authority, so it outlives renewals."""
    if not (kept / "ca.crt").exists():
        key = _new_key(kept / "ca.key")
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)  # signs certificates
        builder = _builder("Vitalward authority", key, key, AUTHORITY_DAYS).add_extension(usage, critical=True)
        _sign(builder.add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True), key, kept / "ca.crt")
    write_private(broker / "ca.crt", (kept / "ca.crt").read_text())

    names = x509.SubjectAlternativeName([_host_name(host)])
    if (broker / "server.crt").exists():
        current = x509.load_pem_x509_certificate((broker / "server.crt").read_bytes())
        fits = current.extensions.get_extension_for_class(x509.SubjectAlternativeName).value == names
        if fits and current.not_valid_after_utc > datetime.now(UTC) + timedelta(days=RENEW_WITHIN_DAYS):
            return
    authority = serialization.load_pem_private_key((kept / "ca.key").read_bytes(), None)
    assert isinstance(authority, ec.EllipticCurvePrivateKey)
    builder = _builder("Vitalward broker", _new_key(broker / "server.key"), authority, SERVER_DAYS)
    builder = builder.add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
    _sign(builder.add_extension(names, critical=False), authority, broker / "server.crt")


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        if not host or any(character in host for character in " /:"):
            raise SetupError(f"{host!r} is not a host name: give it with no scheme and no port") from None
        return x509.DNSName(host.encode("idna").decode())


def _new_key(path: Path) -> ec.EllipticCurvePrivateKey:
    key = ec.generate_private_key(ec.SECP256R1())
    write_private(
        path, key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()
    )
    return key


def _builder(
    subject: str, key: ec.EllipticCurvePrivateKey, authority: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, subject)]))
        .issuer_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Vitalward authority")]))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime(1970, 1, 1, tzinfo=UTC))  # a gateway whose clock has reset must still get through
        .not_valid_after(datetime.now(UTC) + timedelta(days=days))
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), critical=False)
    )


def _sign(builder: x509.CertificateBuilder, authority: ec.EllipticCurvePrivateKey, path: Path) -> None:
    write_private(path, builder.sign(authority, hashes.SHA256()).public_bytes(_PEM).decode())
