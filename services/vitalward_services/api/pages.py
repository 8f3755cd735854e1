"""Serves the ward page at `/` with its files under `/web`, and the phone gateway under `/gateway`."""

import hashlib
import json
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_IN_WHEEL, _CHECKOUT = Path(__file__).parent / "served", Path(__file__).parents[3]
STATIC = _IN_WHEEL / "ward" if _IN_WHEEL.is_dir() else _CHECKOUT / "services" / "ward"
PHONE = _IN_WHEEL / "phone" if _IN_WHEEL.is_dir() else _CHECKOUT / "gateway" / "phone"
_SERVICE_WORKER, _SETTINGS = "service-worker.js", "settings.js"
_SHARED_WITH_PHONE = ("dom.js", "reading-fields.js", "icon.svg", "vendor/mqtt/mqtt.esm.js")


def _headers(*directives: str, camera: str = "") -> dict[str, str]:
    policy = (
        "default-src 'none'",
        *(f"{kind}-src 'self'" for kind in ("script", "style", "img")),
        *directives,
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        "require-trusted-types-for 'script'",  # the browser then refuses to parse any string as markup
    )
    return {
        "content-security-policy": "; ".join(policy),
        "x-content-type-options": "nosniff",
        "x-frame-options": "DENY",
        "referrer-policy": "no-referrer",
        "cross-origin-opener-policy": "same-origin",
        "cross-origin-resource-policy": "same-origin",
        "permissions-policy": f"camera=({camera}), microphone=(), geolocation=()",
        "cache-control": "no-cache",  # checked at each load, so that an upgrade never mixes old and new modules
    }


_INSTALLABLE = ("manifest-src 'self'", "worker-src 'self'", "trusted-types service-worker")
HEADERS = _headers("connect-src 'self'", "frame-src 'self'", *_INSTALLABLE)


class _Files(StaticFiles):
    def __init__(self, folder: Path, headers: dict[str, str], *, html: bool = False) -> None:
        super().__init__(directory=folder, html=html)
        self._headers = headers

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(self._headers)
        return response


def install(app: FastAPI) -> None:
    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def home() -> FileResponse:
        return FileResponse(STATIC / "index.html", headers=HEADERS)

    app.mount("/web", _Files(STATIC, HEADERS))
    _install_phone(app, app.state.settings.mqtt_websocket_url, app.state.settings.emergency_number)


def _install_phone(app: FastAPI, websocket_url: str | None, emergency_number: str | None) -> None:
    broker = " {0.scheme}://{0.netloc}".format(urlsplit(websocket_url)) if websocket_url else ""
    headers = _headers(f"connect-src 'self'{broker}", *_INSTALLABLE, camera="self")
    settings = f"export const EMERGENCY_NUMBER = {json.dumps(emergency_number)};\n"
    script = f"const RELEASE = {json.dumps(_release(headers, settings))};\n{(PHONE / _SERVICE_WORKER).read_text()}"

    @app.get(f"/gateway/{_SERVICE_WORKER}", include_in_schema=False)
    async def service_worker() -> Response:
        return Response(script, headers=headers, media_type="text/javascript")

    @app.get(f"/gateway/{_SETTINGS}", include_in_schema=False)
    async def phone_settings() -> Response:
        return Response(settings, headers=headers, media_type="text/javascript")

    app.mount("/gateway", _Files(PHONE, headers, html=True))


def _release(headers: dict[str, str], settings: str) -> dict[str, object]:
    """What a phone keeps for use offline. Its version follows every file and header, which is how phones update."""
    files = {path.relative_to(PHONE).as_posix(): path for path in sorted(PHONE.rglob("*.*"))}
    files["./"] = files.pop("index.html")
    del files[_SERVICE_WORKER]
    files |= {f"../web/{name}": STATIC / name for name in _SHARED_WITH_PHONE}
    version = hashlib.sha256(json.dumps([headers, settings]).encode())
    for path in files.values():
        if path.is_file():  # a checkout that was never built has no MQTT.js, and must still raise alerts
            version.update(path.read_bytes())
    return {"version": version.hexdigest()[:16], "urls": [*files, _SETTINGS]}
