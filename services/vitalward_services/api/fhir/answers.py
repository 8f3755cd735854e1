"""What FHIR answers look like: its media type, and errors as an OperationOutcome."""

import json
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

BASE = "/fhir"
Resource = dict[str, Any]

_ISSUE_TYPES = {
    400: "invalid",
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    413: "too-long",
    415: "not-supported",
    429: "throttled",
    503: "transient",
}


class FhirJson(JSONResponse):
    media_type = "application/fhir+json"


def documented(resource_type: str) -> dict[int | str, dict[str, Any]]:
    """An answer and its errors, as entries of the OpenAPI page."""

    def entry(name: str) -> dict[str, Any]:
        schema = {"type": "object", "required": ["resourceType"], "properties": {"resourceType": {"const": name}}}
        return {"description": f"A FHIR R4 {name}.", "content": {FhirJson.media_type: {"schema": schema}}}

    return {200: entry(resource_type), "4XX": entry("OperationOutcome"), 503: entry("OperationOutcome")}


def base_url(request: Request) -> str:
    return f"{str(request.base_url).rstrip('/')}{BASE}"


def install(app: FastAPI) -> None:
    """Restate under /fhir what the handlers that are installed by now answer."""

    def restating(handler: Any) -> Any:
        async def handle(request: Request, error: Exception) -> Response:
            problem: Response = await handler(request, error)
            return _as_outcome(problem) if f"{request.scope['path']}/".startswith(f"{BASE}/") else problem

        return handle

    for kind, handler in list(app.exception_handlers.items()):
        app.add_exception_handler(kind, restating(handler))


def _as_outcome(problem: Response) -> FhirJson:
    # FHIR keeps 422 for a resource that breaks a rule.
    status = 400 if problem.status_code == HTTPStatus.UNPROCESSABLE_ENTITY else problem.status_code
    detail = json.loads(bytes(problem.body))["detail"]
    issue = {"severity": "error", "code": _ISSUE_TYPES.get(status, "exception"), "diagnostics": detail}
    headers = {name: value for name, value in problem.headers.items() if not name.startswith("content-")}
    return FhirJson({"resourceType": "OperationOutcome", "issue": [issue]}, status, headers)
