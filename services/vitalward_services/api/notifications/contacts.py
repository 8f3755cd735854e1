"""How a user is reached, and whether they are on call."""

from datetime import datetime, timedelta
from typing import Annotated
from uuid import UUID

from cryptography.hazmat.primitives.asymmetric import ec
from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import exists, func, insert, select, true

from vitalward_services.api.access.calls import Clinician, Configuration, Reader, change, create, one
from vitalward_services.api.http.fields import Body, FromRow
from vitalward_services.api.http.paging import Page, Paging, fetch_page
from vitalward_services.api.http.problems import documented
from vitalward_services.api.notifications import people
from vitalward_services.api.notifications.people import CAN_ANSWER, IN_USE, IS_ON_CALL, Message, Way
from vitalward_services.api.notifications.push import Pusher, from_base64
from vitalward_services.api.notifications.webhooks import WebUrl, check_host
from vitalward_services.store.database import lock
from vitalward_services.store.tables import deliveries, delivery_attempts, users, webhooks

router = APIRouter(tags=["reaching people"])

MOST_BROWSERS = 20
TEST_EVERY = timedelta(seconds=5)
_TEST = Message(title="Test message", text="Alerts reach you this way.", page="account")


def _public_key(text: str) -> str:
    try:
        ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point := from_base64(text))
    except ValueError:
        point = b""
    if len(point) != 65:
        raise ValueError("it must be the browser's key, as `PushSubscription.toJSON()` gives it")
    return text


class PushKeys(Body):
    p256dh: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{87}=?$"), AfterValidator(_public_key)]
    auth: str = Field(pattern=r"^[A-Za-z0-9_-]{22}(==)?$")


class PushSubscription(BaseModel):
    endpoint: WebUrl
    keys: PushKeys


class Shift(Body):
    hours: float = Field(gt=0, le=24 * 14, description="It ends by itself, so that a forgotten one hides no alert.")


class Contact(FromRow):
    id: UUID
    way: Way
    address: str = Field(validation_alias="url")
    last_tried_at: datetime | None
    delivered_at: datetime | None = Field(description="When the mail server or the push service took the last message.")
    status: int | None
    error: str | None


class Contacts(BaseModel):
    items: list[Contact]
    can_mail: bool = Field(description="Whether the operator has set a mail server.")
    push_key: str = Field(description="The `applicationServerKey` for a subscription.")


class OnCall(FromRow):
    user_id: UUID = Field(validation_alias="id")
    name: str
    team_id: UUID | None
    until: datetime = Field(validation_alias="on_call_until")
    reachable: bool = Field(description="If not, alerts go out as if they were not on call.")


@router.get("/me/contacts")
async def list_own_contacts(call: Reader, settings: Configuration) -> Contacts:
    """The ways in which alerts reach the caller, each with how its last message went."""
    await people.match_mailboxes(call.db, settings)
    own = select(*deliveries.c["id", "delivered_at"]).where(deliveries.c.webhook_id == webhooks.c.id)
    last = own.order_by(deliveries.c.created_at.desc()).limit(1).lateral()
    attempts = delivery_attempts.c
    tried = select(*attempts["status", "error"], attempts.created_at.label("last_tried_at"))
    attempt = tried.where(attempts.delivery_id == last.c.id).order_by(attempts.id.desc()).limit(1).lateral()
    query = select(*webhooks.c["id", "way", "url"], last.c.delivered_at, attempt)
    query = query.select_from(webhooks.outerjoin(last, true()).outerjoin(attempt, true()))
    rows = await call.db.execute(
        query.where(IN_USE, webhooks.c.user_id == call.user.id).order_by(webhooks.c.created_at)
    )
    items = [Contact.model_validate(row) for row in rows]
    return Contacts(items=items, can_mail=bool(settings.smtp_url), push_key=Pusher(settings).public_key)


@router.post("/me/push-subscriptions", status_code=201, response_class=Response, responses=documented(409))
async def add_push_subscription(body: PushSubscription, call: Clinician, request: Request) -> None:
    """Send the caller's alerts to this browser, and no longer those of whoever had it before."""
    await check_host(request, body.endpoint, "body.endpoint")
    await lock(call.db, "browsers")
    is_browser = webhooks.c.way == Way.PUSH
    await people.retire(call.db, is_browser, webhooks.c.url == body.endpoint)
    if (
        await call.db.scalar(select(func.count()).where(IN_USE, is_browser, webhooks.c.user_id == call.user.id))
        == MOST_BROWSERS
    ):
        raise HTTPException(409, f"the limit is {MOST_BROWSERS} browsers: remove one first")
    keys = f"{body.keys.p256dh} {body.keys.auth}"
    await create(call, webhooks, way=Way.PUSH, user_id=call.user.id, url=body.endpoint, secret=keys)


@router.delete("/me/push-subscriptions/{contact_id}", status_code=204)
async def remove_push_subscription(contact_id: UUID, call: Clinician) -> None:
    """Send no more to that browser."""
    own = (webhooks.c.id == contact_id, webhooks.c.user_id == call.user.id, webhooks.c.way == Way.PUSH)
    await one(call.db, select(webhooks.c.id).where(*own), "subscription")
    await people.retire(call.db, *own)


@router.post("/me/test-messages", status_code=202, response_class=Response, responses=documented(409))
async def send_test_message(call: Clinician, settings: Configuration) -> None:
    """Send a test by each of the caller's ways. `/me/contacts` shows how it went."""
    await people.match_mailboxes(call.db, settings)
    just_sent = exists().where(
        deliveries.c.webhook_id == webhooks.c.id, deliveries.c.created_at > func.now() - TEST_EVERY
    )
    own = select(webhooks.c.id, just_sent.where(deliveries.c.type == "test")).where(
        IN_USE, webhooks.c.user_id == call.user.id
    )
    if not (endpoints := (await call.db.execute(own)).all()):
        raise HTTPException(409, "nothing can reach you yet: give an e-mail address, or switch push messages on")
    test = {"type": "test", "body": _TEST.as_body(), "urgent": False, "next_attempt_at": func.now()}
    for endpoint_id in (id_ for id_, has_one in endpoints if not has_one):
        await call.db.execute(insert(deliveries).values(webhook_id=endpoint_id, **test))


@router.put("/me/on-call", status_code=204)
async def go_on_call(body: Shift, call: Clinician) -> None:
    """From now on, be among the first who are told of the team's alerts."""
    await change(call.db, users, call.user.id, on_call_until=func.now() + timedelta(hours=body.hours))


@router.delete("/me/on-call", status_code=204)
async def go_off_call(call: Reader) -> None:
    """End the caller's time on call."""
    await change(call.db, users, call.user.id, on_call_until=None)


@router.get("/on-call")
async def list_on_call(call: Reader, paging: Paging) -> Page[OnCall]:
    """Who is on call now for the caller's patients."""
    reachable = exists().where(IN_USE, webhooks.c.user_id == users.c.id).label("reachable")
    ours = call.user.sees(users.c.team_id) | users.c.team_id.is_(None)
    query = select(users, reachable).where(IS_ON_CALL, CAN_ANSWER, ours)
    return await fetch_page(call.db, query, users.c["created_at", "id"], paging, OnCall)
