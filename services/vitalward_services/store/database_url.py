"""libpq's options in a database URL. asyncpg reads most, and would send the rest to the server to be refused."""

import ssl
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode

from vitalward_services.settings import SetupError

_SETTING = "VITALWARD_DATABASE_URL"
# These tune libpq itself. Our own time limits and keep-alives take their place.
_ONLY_TUNING = (
    "connect_timeout", "keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout",
    "sslcompression", "sslsni", "fallback_application_name", "load_balance_hosts", "client_encoding",
)  # fmt: skip
_CANNOT_BE_REQUIRED = ("channel_binding", "gssencmode")


def connection_arguments(url: str) -> dict[str, Any]:
    """For `asyncpg.connect`."""
    if not url.startswith(("postgres://", "postgresql://")):
        raise SetupError(f"{_SETTING} must look like postgresql://user:password@host:5432/database")
    address, _, query = url.partition("?")
    options = {name: value for name, value in parse_qsl(query) if name not in _ONLY_TUNING}
    for name in _CANNOT_BE_REQUIRED:
        if options.pop(name, None) == "require":
            raise SetupError(f"{_SETTING}: {name}=require is not supported: use sslmode=verify-full in its place")
    arguments: dict[str, Any] = {}
    if options.get("sslrootcert") == "system":  # which implies verify-full
        del options["sslrootcert"]
        arguments["ssl"] = context = ssl.create_default_context()
        if "sslcert" in options:
            context.load_cert_chain(options["sslcert"], options.get("sslkey"), options.get("sslpassword"))
    return arguments | {"dsn": f"{address}?{urlencode(options, quote_via=quote)}" if options else address}
