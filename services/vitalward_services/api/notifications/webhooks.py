"""Webhook endpoints over REST. They hear of every team's patients, so only admins manage them."""

import asyncio
import base64
import re
import secrets
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated
from uuid import UUID

import httpx
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from pydantic import AfterValidator, Field
from sqlalchemy import delete, func, select, true

from vitalward.vocabulary import Priority
from vitalward_services.api.access.calls import Admin, Record, change, create, one, owning_team
from vitalward_services.api.http.fields import Body, FromRow, Time
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented, invalid
from vitalward_services.api.notifications import outbox
from vitalward_services.api.notifications.failures import FAILING_SINCE
from vitalward_services.api.notifications.guard import ForbiddenHostError
from vitalward_services.api.notifications.outbox import EventType
from vitalward_services.store.tables import deliveries, delivery_attempts, webhooks

router = APIRouter(tags=["webhooks"])

LOOK_UP_S = 3.0
ROTATION = timedelta(days=1)


def _http_url(text: str) -> str:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL as error:
        raise ValueError(str(error)) from None
    if url.scheme not in ("http", "https") or not url.raw_host or not 0 < (url.port or 80) < 65536:
        raise ValueError("it must be an http or https URL, such as https://example.org/hook")
    return text


def _without_password(text: str) -> str:
    """A user name with no password beside it is one itself."""
    return re.sub(r"(?<=://)([^/?#:]*:)?[^/?#]*@", r"\1***@", text, count=1) if httpx.URL(text).userinfo else text


WebUrl = Annotated[str, Field(max_length=2000, examples=["https://example.org/hook"]), AfterValidator(_http_url)]
_IS_WEBHOOK = webhooks.c.user_id.is_(None)


class Filter(Body):
    """Null lets everything through. Priorities filter alerts alone."""

    events: list[EventType] | None = Field(None, min_length=1)
    priorities: list[Priority] | None = Field(None, min_length=1)
    team_id: UUID | None = None


class NewWebhook(Filter):
    url: WebUrl


class Webhook(FromRow):
    id: UUID
    url: Annotated[str, AfterValidator(_without_password)] = Field(description="A password in it is shown as `***`.")
    events: list[EventType] | None
    priorities: list[Priority] | None
    team_id: UUID | None
    created_at: datetime
    disabled_at: datetime | None = Field(description="Set once the receiver has answered 410.")


class ListedWebhook(Webhook):
    failing_since: datetime | None = Field(description="Of the first event that failed, while no later one arrives.")


class WebhookWithSecret(Webhook):
    secret: str = Field(description="The key of the signatures. Shown this once.")


class Delivery(FromRow):
    id: UUID
    type: str
    patient_id: UUID | None
    created_at: datetime
    attempts: int
    delivered_at: datetime | None
    next_attempt_at: datetime | None = Field(
        description="Null once it is delivered or given up, or if it is only kept."
    )
    status: int | None = Field(description="The receiver's last answer.")
    error: str | None = Field(description="Why the last attempt got no answer.")


class Resend(Body):
    from_: Time | None = Field(None, alias="from", description="Leaves out earlier events.")


class Resent(FromRow):
    count: int


async def _find_webhook(webhook_id: UUID, call: Admin) -> Record:
    return await one(call.db, select(webhooks).where(webhooks.c.id == webhook_id, _IS_WEBHOOK), "webhook")


FoundWebhook = Annotated[Record, Depends(_find_webhook)]


@router.post("/webhooks", status_code=201)
async def create_webhook(body: NewWebhook, call: Admin, request: Request) -> WebhookWithSecret:
    """Send the events that pass the filter to this URL, from now on."""
    await check_host(request, body.url, "body.url")
    await owning_team(call, body.team_id)
    return WebhookWithSecret.model_validate(await create(call, webhooks, **body.model_dump(), secret=_new_secret()))


async def check_host(request: Request, url: str, field: str) -> None:
    try:
        # A name that does not resolve yet is let through: the guard looks again at every attempt.
        with suppress(OSError, UnicodeError):
            async with asyncio.timeout(LOOK_UP_S):
                await request.app.state.guard.addresses(httpx.URL(url).raw_host.decode())
    except ForbiddenHostError as error:
        raise invalid(f"{field}: {error}") from None


def _new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


@router.patch("/webhooks/{webhook_id}")
async def change_webhook(webhook: FoundWebhook, body: Filter, call: Admin) -> Webhook:
    """Change the parts of the filter that are sent. A disabled endpoint is put back into use."""
    await owning_team(call, body.team_id)
    sent = body.model_dump(exclude_unset=True)
    return Webhook.model_validate(await change(call.db, webhooks, webhook.id, **sent, disabled_at=None))


@router.post("/webhooks/{webhook_id}/secret")
async def rotate_webhook_secret(webhook: FoundWebhook, call: Admin) -> WebhookWithSecret:
    """Make a new secret. For a day, deliveries carry a signature by the one before as well."""
    earlier = {"earlier_secret": webhooks.c.secret, "earlier_secret_until": func.now() + ROTATION}
    rotated = await change(call.db, webhooks, webhook.id, **earlier, secret=_new_secret())
    return WebhookWithSecret.model_validate(rotated)


@router.post("/webhooks/{webhook_id}/test", status_code=202, response_class=Response, responses=documented(409))
async def test_webhook(webhook: FoundWebhook, call: Admin) -> None:
    """Send a `webhook.test` event, whatever the filter. Its result appears among the deliveries."""
    _require_enabled(webhook)
    await outbox.enqueue_test(call.db, webhook.id)


@router.post(
    "/webhooks/{webhook_id}/deliveries/{delivery_id}/resend",
    status_code=202,
    response_class=Response,
    responses=documented(409),
)
async def resend_delivery(webhook: FoundWebhook, delivery_id: UUID, call: Admin) -> None:
    """Send a delivery again now, under the same `webhook-id`, with a fresh set of retries."""
    _require_enabled(webhook)
    call.patient_id = (await outbox.resend(call.db, webhook.id, delivery_id)).patient_id


@router.post("/webhooks/{webhook_id}/resend", status_code=202, responses=documented(409))
async def resend_undelivered(webhook: FoundWebhook, call: Admin, body: Resend | None = None) -> Resent:
    """Send all that has not arrived, oldest first: what failed, and what was kept while the endpoint was disabled."""
    _require_enabled(webhook)
    return Resent(count=await outbox.resend_undelivered(call.db, webhook.id, since=body.from_ if body else None))


def _require_enabled(webhook: Record) -> None:
    if webhook.disabled_at:
        raise HTTPException(409, "the endpoint is disabled: put it back into use with PATCH first")


@router.get("/webhooks")
async def list_webhooks(call: Admin, paging: Paging) -> Page[ListedWebhook]:
    """All endpoints, without their secrets."""
    query = select(webhooks, FAILING_SINCE.label("failing_since")).where(_IS_WEBHOOK)
    return await fetch_page(call.db, query, webhooks.c["created_at", "id"], paging, ListedWebhook)


@router.delete("/webhooks/{webhook_id}", status_code=204)
async def delete_webhook(webhook: FoundWebhook, call: Admin) -> None:
    """Remove an endpoint, and what was waiting for it."""
    await call.db.execute(delete(webhooks).where(webhooks.c.id == webhook.id))


@router.get("/webhooks/{webhook_id}/deliveries")
async def list_deliveries(webhook: FoundWebhook, call: Admin, paging: Paging) -> Page[Delivery]:
    """What was sent, or is waiting, newest first."""
    attempts = select(*delivery_attempts.c["status", "error"]).where(delivery_attempts.c.delivery_id == deliveries.c.id)
    last = attempts.order_by(delivery_attempts.c.id.desc()).limit(1).lateral()
    query = select(deliveries, last).outerjoin(last, true()).where(deliveries.c.webhook_id == webhook.id)
    return await fetch_page(call.db, query, deliveries.c["created_at", "id"], paging, Delivery, newest_first=True)
