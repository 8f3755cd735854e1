"""Webhook endpoints over REST. They hear of every team's patients, so only admins manage them."""

import asyncio
import base64
import secrets
from contextlib import suppress
from datetime import datetime
from typing import Annotated
from uuid import UUID

import httpx
from fastapi import APIRouter, Depends, Request
from pydantic import AfterValidator, Field
from sqlalchemy import delete, select, true

from vitalward_services.api.access import Admin, Record, create, one
from vitalward_services.api.fields import Body, FromRow
from vitalward_services.api.paging import Page, Paging, fetch_page
from vitalward_services.api.problems import invalid
from vitalward_services.api.webhooks.guard import ForbiddenHostError
from vitalward_services.store.tables import deliveries, delivery_attempts, webhooks

router = APIRouter(tags=["webhooks"])

LOOK_UP_S = 3.0


def _http_url(text: str) -> str:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL as error:
        raise ValueError(str(error)) from None
    if url.scheme not in ("http", "https") or not url.raw_host or not 0 < (url.port or 80) < 65536:
        raise ValueError("it must be an http or https URL, such as https://example.org/hook")
    return text


class NewWebhook(Body):
    url: Annotated[str, Field(max_length=2000, examples=["https://example.org/hook"]), AfterValidator(_http_url)]


class Webhook(FromRow):
    id: UUID
    url: str
    created_at: datetime
    disabled_at: datetime | None = Field(description="Set once the receiver has answered 410.")


class WebhookWithSecret(Webhook):
    secret: str = Field(description="The key of the signatures. Shown this once.")


class Delivery(FromRow):
    id: UUID
    type: str
    patient_id: UUID
    created_at: datetime
    attempts: int
    delivered_at: datetime | None
    next_attempt_at: datetime | None = Field(description="Null once it is delivered or given up.")
    status: int | None = Field(description="The receiver's last answer.")
    error: str | None = Field(description="Why the last attempt got no answer.")


async def _find_webhook(webhook_id: UUID, call: Admin) -> Record:
    return await one(call.db, select(webhooks).where(webhooks.c.id == webhook_id), "webhook")


FoundWebhook = Annotated[Record, Depends(_find_webhook)]


@router.post("/webhooks", status_code=201)
async def create_webhook(body: NewWebhook, call: Admin, request: Request) -> WebhookWithSecret:
    """Send every event from now on to this URL."""
    try:
        # A name that does not resolve yet is let through: the guard looks again at every attempt.
        with suppress(OSError, UnicodeError):
            async with asyncio.timeout(LOOK_UP_S):
                await request.app.state.guard.addresses(httpx.URL(body.url).raw_host.decode())
    except ForbiddenHostError as error:
        raise invalid(f"body.url: {error}") from None
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    return WebhookWithSecret.model_validate(await create(call, webhooks, url=body.url, secret=secret))


@router.get("/webhooks")
async def list_webhooks(call: Admin, paging: Paging) -> Page[Webhook]:
    """All endpoints, without their secrets."""
    return await fetch_page(call.db, select(webhooks), webhooks.c["created_at", "id"], paging, Webhook)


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
