"""A query parameter that its route does not know is named in the answer, and refused if the caller prefers that.

To ignore a filter in silence could hand over another patient's data. To refuse it always would break released callers.
"""

import re
from urllib.parse import quote

from fastapi import Request
from fastapi.dependencies.utils import get_flat_params, get_validation_alias
from fastapi.params import Param, Query
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vitalward_services.api.http.problems import MOST_FAULTS, invalid

HEADER = "Vitalward-Unknown-Parameters"
LONGEST_NAME = 100  # proxies refuse an answer with large headers
_STRICT = re.compile(r'\s*handling\s*=\s*("?)strict\1\s*(;|$)', re.IGNORECASE)  # RFC 7240


async def check(request: Request) -> None:
    """A dependency of every route, so that a refused request has done nothing."""
    if not request.query_params:
        return
    fields = get_flat_params(request.scope["route"].dependant)
    known = sorted({get_validation_alias(field) for field in fields if _is_in_query(field.field_info)})
    unknown = [quote(name, safe="")[:LONGEST_NAME] for name in request.query_params if name and name not in known]
    if not unknown:
        return
    named = request.state.unknown_parameters = ", ".join(unknown[:MOST_FAULTS])
    if any(_STRICT.match(wish) for header in request.headers.getlist("prefer") for wish in header.split(",")):
        raise invalid(f"query: this route does not know {named}; it takes {', '.join(known) or 'no parameters'}")


def _is_in_query(described: object) -> bool:
    """The fields of a model that stands for the whole query are no `Param` at all."""
    return isinstance(described, Query) or not isinstance(described, Param)


class Naming:
    """Middleware, as errors and the routes that make their own response take no header from a dependency."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_named(message: Message) -> None:
            if message["type"] == "http.response.start" and (named := scope.get("state", {}).get("unknown_parameters")):
                MutableHeaders(scope=message)[HEADER] = named
            await send(message)

        await self._app(scope, receive, send_named)
