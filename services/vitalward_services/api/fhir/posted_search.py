"""`POST .../_search` is the same search, with its parameters in a form."""

import re

from fastapi import HTTPException, Request
from starlette.exceptions import HTTPException as StarletteHTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from vitalward_services.api.fhir.answers import BASE

LONGEST_FORM = 64 * 1024
_FORM = "application/x-www-form-urlencoded"
_SEARCH = re.compile(rf"{BASE}/[A-Za-z]+/_search")


class PostedSearch:
    """Middleware, so that every search has it, with the same checks and the same audit entry."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST" and _SEARCH.fullmatch(scope["path"]):
            request = Request(scope, receive)
            try:
                form = await _form_of(request)
            except HTTPException as error:
                refusal = await request.app.exception_handlers[StarletteHTTPException](request, error)
                await refusal(scope, receive, send)
                return
            path, query = scope["path"].removesuffix("/_search"), b"&".join(filter(None, (scope["query_string"], form)))
            scope.update(method="GET", path=path, raw_path=path.encode(), query_string=query)
        await self._app(scope, receive, send)


async def _form_of(request: Request) -> bytes:
    form = b""
    async for part in request.stream():
        if len(form := form + part) > LONGEST_FORM:
            raise HTTPException(413, f"the form is too large: the limit is {LONGEST_FORM} bytes")
    if form and request.headers.get("content-type", "").partition(";")[0].strip().lower() != _FORM:
        raise HTTPException(415, f"send the parameters as {_FORM}")
    return re.sub(rb"[^!-~]", lambda byte: b"%%%02X" % byte[0][0], form.strip())
