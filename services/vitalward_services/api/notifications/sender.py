"""One request to a receiver or a push service, past the guard. A webhook is signed to Standard Webhooks."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version

import httpx
from standardwebhooks import Webhook

from vitalward_services.api.notifications.guard import ForbiddenHostError, Guard

ATTEMPT_S = 15.0
CONNECT_S = 3.0


@dataclass(frozen=True)
class Outcome:
    status: int | None = None
    error: str | None = None
    retry_after_s: int = 0

    @property
    def delivered(self) -> bool:
        return self.status is not None and 200 <= self.status < 300


class Sender:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        self._client = httpx.AsyncClient(
            headers={"user-agent": f"Vitalward/{version('vitalward')}", "content-type": "application/json"},
            timeout=httpx.Timeout(ATTEMPT_S, connect=CONNECT_S),
            # The pool knows hosts by address here, so a kept connection could serve a name that it was not checked for.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=0),
            verify=httpx.create_ssl_context(),  # heeds SSL_CERT_FILE, for a hospital's own authority
            trust_env=False,  # a proxy would look the name up again, past the guard
        )

    async def close(self) -> None:
        await self._client.aclose()

    async def send(self, url: str, secrets: Sequence[str], message_id: str, body: str) -> Outcome:
        now = datetime.now(UTC)
        headers = {
            "webhook-id": message_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(Webhook(secret).sign(message_id, now, body) for secret in secrets),
        }
        return await self.post(url, headers, body.encode())

    async def post(self, url: str, headers: dict[str, str], body: bytes) -> Outcome:
        try:
            async with asyncio.timeout(ATTEMPT_S):
                return await self._post(httpx.URL(url), headers, body)
        except (TimeoutError, httpx.TimeoutException):
            return Outcome(error="the receiver did not answer in time")
        except (ForbiddenHostError, httpx.HTTPError, OSError, UnicodeError) as error:
            return Outcome(error=(str(error) or type(error).__name__)[:300].replace("\0", ""))

    async def _post(self, url: httpx.URL, headers: dict[str, str], body: bytes) -> Outcome:
        host = url.raw_host.decode()
        *earlier, last = await self._guard.addresses(host)
        for address in earlier:
            try:
                return await self._post_to(address, url, headers, body)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await self._post_to(last, url, headers, body)

    async def _post_to(self, address: str, url: httpx.URL, headers: dict[str, str], body: bytes) -> Outcome:
        request = httpx.Request(
            "POST",
            url.copy_with(host=address),
            content=body,
            headers={**self._client.headers, **headers, "host": url.netloc.decode()},
            extensions={"sni_hostname": url.raw_host.decode(), "timeout": self._client.timeout.as_dict()},
        )
        response = await self._client.send(request, stream=True)  # the body is of no use, and may be endless
        await response.aclose()
        retry_after = response.headers.get("retry-after", "")
        return Outcome(response.status_code, retry_after_s=int(retry_after[:9]) if retry_after.isdecimal() else 0)
