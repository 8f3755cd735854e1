"""Every error as an RFC 9457 problem."""

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import structlog
from fastapi import FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException as StarletteHTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vitalward_services.store.database import UNAVAILABLE, is_disk_full

log = structlog.get_logger()

MEDIA_TYPE = "application/problem+json"
MAX_BODY_BYTES = 256 * 1024
MOST_FAULTS = 10
_UPLOAD = re.compile(r"/v1/patients/[^/]+/uploads$")  # its route streams the body, and has a limit of its own


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These errors, as entries of the OpenAPI page."""
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def not_found(what: str) -> HTTPException:
    """Also the answer for what another team owns, so that its existence stays private."""
    return HTTPException(404, f"there is no such {what}")


def invalid(detail: str) -> HTTPException:
    return HTTPException(422, detail)


def install(app: FastAPI) -> None:
    app.add_middleware(_BodyLimit)

    @app.exception_handler(StarletteHTTPException)
    async def refused(_: Request, error: StarletteHTTPException) -> JSONResponse:
        return _answer(error.status_code, str(error.detail), error.headers)

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> JSONResponse:
        faults = [f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors()[:MOST_FAULTS]]
        if isinstance(error.body, bytes):
            faults.append("send JSON with the header Content-Type: application/json")
        return _answer(422, "; ".join(faults))

    async def unavailable(_: Request, error: Exception) -> JSONResponse:
        log.warning("request not served", error=str(error))
        if is_disk_full(error):
            detail = "the server's disk is full, so patients are not being watched: call your administrator"
            return _answer(503, detail, {"Retry-After": "10"})
        return _answer(503, "the database did not answer: try again", {"Retry-After": "2"})

    for kind in (*UNAVAILABLE, PoolTimeoutError):
        app.add_exception_handler(kind, unavailable)

    @app.exception_handler(Exception)
    async def broken(_: Request, __: Exception) -> JSONResponse:
        return _answer(500, "the server failed; its log has the cause")


def _answer(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    printable = detail.encode(errors="replace").decode()  # a field's name may hold half a surrogate pair
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=printable)
    return JSONResponse(problem.model_dump(), status, headers, media_type=MEDIA_TYPE)


class _BodyLimit:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received_bytes = 0

        async def counted() -> Message:
            nonlocal received_bytes
            message = await receive()
            received_bytes += len(message.get("body", b""))
            if received_bytes > MAX_BODY_BYTES:
                raise HTTPException(413, f"the body is too large: the limit is {MAX_BODY_BYTES} bytes")
            return message

        await self._app(scope, receive if _UPLOAD.search(scope.get("path", "")) else counted, send)
