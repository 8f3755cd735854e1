"""The endpoints that are people's: a mailbox, and each browser that takes push messages."""

from collections.abc import Sequence
from enum import StrEnum
from uuid import UUID

from pydantic import BaseModel
from sqlalchemy import ColumnElement, func, insert, select, update

from vitalward_services.api.access.calls import Record
from vitalward_services.settings import Settings
from vitalward_services.store.credentials import Role
from vitalward_services.store.database import Db, try_lock
from vitalward_services.store.tables import deliveries, users, webhooks


class Way(StrEnum):
    WEBHOOK = "webhook"
    MAIL = "mail"
    PUSH = "push"


class Message(BaseModel):
    title: str
    text: str
    page: str  # of the ward, after `#/`
    is_urgent: bool = False

    def as_body(self) -> str:
        return self.model_dump_json()


IS_ON_CALL = func.coalesce(users.c.on_call_until > func.now(), False)
IN_USE = webhooks.c.user_id.is_not(None) & webhooks.c.disabled_at.is_(None)
CAN_ANSWER = users.c.disabled_at.is_(None) & (users.c.role != Role.READ_ONLY)


async def reachable(db: Db) -> Sequence[Record]:
    query = select(webhooks.c.id, *users.c["role", "team_id"], IS_ON_CALL.label("is_on_call"))
    query = query.join_from(webhooks, users, users.c.id == webhooks.c.user_id)
    return (await db.execute(query.where(IN_USE, CAN_ANSWER))).all()


def to_tell(endpoints: Sequence[Record], team_id: UUID | None, *, everyone: bool) -> list[UUID]:
    """Those on call; else the team's clinicians; else the admins. An admin with no team is on call for every team."""
    admins = [each for each in endpoints if each.role == Role.ADMIN]
    team = [each for each in endpoints if each.role == Role.CLINICIAN and each.team_id == team_id]
    on_call = [each for each in (*team, *admins) if each.is_on_call and each.team_id in (team_id, None)]
    chosen = [*on_call, *(team or admins)] if everyone or not on_call else on_call
    return list(dict.fromkeys(each.id for each in chosen))


async def retire(db: Db, *which: ColumnElement[bool]) -> None:
    """Its row stays, as alerts' histories name it. Nothing more is sent to it."""
    retiring = update(webhooks).where(IN_USE, *which).values(disabled_at=func.now(), url="", secret="")
    waiting = deliveries.c.webhook_id.in_(list(await db.scalars(retiring.returning(webhooks.c.id))))
    await db.execute(
        update(deliveries).where(waiting, deliveries.c.next_attempt_at.is_not(None)).values(next_attempt_at=None)
    )


async def match_mailboxes(db: Db, settings: Settings) -> None:
    """One endpoint for each user with an address, while the server has a way to send mail."""
    address = select(users.c.email).where(users.c.id == webhooks.c.user_id).scalar_subquery()
    is_mailbox, can_mail = webhooks.c.way == Way.MAIL, bool(settings.smtp_url)
    if not await try_lock(db, "mailboxes"):  # whoever has it is doing the same
        return
    await retire(db, is_mailbox, *([address.is_(None)] if can_mail else []))
    if can_mail:  # what waits for a mistyped address goes to the right one
        await db.execute(update(webhooks).where(IN_USE, is_mailbox, webhooks.c.url != address).values(url=address))
        lacking = users.c.email.is_not(None) & users.c.id.not_in(select(webhooks.c.user_id).where(IN_USE, is_mailbox))
        for id_, email in (await db.execute(select(*users.c["id", "email"]).where(lacking))).all():
            await db.execute(insert(webhooks).values(way=Way.MAIL, user_id=id_, url=email, secret=""))
